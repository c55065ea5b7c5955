"""Points in groups of equal rank: each one's neighbours within its group, and the order of all."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import bitsets
from .comparison import Comparison
from .counting import count_below
from .fusion import once, pinned
from .pairs import table
from .picking import inverse, pick
from .platforms import two_bodies
from .stages import stage


class Fronts(NamedTuple):
    """A CPU reads the last two, and an accelerator the first. The compiler drops what is not read."""

    rank: Array  # any numbers that order the fronts
    peers: Array  # the set of points in each one's front
    start: Array  # how many points are in better fronts


class Neighbours(NamedTuple):
    """Of each point in one objective. Equal values are ordered by row."""

    gap: Array  # between the next point of its front on either side
    is_end: Array
    low: Array  # the front's least value
    high: Array


@stage("sort")
def group_by_rank(ranks: Array) -> Fronts:
    start = count_below(ranks)
    return Fronts(ranks, bitsets.lower_and_equal(start)[1], start)


def one_front(mask: Array) -> Fronts:
    """The points in `mask`, and then all others."""
    peers = jnp.where(mask[None, :], bitsets.pack(mask), bitsets.pack(~mask))
    return Fronts((~mask).astype(np.int32), peers, jnp.where(mask, 0, mask.sum(dtype=np.int32)))


def _sum_in_order(term: Any, comparison: Comparison, fronts: Fronts) -> Array:
    first, last = fronts.start, fronts.start + bitsets.size(fronts.peers) - 1

    def one_objective(values: Array, before: Array) -> Array:
        place = first + bitsets.size(before & fronts.peers)
        ordered = pick(values, inverse(place))
        ordered, between = once((ordered, jnp.pad(ordered[2:] - ordered[:-2], 1)[: len(ordered)]))
        is_end = (place == first) | (place == last)
        return term(Neighbours(pick(between, place), is_end, pick(ordered, first), pick(ordered, last)))

    return once(jax.vmap(one_objective)(comparison.f.T, comparison.before).sum(0))


def _sum_over_pairs(term: Any, comparison: Comparison, fronts: Fronts) -> Array:
    columns = pinned(comparison.f.T)
    index, far = jnp.arange(len(fronts.rank), dtype=np.int32), np.array(np.inf, comparison.f.dtype)
    is_peer = table(jnp.equal, fronts.rank)

    def one_objective(values: Array) -> Array:
        before = table(_precedes, (values, index))
        after = ~before & (index[None, :] != index[:, None])
        # Of a negated value, the minimum is the greatest.
        sides = ((before, -values), (after, values), (True, values), (True, -values))
        below, above, low, high = (
            jnp.where(is_peer & side, signed[None, :], far).min(1) for side, signed in sides
        )
        return term(Neighbours(above + below, (below == far) | (above == far), low, -high))

    return sum(jax.vmap(one_objective)(columns), jnp.zeros(len(index), far.dtype))


def _precedes(other: tuple[Array, Array], own: tuple[Array, Array]) -> Array:
    return (other[0] < own[0]) | ((other[0] == own[0]) & (other[1] < own[1]))


# `(term, comparison, fronts)`: for each point, the sum over the objectives of `term(Neighbours)`.
sum_over_objectives = two_bodies(_sum_in_order, _sum_over_pairs)


def _places_by_sets(fronts: Fronts, merit: Array) -> Array:
    lower, equal = bitsets.lower_and_equal(count_below(-merit))
    ahead = lower | (equal & bitsets.earlier(len(merit)))
    return fronts.start + bitsets.size(ahead & fronts.peers)


def _places_over_pairs(fronts: Fronts, merit: Array) -> Array:
    def is_ahead(other: tuple, own: tuple) -> Array:
        return (other[0] < own[0]) | ((other[0] == own[0]) & _precedes(other[1:], own[1:]))

    return table(is_ahead, (fronts.rank, -merit, jnp.arange(len(merit), dtype=np.int32))).sum(1, np.int32)


@stage("crowding")
def best_first(fronts: Fronts, merit: Array, count: int) -> Array:
    """The first `count` row numbers by rank, then by falling merit, then by index."""
    return inverse(two_bodies(_places_by_sets, _places_over_pairs)(fronts, merit), count)
