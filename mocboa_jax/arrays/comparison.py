"""Every pairwise comparison of a set of points, made once and kept as bit sets."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import bitsets
from .counting import count_below
from .pairs import no_worse
from .platforms import by_platform
from .stages import stage


class Comparison(NamedTuple):
    """For each point, sets of other points. Sorting, crowding and the archive all read these."""

    f: Array
    feasible: Array  # (n,)
    before: Array  # (objectives, words, n): those lower in that objective, or equal and earlier
    dominators: Array  # under Deb's rule
    copies: Array  # the earlier points with the same objectives and violation
    less_violated: Array


@stage("comparison")
def compare(f: Array, violation: Array) -> Comparison:
    """Compare all pairs. Failed points hold infinity, as in a `Population`."""
    return by_platform(f, violation, cpu=_column_by_column, accelerator=_set_by_set)


def _set_by_set(f: Array, violation: Array) -> Comparison:
    def dominates(other: tuple, own: tuple) -> Array:
        is_better = no_worse(other[0], own[0]) & ~no_worse(own[0], other[0])
        return (other[1] < own[1]) | ((other[1] == 0) & (own[1] == 0) & is_better)

    def is_copy(other: tuple, own: tuple) -> Array:
        return no_worse(other[0], own[0]) & no_worse(own[0], other[0]) & (other[1] == own[1])

    points, earlier = (list(f.T), violation), bitsets.earlier(len(f))
    lower, equal = (jax.vmap(functools.partial(bitsets.related, test))(f.T) for test in (jnp.less, jnp.equal))
    return Comparison(
        f=f,
        feasible=violation == 0,
        before=lower | (equal & earlier[None]),
        dominators=bitsets.related(dominates, points),
        copies=bitsets.related(is_copy, points) & earlier,
        less_violated=bitsets.related(jnp.less, violation),
    )


def _column_by_column(f: Array, violation: Array) -> Comparison:
    columns = jnp.concatenate([f.T, violation[None, :]])
    lower, equal = jax.vmap(lambda column: bitsets.lower_and_equal(count_below(column)))(columns)
    earlier = bitsets.earlier(len(f))
    at_most, same = lower[0] | equal[0], equal[0]
    for objective in range(1, f.shape[1]):
        at_most &= lower[objective] | equal[objective]
        same &= equal[objective]
    feasible = violation == 0
    both_feasible = jnp.where(feasible[None, :], equal[-1], np.uint32(0))
    return Comparison(
        f=f,
        feasible=feasible,
        before=lower[:-1] | (equal[:-1] & earlier[None]),
        dominators=lower[-1] | (both_feasible & at_most & ~same),
        copies=same & equal[-1] & earlier,
        less_violated=lower[-1],
    )


def undominated(comparison: Comparison, mask: Array) -> Array:
    """The points in `mask` that none in it dominates, without copies."""
    return mask & ~bitsets.meets(comparison.dominators | comparison.copies, mask)
