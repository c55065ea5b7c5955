"""SPEA2's environmental selection (Zitzler, Laumanns and Thiele 2001)."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..arrays.fusion import once
from ..dominance.pareto import no_worse
from ..modelling.population import Population
from .crowding import best_first, group_by_rank
from .neighbours import kth_nearest, squared_distances, truncate_by_distance


def raw_fitness(pool: Population) -> tuple[Array, Array]:
    """The summed strengths of each point's dominators, and whether it copies an earlier point."""
    rows, columns = [f[:, None] for f in pool.f.T], [f[None, :] for f in pool.f.T]
    ahead, behind = no_worse(rows, columns), no_worse(columns, rows)
    own, other = pool.violation[:, None], pool.violation[None, :]
    dominates = (own < other) | ((own == 0) & ahead & ~behind)
    strength = dominates.sum(1, np.int32)
    copies = ahead & behind & (own == other) & ~jnp.tri(len(pool.f), dtype=bool)
    return jnp.where(dominates, strength[:, None], 0).sum(0, np.int32), copies.any(0)


def scaled_by_front(f: Array, front: Array, finite: Array) -> Array:
    """`f` over the range of the `front`; where that is zero, over the range of all `finite` rows."""

    def extent(mask: Array) -> tuple[Array, Array]:
        low = jnp.where(mask[:, None], f, jnp.inf).min(0, keepdims=True)
        return low, jnp.where(mask[:, None], f, -jnp.inf).max(0, keepdims=True) - low

    (low, narrow), (_, wide) = extent(front), extent(finite)
    return (f - low) / jnp.where(narrow > 0, narrow, jnp.where(wide > 0, wide, 1))


def select_by_strength(pool: Population, count: int, scaled: bool) -> Population:
    """The `count` survivors of `pool`, in order of fitness. Exact copies, then failed points, go last."""
    pool = once(pool)
    raw, is_copy = once(raw_fitness(pool))
    finite = pool.violation < jnp.inf
    front = (raw == 0) & finite & ~is_copy
    distances = squared_distances(scaled_by_front(pool.f, front, finite) if scaled else pool.f, finite)
    dropped = is_copy | (front & ~truncate_by_distance(distances, front, count))
    # The density 1/(d_k + 2) is below 1, so it only orders points of equal raw fitness.
    last = np.iinfo(np.int32).max
    groups = group_by_rank(jnp.where(finite, jnp.where(dropped, last - 1, raw), last))
    isolation = kth_nearest(distances.astype(np.float32), math.isqrt(len(raw)))
    return pool.take(best_first(groups, isolation)[:count])
