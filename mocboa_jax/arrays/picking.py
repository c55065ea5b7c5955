"""Finding rows without a sort or an `argmin`, which are slow on a CPU."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .fusion import once

LAST_KEY = np.iinfo(np.int32).max


def _index_bits(count: int) -> int:
    return 2 ** (count - 1).bit_length() - 1


def ordered_keys(cost: Array, axis: int = 0) -> Array:
    """Distinct integers in the order of `cost`, which is not negative, along an axis.

    A key is the cost as a float32 whose last bits give way to the index. Among 200 costs, those
    that agree to four digits may therefore be ordered by index.
    """
    bits = jax.lax.bitcast_convert_type(cost.astype(np.float32), np.int32)
    index = jax.lax.broadcasted_iota(np.int32, cost.shape, axis)
    return (bits & np.int32(LAST_KEY - _index_bits(cost.shape[axis]))) | index


def row_of(keys: Array, count: int) -> Array:
    """The index, of `count`, that each key ends in."""
    return jnp.minimum(keys & np.int32(_index_bits(count)), count - 1)


def cheapest(cost: Array) -> Array:
    """The index of the least cost along the last axis, as `ordered_keys` orders them."""
    return row_of(once(ordered_keys(cost, cost.ndim - 1).min(-1)), cost.shape[-1])


def running_count(mask: Array) -> Array:
    """How many rows of `mask` are set, up to and including each."""
    index, flags = once((jnp.arange(len(mask), dtype=np.int32), mask.astype(np.int32)))
    return once(jnp.where(index[None, :] <= index[:, None], flags[None, :], 0).sum(1, np.int32))


def first_rows(counted: Array, size: int) -> Array:
    """The first `size` rows of the mask whose `running_count` is given; past its last, `len(counted)`."""
    return once((counted[None, :] <= jnp.arange(size, dtype=np.int32)[:, None]).sum(1, np.int32))


def pick(values: Array, rows: Array) -> Array:
    """`values[rows]`, for rows known to exist."""
    return once(values).at[once(rows)].get(mode="promise_in_bounds", wrap_negative_indices=False)
