"""Questions about all pairs of points, for a test that is used once. `bitsets` keeps one for many uses.

`values` is a pytree of vectors with one entry a point, and `test(other, own)` works element by element.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .fusion import once, pinned
from .platforms import by_platform
from .reducing import along_rows

Test = Callable[[Any, Any], Array]


def no_worse(a: Sequence[Array], b: Sequence[Array]) -> Array:
    """Whether a <= b in every objective; each is given as one array an objective."""
    return functools.reduce(operator.and_, map(operator.le, a, b))


def table(test: Test, values: Any) -> Array:
    """The test of every pair, with one row for each `own`."""
    values = pinned(once(values))
    return test(
        jax.tree.map(lambda one: one[None, :], values), jax.tree.map(lambda one: one[:, None], values)
    )


def whole_type(values: Any) -> np.dtype:
    """Integers as wide as the widest of `values`. A CPU sums tests of those fastest in the same width."""
    return np.dtype(f"int{8 * max(2, *(one.dtype.itemsize for one in jax.tree.leaves(values)))}")


def any_other(test: Test, values: Any, mask: Array) -> Array:
    """For each point, whether the test holds for any of those in `mask`."""

    def by_counting() -> Array:
        whole = whole_type(values)
        return once(
            along_rows(jnp.add, jnp.where(table(test, values), once(mask.astype(whole))[None, :], 0)) != 0
        )

    return by_platform(cpu=by_counting, accelerator=lambda: (table(test, values) & mask[None, :]).any(1))


def sum_over_others(term: Test, values: Any) -> Array:
    """For each point, the sum of a whole-numbered term over all points, itself included."""
    return once(table(term, values).sum(1, np.int32))
