"""Uniform numbers from a key, in one fused operation.

This is Threefry-2x32 (Salmon et al. 2011), JAX's own generator, and a test holds it to JAX's
output. On a CPU `jax.random` runs the rounds as a loop, which is several times slower to run and
to compile, and its stream depends on a global setting.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..arrays.fusion import once
from ..arrays.stages import stage

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_KEY_PARITY = np.uint32(0x1BD11BDA)


@jax.jit
def threefry(key: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Encrypt the counters (first, second) with a key of two uint32 words."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _KEY_PARITY)
    a, b = first + schedule[0], second + schedule[1]
    for block in range(1, 6):
        for rotation in _ROTATIONS[(block - 1) % 2]:
            a = a + b
            b = ((b << np.uint32(rotation)) | (b >> np.uint32(32 - rotation))) ^ a
        a, b = a + schedule[block % 3], b + (schedule[(block + 1) % 3] + np.uint32(block))
    return a, b


@stage("random")
def uniforms(key: Array, *shapes: tuple[int, ...], stream: int = 0) -> list[Array]:
    """Independent arrays of these shapes, uniform in (0, 1). One call costs less than several.

    A key and a `stream` give the same numbers each time: a second draw takes another stream.
    """
    if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    # The first counter of `jax.random.split` is 0, so starting at 1 keeps clear of its keys.
    bits, _ = threefry(key, np.uint32(stream + 1), jnp.arange(ends[-1], dtype=np.uint32))
    kept = min(31, jnp.finfo(jnp.result_type(float)).nmant)
    numbers = ((bits >> np.uint32(32 - kept)).astype(np.int32).astype(float) + 0.5) * 2.0**-kept
    return [
        part.reshape(shape) for part, shape in zip(jnp.split(once(numbers), ends[:-1]), shapes, strict=True)
    ]


def below(uniform: Array, count: int | Array) -> Array:
    """A whole number in 0..count-1 for each uniform number."""
    return jnp.minimum(uniform * count, count - 1).astype(np.int32)
