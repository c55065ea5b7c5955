"""Crowding distance (Deb et al. 2002; Eq. 24 of Chalabi et al. 2025)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..arrays import bitsets
from ..arrays.fusion import once
from ..arrays.picking import pick
from ..arrays.precision import keeps_precision
from ..arrays.stages import stage
from ..modelling.population import mark_failures
from .comparison import Comparison, compare, count_below
from .sorting import as_points


class Fronts(NamedTuple):
    """Points in groups of equal rank."""

    peers: Array  # the set of points in each one's front
    start: Array  # how many points are in better fronts


@stage("sort")
def group_by_rank(ranks: Array) -> Fronts:
    return Fronts(bitsets.related(jnp.equal, ranks), count_below(ranks))


def one_front(mask: Array) -> Fronts:
    """The points in `mask`, and then all others."""
    peers = jnp.where(mask[None, :], bitsets.pack(mask), bitsets.pack(~mask))
    return Fronts(peers, jnp.where(mask, 0, mask.sum(dtype=np.int32)))


@stage("crowding")
def crowding_in_fronts(comparison: Comparison, fronts: Fronts) -> Array:
    """Eq. 24: the sum over objectives of the gap between a point's neighbours, over its front's range."""
    first, last = fronts.start, fronts.start + bitsets.size(fronts.peers) - 1

    def gaps(values: Array, before: Array) -> Array:
        place = first + bitsets.size(before & fronts.peers)
        ordered = jnp.zeros_like(values).at[place].set(values, unique_indices=True, mode="promise_in_bounds")
        ordered, between = once((ordered, jnp.pad(ordered[2:] - ordered[:-2], 1)[: len(ordered)]))
        low, high, width = pick(ordered, first), pick(ordered, last), pick(between, place)
        gap = jnp.where((place == first) | (place == last), jnp.inf, width / (high - low))
        return jnp.where((high > low) & (high < jnp.inf), gap, 0)

    return once(jax.vmap(gaps)(comparison.f.T, comparison.before).sum(0))


@stage("crowding")
def best_first(fronts: Fronts, crowding: Array) -> Array:
    """Row numbers by rank, then by falling crowding distance, then by index."""
    index = jnp.arange(len(crowding), dtype=np.int32)
    tied = bitsets.related(jnp.equal, crowding) & bitsets.earlier(len(crowding))
    ahead = bitsets.related(jnp.greater, crowding) | tied
    place = fronts.start + bitsets.size(ahead & fronts.peers)
    return jnp.zeros_like(index).at[place].set(index, unique_indices=True, mode="promise_in_bounds")


@keeps_precision
def crowding_distance(f: Any) -> Array:
    """The crowding distance of each row of `f` (points, objectives), taken as one front.

    The ends of each objective get infinity, an objective of zero range adds nothing, and a row with
    NaN or infinity gets 0. Equal values are ordered by row. It works under `jit` and `vmap`.
    """
    f = as_points(f)
    return _crowding(f) if len(f) else jnp.zeros(0, f.dtype)


@jax.jit
def _crowding(f: Array) -> Array:
    comparison = compare(*mark_failures(f, jnp.zeros(len(f), f.dtype)))
    return crowding_in_fronts(comparison, one_front(comparison.feasible))
