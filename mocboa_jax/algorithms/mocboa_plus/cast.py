"""Who learns from whom in a turn of mocboa-plus."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...arrays.choosing import best_option, by_row, two_cheapest
from ...arrays.picking import cheapest, pick
from ...operators.randomness import below
from ...problem.population import Population
from .goals import Roles, Scale, spread_weights, weighted_cost

CANDIDATES = 8  # a near pair is the nearest two of this many
_LEAST_ARCHIVE = 5  # a smaller one has too few differences to learn from
_ARCHIVE_PAIRS = 0.7  # the share of a chef's pairs that come from the archive


class Cast(NamedTuple):
    """For each agent, rows of the pool: the archive joined with the agents."""

    start: Array
    leader: Array
    a: Array
    b: Array


def leaders(pool: Population, scale: Scale, roles: Roles) -> Array:
    """The best point by each agent's weights: in the archive, or for a scout among the scouts.

    A scout follows none that is more violated than both itself and its allowance. `scale` has a row
    for each of the pool's.
    """
    count = len(roles.is_scout)
    size = len(pool.f) - count
    places = [jnp.maximum(column, 0) for column in scale.places(pool.f)]
    weights = list(spread_weights(count, len(places)).T)
    member = best_option(weighted_cost, [column[:size] for column in places], weights)

    def cost(scout: tuple, own: tuple) -> Array:
        return jnp.where(scout[2] & (scout[1] <= own[1]), weighted_cost(scout[0], own[0]), jnp.inf)

    violation = pool.violation[size:]
    scouts = [column[size:] for column in places], violation, roles.is_scout
    scout = best_option(cost, scouts, (weights, jnp.maximum(violation, roles.allowance)))
    return jnp.where(roles.is_scout, size + scout, member)


def chefs_starts(archive: Population, front: Scale, at_end: Array, uniform: Array) -> Array:
    """A random member of the archive, or the best in a random objective."""
    ends = cheapest(jnp.maximum(jnp.stack(front.places(archive.f)), 0))
    members = jnp.maximum(jnp.isfinite(archive.violation).sum(dtype=np.int32), 1)
    return jnp.where(at_end, pick(ends, below(uniform, len(ends))), below(uniform, members))


def candidates_for(archive: Population, roles: Roles, is_chef: Array, source: Array, uniform: Array) -> Array:
    """A student draws partners from those of its own role, a chef from the archive or from all agents."""
    size, count = len(archive.f), len(is_chef)
    members = jnp.isfinite(archive.violation).sum(dtype=np.int32)
    in_archive = is_chef & (source < _ARCHIVE_PAIRS) & (members >= _LEAST_ARCHIVE)
    first = jnp.where(in_archive, 0, size + jnp.where(roles.is_scout & ~is_chef, roles.stayers, 0))
    end = jnp.where(in_archive, members, size + jnp.where(roles.is_scout | is_chef, count, roles.stayers))
    first, end = by_row((first, end))
    return first + below(uniform, end - first)


def pair(
    pool: Population, span: Array, start: Array, candidates: Array, nearby: Array
) -> tuple[Array, Array]:
    """Two different candidates other than `start`: the nearest to it in objective space, or the first."""
    distance = sum(
        ((pick(column, candidates) - by_row(pick(column, start))) / by_row(unit)) ** 2
        for column, unit in zip(pool.f.T, span.T, strict=True)
    )
    cost = jnp.where(by_row(nearby), jnp.fmin(distance, np.finfo(np.float32).max / 2), 0)
    return two_cheapest(candidates, jnp.where(candidates == by_row(start), jnp.inf, cost))
