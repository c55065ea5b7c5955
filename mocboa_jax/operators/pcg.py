"""The uniform numbers behind a first population: NumPy's stream for the seed, even a traced one.

This is PCG64 (O'Neill 2014) seeded as `numpy.random.SeedSequence` does, and a test holds it to
NumPy's output. A number of 128 bits is eight digits of 16, so it needs no 64-bit integers.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_DIGITS = 8
_POOL_HASH, _STATE_HASH = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)  # a start and a factor
_MIX = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


def host_uniforms(seed: int, shape: tuple[int, int]) -> np.ndarray:
    return np.random.Generator(np.random.PCG64(seed)).random(shape)


def traced_uniforms(seed: Array, shape: tuple[int, int]) -> Array:
    """`host_uniforms` of the seed whose low and high uint32 words are given."""
    words = _seed_words(seed)
    start, stream = (_digits(words[np.array(order)]) for order in ((2, 3, 0, 1), (6, 7, 4, 5)))
    increment = _carried(2 * stream + np.eye(_DIGITS, dtype=np.uint32)[0])
    # k steps are one affine map, so every number is reached at once: first its row, then its column.
    rows, columns = shape
    by_row = _jumped(_carried(start + increment), increment, 2, columns, rows)
    state = _jumped(by_row[:, None, :], increment, 0, 1, columns)
    folded = state[..., :4] ^ state[..., 4:]
    low, high = (folded[..., k] | folded[..., k + 1] << 16 for k in (0, 2))
    turn = state[..., 7] >> 10
    low, high = jnp.where(turn < 32, low, high), jnp.where(turn < 32, high, low)
    turn &= 31
    low, high = low >> turn | high << (31 - turn) << 1, high >> turn | low << (31 - turn) << 1
    return high.astype(float) * 2.0**-32 + (low >> 11).astype(float) * 2.0**-53


def _hashed(values: Array, constants: tuple[int, int], used: int) -> Array:
    start, factor = constants
    keys = np.array([start * factor**k % 2**32 for k in range(used, used + len(values) + 1)], np.uint32)
    values = (values ^ keys[:-1]) * keys[1:]
    return values ^ values >> 16


def _seed_words(seed: Array) -> Array:
    pool = _hashed(jnp.pad(seed, (0, 2)), _POOL_HASH, 0)
    for source in range(4):
        others = np.delete(np.arange(4), source)
        mixed = _MIX[0] * pool[others] - _MIX[1] * _hashed(
            jnp.tile(pool[source], 3), _POOL_HASH, 4 + 3 * source
        )
        pool = pool.at[others].set(mixed ^ mixed >> 16)
    return _hashed(jnp.tile(pool, 2), _STATE_HASH, 0)


def _digits(words: Array) -> Array:
    return jnp.stack([words & 0xFFFF, words >> 16], axis=-1).reshape(-1)


def _carried(sums: Array) -> Array:
    digits, carry = [], jnp.zeros((), np.uint32)
    for place in range(_DIGITS):
        total = sums[..., place] + carry
        digits.append(total & 0xFFFF)
        carry = total >> 16
    return jnp.stack(digits, axis=-1)


def _jumped(state: Array, increment: Array, first: int, stride: int, count: int) -> Array:
    """The state after first, first + stride, .. steps, along the last axis but one."""

    def affine(steps: int) -> tuple[int, int]:
        power = pow(_MULTIPLIER, steps, (_MULTIPLIER - 1) << 128)
        return power, (power - 1) // (_MULTIPLIER - 1)

    (factor, offset), maps = affine(stride), [affine(first)]
    for _ in range(count - 1):
        maps.append((maps[-1][0] * factor % 2**128, (maps[-1][1] * factor + offset) % 2**128))
    table = np.array(
        [[[n >> 16 * k & 0xFFFF for k in range(_DIGITS)] for n in one] for one in maps], np.uint32
    )
    return _carried(_product(table[:, 0], state) + _product(table[:, 1], increment))


def _product(constant: np.ndarray, number: Array) -> Array:
    """The sums, digit by digit and not yet carried, of a product modulo 2^128."""
    place = np.arange(_DIGITS)[:, None] - np.arange(_DIGITS)
    shifted = np.where(place >= 0, constant[..., place], 0).astype(np.uint32)
    terms = shifted * number[..., None, :]
    low, high = (terms & 0xFFFF).sum(-1, np.uint32), (terms >> 16).sum(-1, np.uint32)
    return low + jnp.concatenate([jnp.zeros_like(high[..., :1]), high[..., :-1]], axis=-1)
