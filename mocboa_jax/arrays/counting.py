"""Ordering by counting: a value's count of smaller ones orders it exactly, in a few bits."""

import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import bitsets
from .fusion import once
from .pairs import sum_over_others, table, whole_type
from .platforms import two_bodies
from .reducing import along_rows

_LEAST_SORTED = 900  # on a CPU, sorting is quicker from here on


@jax.jit
def count_below(values: Array) -> Array:
    """For each value, how many are smaller. The values must hold no NaN."""
    on_cpu = _by_sorting if len(values) >= _LEAST_SORTED else _in_own_width
    return two_bodies(on_cpu, lambda values: sum_over_others(operator.lt, values))(values)


def _in_own_width(values: Array) -> Array:
    whole = whole_type(values)
    return once(along_rows(jnp.add, table(operator.lt, values).astype(whole)).astype(np.int32))


def _by_sorting(values: Array) -> Array:
    """XLA sorts a lone array of integers over ten times faster than floats or several arrays."""
    if jnp.issubdtype(values.dtype, jnp.floating):
        magnitude = jax.lax.bitcast_convert_type(jnp.abs(values), whole_type(values))
        values = jnp.where(values < 0, -magnitude, magnitude)
    keys = once(values)
    ordered = jax.lax.sort(keys, is_stable=False)

    def halve(below: Array, step: Array) -> tuple[Array, None]:
        probe = ordered.at[below + step - 1].get(mode="clip", wrap_negative_indices=False)
        return jnp.where(probe < keys, below + step, below), None

    steps = jnp.asarray(2 ** np.arange((len(keys) - 1).bit_length())[::-1], np.int32)
    return jax.lax.scan(halve, jnp.zeros(len(keys), np.int32), steps)[0]


def running_count(mask: Array) -> Array:
    """How many rows of `mask` are set, up to and including each."""

    def by_pairs(mask: Array) -> Array:
        index = jnp.arange(len(mask), dtype=np.int32)
        return jnp.where(index[None, :] <= index[:, None], mask.astype(np.int32)[None, :], 0).sum(1, np.int32)

    return two_bodies(lambda mask: bitsets.count_among(bitsets.earlier(len(mask), 1), mask), by_pairs)(mask)


def first_rows(counted: Array, size: int) -> Array:
    """The first `size` rows of the mask whose `running_count` is given; past its last, `len(counted)`."""
    return once((counted[None, :] <= jnp.arange(size, dtype=np.int32)[:, None]).sum(1, np.int32))
