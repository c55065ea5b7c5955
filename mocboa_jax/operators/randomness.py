"""Random numbers from a key. They are quicker to make than those of `jax.random`, and do not repeat them."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..arrays.elementary import uniform_stream
from ..arrays.fusion import stage


@stage("random")
def uniforms(key: Array, *shapes: tuple[int, ...], stream: int = 0) -> list[Array]:
    """Independent arrays of these shapes, uniform in (0, 1). One call costs less than several.

    A key and a `stream` give the same numbers each time: a second draw takes another stream.
    """
    if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    parts = jnp.split(uniform_stream(key, stream, int(ends[-1])), ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def below(uniform: Array, count: int | Array) -> Array:
    """A whole number in 0..count-1 for each uniform number."""
    return jnp.minimum(uniform * count, count - 1).astype(np.int32)
