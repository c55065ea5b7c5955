"""Every pairwise comparison of a set of points, made once and kept as bit sets."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..arrays import bitsets
from ..arrays.fusion import once
from ..arrays.stages import stage


class Comparison(NamedTuple):
    """For each point, sets of other points. Sorting, crowding and the archive all read these."""

    f: Array
    feasible: Array  # (n,)
    before: Array  # (objectives, words, n): those lower in that objective, or equal and earlier
    dominators: Array  # under Deb's rule
    copies: Array  # the earlier points with the same objectives and violation
    less_violated: Array
    equally_violated: Array


def count_below(values: Array) -> Array:
    """For each value, how many are smaller. Counting beats XLA's sort at a population's size."""
    values = once(values)
    return once((values[None, :] < values[:, None]).sum(1, np.int32))


@stage("comparison")
def compare(f: Array, violation: Array) -> Comparison:
    """Compare all pairs. Failed points hold infinity, as in a `Population`."""
    columns = jnp.concatenate([f.T, violation[None, :]])
    lower = jax.vmap(lambda column: bitsets.related(jnp.less, column))(columns)
    equal = jax.vmap(lambda column: bitsets.related(jnp.equal, column))(columns)
    earlier = bitsets.earlier(len(f))
    no_worse, same = lower[0] | equal[0], equal[0]
    for objective in range(1, f.shape[1]):
        no_worse &= lower[objective] | equal[objective]
        same &= equal[objective]
    feasible = violation == 0
    both_feasible = jnp.where(feasible[None, :], equal[-1], np.uint32(0))
    return Comparison(
        f=f,
        feasible=feasible,
        before=lower[:-1] | (equal[:-1] & earlier[None]),
        dominators=lower[-1] | (both_feasible & no_worse & ~same),
        copies=same & equal[-1] & earlier,
        less_violated=lower[-1],
        equally_violated=equal[-1],
    )


def undominated(comparison: Comparison, mask: Array) -> Array:
    """The points in `mask` that none in it dominates, without copies."""
    return mask & ~bitsets.meets(comparison.dominators | comparison.copies, mask)
