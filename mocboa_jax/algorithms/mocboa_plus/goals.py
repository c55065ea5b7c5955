"""What each agent of mocboa-plus is after: its weighting of the objectives, and the violation it may keep."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...problem.population import Population
from ..base import Task

_LEAST_WEIGHT = 1e-3
_AUGMENTATION = 0.002  # so that a gain in any objective counts; more holds agents at the front's ends
_FAR = 1e6  # in ranges of the front
_AGENTS_A_STAYER = 4  # one agent in this many keeps to the constraints while the others scout
_RETURN = 0.6  # the scouts' way back, as a share of their scouting


def spread_weights(count: int, objectives: int) -> np.ndarray:
    """Points on the simplex, its corners first. Any run of rows is evenly spread (Roberts's R_d sequence)."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / objectives)
    cube = (0.5 + np.arange(count)[:, None] * root ** -np.arange(1.0, objectives)) % 1
    weights = np.diff(np.sort(cube, axis=1), axis=1, prepend=0, append=1)
    weights[:objectives] = np.eye(objectives)[:count]
    return np.maximum(weights, _LEAST_WEIGHT)


def weighted_cost(z: Sequence[Array], weights: Sequence[Any]) -> Array:
    """The augmented Tchebycheff function; both arguments hold one array an objective."""
    terms = [column * weight.astype(column.dtype) for column, weight in zip(z, weights, strict=True)]
    return functools.reduce(jnp.maximum, terms) + _AUGMENTATION * sum(terms)


class Scale(NamedTuple):
    """The least value and the range of each objective, for all points or with a row for each."""

    low: Array
    span: Array

    def places(self, f: Array) -> list[Array]:
        """Each scaled objective, precise enough to choose a teacher by. A failed point is far from all."""
        low, span = jnp.atleast_2d(*self)
        return list(jnp.clip((f - low) / span, -_FAR, _FAR).astype(np.float32).T)


def extent(points: Population, mask: Array | bool) -> tuple[Array, Array]:
    """The least and the greatest objectives of the evaluated points in `mask`."""
    rows = (mask & jnp.isfinite(points.violation))[:, None]
    return jnp.where(rows, points.f, jnp.inf).min(0), jnp.where(rows, points.f, -jnp.inf).max(0)


def scale_between(low: Array, high: Array, fallback: Array | float) -> Scale:
    """`fallback` stands for a range that is zero or empty."""
    return Scale(jnp.where(jnp.isfinite(low), low, 0), jnp.where(high > low, high - low, fallback))


class Scouting(NamedTuple):
    """What the scouts have found while they ignored the constraints."""

    violation: Array  # each one's, as its scouting ended
    ideal: Array  # the least of each objective over all trials; their own least would let them huddle


class Roles(NamedTuple):
    stayers: Array  # the first so many agents keep to the constraints
    is_scout: Array
    allowance: Array  # a violation up to this counts as none


def roles_of(scouting: Scouting, share: Array, task: Task) -> Roles:
    """Scouts may violate anything for this share of the run. Then their allowance shrinks to 0."""
    left = (share * (1 + _RETURN) - task.progress) / jnp.maximum(share * _RETURN, 1e-9)
    are_out = (left > 0) & (task.sizes.inequalities + task.sizes.equalities > 0)
    stayers = jnp.where(are_out, task.population // _AGENTS_A_STAYER, task.population).astype(np.int32)
    is_scout = jnp.arange(task.population) >= stayers
    allowance = jnp.where(task.progress < share, jnp.inf, scouting.violation * jnp.clip(left, 0, 1) ** 3)
    return Roles(stayers, is_scout, jnp.where(is_scout, allowance, 0))


def scouted(scouting: Scouting, agents: Population, trials: Population, allowance: Array) -> Scouting:
    is_free = jnp.isinf(allowance) & jnp.isfinite(agents.violation)
    violation = jnp.where(is_free, agents.violation, scouting.violation)
    return Scouting(violation, jnp.minimum(scouting.ideal, trials.f.min(0)))


def improves(trials: Population, agents: Population, scale: Scale, allowance: Array) -> Array:
    """Less violation beyond the allowance wins, and then the agent's weights. `scale` has a row an agent."""
    weights = list(spread_weights(*agents.f.shape).T)
    new, old = (
        weighted_cost(list(((one.f - scale.low) / scale.span).T), weights) for one in (trials, agents)
    )
    excess, had = (jnp.maximum(one.violation, allowance) for one in (trials, agents))
    is_better = jnp.where(excess == had, new <= old, excess < had)
    return jnp.isfinite(trials.violation) & (is_better | jnp.isinf(agents.violation))
