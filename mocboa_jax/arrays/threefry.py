"""Uniform numbers from a key, in one fused operation.

This is Threefry-2x32 (Salmon et al. 2011), JAX's own generator, and a test holds it to JAX's
output. On a CPU `jax.random` runs the rounds as a loop, which is several times slower to run and
to compile, and its stream depends on a global setting.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .fusion import once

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


def uniform_stream(key: Array, stream: int, count: int) -> Array:
    """`count` numbers in (0, 1)."""
    # The first counter of `jax.random.split` is 0, so starting at 1 keeps clear of its keys.
    bits, _ = threefry(key, np.uint32(stream + 1), jnp.arange(count, dtype=np.uint32))
    kept = min(31, jnp.finfo(jnp.result_type(float)).nmant)
    return once(((once(bits) >> np.uint32(32 - kept)).astype(np.int32).astype(float) + 0.5) * 2.0**-kept)
