"""Crowding distance (Deb et al. 2002; Eq. 24 of Chalabi et al. 2025)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..arrays.fronts import Comparison, Fronts, Neighbours, compare, one_front, sum_over_objectives
from ..arrays.fusion import stage
from ..arrays.jax_settings import keeps_precision
from ..problem.population import mark_failures
from .sorting import as_points


@stage("crowding")
@jax.jit
def crowding_in_fronts(comparison: Comparison, fronts: Fronts) -> Array:
    """Eq. 24: the sum over objectives of the gap between a point's neighbours, over its front's range."""

    def share(around: Neighbours) -> Array:
        gap = jnp.where(around.is_end, jnp.inf, around.gap / (around.high - around.low))
        return jnp.where((around.high > around.low) & (around.high < jnp.inf), gap, 0)

    return sum_over_objectives(share, comparison, fronts)


@keeps_precision
def crowding_distance(f: Any) -> Array:
    """The crowding distance of each row of `f` (points, objectives), taken as one front.

    The ends of each objective get infinity, an objective of zero range adds nothing, and a row with
    NaN or infinity gets 0. Equal values are ordered by row. It works under `jit` and `vmap`.

    Args:
        f: the objectives of up to 40,000 points.

    Example:
        >>> mj.crowding_distance([[1, 3], [2, 2], [3, 1]]).tolist()
        [inf, 2.0, inf]
    """
    f = as_points(f)
    return _crowding(f) if len(f) else jnp.zeros(0, f.dtype)


@jax.jit
def _crowding(f: Array) -> Array:
    comparison = compare(*mark_failures(f, jnp.zeros(len(f), f.dtype)))
    return crowding_in_fronts(comparison, one_front(comparison.feasible))
