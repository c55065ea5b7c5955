"""Logarithm, exponential and random numbers, each of which compiles to one fused operation."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .fusion import once

_LOG_2 = math.log(2)
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127
_ROOT_HALF = np.float32(0.5**0.5).view(np.int32)
_ROUNDER = np.float32(1.5 * 2**_MANTISSA_BITS)  # adding it leaves the nearest whole number in the low bits
_LARGEST_EXPONENT = 87.0

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_KEY_PARITY = np.uint32(0x1BD11BDA)


# Logarithm and exponential in float32, from arithmetic alone.
# On a CPU, XLA evaluates its own one element at a time, which made mutation the dearest part of a
# genetic algorithm. These are vectorised, and good to about a relative 1e-6.


def _in_a_loop_of_its_own(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Over one long row, and apart from its neighbours: a CPU vectorises no other form."""

    @functools.wraps(function)
    def apart(x: Array) -> Array:
        # Stored as integers, the result cannot take its argument's place, which also stops vectorising.
        bits = once(jax.lax.bitcast_convert_type(function(once(x.ravel())), np.int32))
        return jax.lax.bitcast_convert_type(bits, np.float32).reshape(x.shape)

    return apart


@_in_a_loop_of_its_own
def log1p(x: Array) -> Array:
    """log(1 + x) for x >= -1; at -1 it is about -88."""
    bits = jax.lax.bitcast_convert_type(1 + x, np.int32)
    twos = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    mantissa = jax.lax.bitcast_convert_type(bits - (twos << _MANTISSA_BITS), np.float32)
    rest = jnp.where(twos == 0, x, mantissa - 1)
    s = rest / (2 + rest)  # log(1 + rest) = 2 atanh(s), and |s| < 0.18
    square = s * s
    return twos.astype(np.float32) * _LOG_2 + s * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))


@_in_a_loop_of_its_own
def expm1(x: Array) -> Array:
    """exp(x) - 1, with x cut to the range of float32."""
    x = jnp.clip(x, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
    twos = jax.lax.bitcast_convert_type(x * (1 / _LOG_2) + _ROUNDER, np.int32) - _ROUNDER.view(np.int32)
    r = x - twos.astype(np.float32) * _LOG_2
    # Padé's approximant of exp(r) is (even + odd) / (even - odd).
    odd, even = r * (1 / 2 + r * r * (1 / 120)), 1 + r * r * (1 / 10)
    scale = jax.lax.bitcast_convert_type((twos + _EXPONENT_BIAS) << _MANTISSA_BITS, np.float32)
    # The division comes last, as XLA would repeat anything cheaper in every reader of the result.
    return (scale * (2 * odd) + (scale - 1) * (even - odd)) / (even - odd)


def elementwise(function: Callable[..., Array], *arrays: Array) -> Array:
    """`function` of arrays of one shape, worked out as one long row: a CPU does not vectorise short ones."""
    return once(function(*once([array.ravel() for array in arrays]))).reshape(arrays[0].shape)


# Uniform numbers from a key, in one fused operation.
# This is Threefry-2x32 (Salmon et al. 2011), JAX's own generator, and a test holds it to JAX's
# output. On a CPU `jax.random` runs the rounds as a loop, which is several times slower to run and
# to compile, and its stream depends on a global setting.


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
