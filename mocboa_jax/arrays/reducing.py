"""Sums, extremes and tests of many values, in the forms that a CPU computes quickly."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .fusion import once
from .platforms import target

_SLAB, _MOST_SLABS = 32, 8


def along_rows(combine: Any, table: Array) -> Array:
    """The sum or the least of each row: `combine` is `jnp.add` or `jnp.minimum`.

    Under a user's `jit`, XLA stores a table whose rows are longer than a slab, and is then ten times
    slower. The engine turns that pass off.
    """
    width = table.shape[1]
    if target() is None and _SLAB < width <= _SLAB * _MOST_SLABS:
        slabs, last = [table[:, end - _SLAB : end] for end in range(_SLAB, width, _SLAB)], table[:, -_SLAB:]
        if combine is jnp.add:  # the last slab overlaps the one before
            last = jnp.where(np.arange(_SLAB)[None, :] >= -width % _SLAB, last, 0)
        table = functools.reduce(combine, slabs, last)
    return table.sum(1, table.dtype) if combine is jnp.add else table.min(1)


def largest(vector: Array) -> Array:
    """The maximum, found once and not again by each element that it scales."""
    return once(once(vector).max())


def holds_for_all(flags: Array) -> Array:
    """`flags.all()`, found once and not again by each element that it selects."""
    return once(flags.all())
