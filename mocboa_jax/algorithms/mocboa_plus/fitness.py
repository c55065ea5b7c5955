"""How mocboa-plus judges a trial: by its agent's weights and allowed violation, and by its gain."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...arrays.fusion import least_and_greatest
from ...arrays.picking import best_option, pick
from ...problem.population import Population
from ..base import Task

_LEAST_WEIGHT = 1e-3
_AUGMENTATION = 0.002  # so that a gain in any objective counts; more holds agents at the front's ends
_FAR = 1e6  # in ranges of the front
_OFF_COURSE = 0.44  # of 2, which is the way from one end of the front to another
_AGENTS_A_NON_SCOUT = 4  # one agent in this many keeps to the constraints while the others scout
_RETURN = 0.6  # the scouts' way back, as a share of their scouting
# A turn is of one of the first two kinds, and of one of the last two.
STUDENTS, CHEFS, NEW_TRIALS, REPAIRS = range(4)
_MEMORY = 0.96  # what is left of a gain or a cost after an iteration
_LEAST_GAIN = 1e-12  # where neither kind gains, the one that was tried less gets more


def spread_weights(count: int, objectives: int) -> np.ndarray:
    """Make weights on the simplex, its corners first, and the rest spread by Roberts's R_d sequence."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / objectives)
    cube = (0.5 + np.arange(count)[:, None] * root ** -np.arange(1.0, objectives)) % 1
    weights = np.diff(np.sort(cube, axis=1), axis=1, prepend=0, append=1)
    weights[:objectives] = np.eye(objectives)[:count]
    return np.maximum(weights, _LEAST_WEIGHT)


def weighted_cost(z: Sequence[Array], weights: Sequence[Any]) -> Array:
    """Compute the augmented Tchebycheff function. Both arguments hold an array for each objective."""
    terms = [column * weight.astype(column.dtype) for column, weight in zip(z, weights, strict=True)]
    return functools.reduce(jnp.maximum, terms) + _AUGMENTATION * sum(terms)


class Scale(NamedTuple):
    """The least value and the range of each objective, for all points or with a row for each."""

    low: Array
    span: Array

    def normalised(self, f: Array) -> list[Array]:
        """Scale each objective, in float32, which is enough to choose by. A failed point is far from all."""
        low, span = jnp.atleast_2d(*self)
        return list(jnp.clip((f - low) / span, -_FAR, _FAR).astype(np.float32).T)


def extent(points: Population, mask: Array | bool) -> tuple[Array, Array]:
    """Find the least and the greatest objectives of the evaluated points in `mask`."""
    return least_and_greatest(points.f, mask & jnp.isfinite(points.violation))


def scale_between(low: Array, high: Array, fallback: Array | float) -> Scale:
    """Make the scale from `low` to `high`, with `fallback` for a range that is zero or empty."""
    return Scale(jnp.where(jnp.isfinite(low), low, 0), jnp.where(high > low, high - low, fallback))


class Scouting(NamedTuple):
    """What the scouts have found while they ignored the constraints."""

    violation: Array  # each one's, as its scouting ended
    ideal: Array  # the least of each objective over all trials; their own least would let them huddle


class Roles(NamedTuple):
    non_scouts: Array  # the first so many agents keep to the constraints
    is_scout: Array
    allowance: Array  # a violation up to this counts as none


def roles_of(scouting: Scouting, share: Array, task: Task) -> Roles:
    """Choose the scouts. They may violate anything for `share` of the run, and then less and less."""
    left = (share * (1 + _RETURN) - task.progress) / jnp.maximum(share * _RETURN, 1e-9)
    are_out = (left > 0) & (task.sizes.inequalities + task.sizes.equalities > 0)
    non_scouts = jnp.where(are_out, task.population // _AGENTS_A_NON_SCOUT, task.population).astype(np.int32)
    is_scout = jnp.arange(task.population) >= non_scouts
    allowance = jnp.where(task.progress < share, jnp.inf, scouting.violation * jnp.clip(left, 0, 1) ** 3)
    return Roles(non_scouts, is_scout, jnp.where(is_scout, allowance, 0))


def update_scouting(scouting: Scouting, agents: Population, trials: Population, allowance: Array) -> Scouting:
    is_free = jnp.isinf(allowance) & jnp.isfinite(agents.violation)
    violation = jnp.where(is_free, agents.violation, scouting.violation)
    return Scouting(violation, jnp.minimum(scouting.ideal, trials.f.min(0)))


def improvement(trials: Population, agents: Population, scale: Scale, allowance: Array) -> Array:
    """Compute by how much each trial beats its agent, or a negative number if it does not.

    That is the share of the violation that it removes, if either is beyond the allowance, and else the
    fall in the agent's weighted cost.
    """
    weights = list(spread_weights(*agents.f.shape).T)
    new, old = (
        weighted_cost(list(((one.f - scale.low) / scale.span).T), weights) for one in (trials, agents)
    )
    excess, had = (jnp.maximum(one.violation, allowance) for one in (trials, agents))
    removed = jnp.where(excess < had, 1 - excess / had, -1)
    gain = jnp.where(jnp.isinf(agents.violation), 1, jnp.where(excess == had, old - new, removed))
    return jnp.where(jnp.isfinite(trials.violation), gain, -1)


def keeps_course(new: Array, own: Array, scale: Scale) -> Array:
    """Say which rows of objectives lie near their agent's part of the front, or nearer than its `own` do.

    A point that is far ahead of the others is the best by any weights, and would draw all agents to itself.
    """
    aim = 1 / spread_weights(*own.shape)
    aim = (aim / aim.sum(1, keepdims=True)).astype(own.dtype)

    def deviation(f: Array) -> Array:
        z = jnp.clip((f - scale.low) / scale.span, 0, _FAR)
        return jnp.abs(z / jnp.maximum(z.sum(1, keepdims=True), _LEAST_GAIN) - aim).sum(1)

    return deviation(new) <= jnp.maximum(deviation(own), _OFF_COURSE)


class Credit(NamedTuple):
    """What each kind of turn has lately gained for the archive, and cost. Turns are shared out by it."""

    gain: Array
    cost: Array

    def share(self, kind: int, rival: int, handicap: Array | float = 1) -> Array:
        """Split 1 between two kinds by their gains for each evaluation. One not yet tried gets half."""
        rate = (self.gain + _LEAST_GAIN) / (self.cost + 1)
        return jnp.where(self.cost[kind] > 0, rate[kind] / (rate[kind] + handicap * rate[rival]), 0.5)

    def with_gains(self, gains: Array, is_chef: Array, is_repair: Array) -> "Credit":
        kinds = jnp.stack([~is_chef, is_chef, ~is_repair, is_repair]).astype(gains.dtype)
        return Credit(
            _MEMORY * self.gain + (kinds * gains[None, :]).sum(1), _MEMORY * self.cost + kinds.sum(1)
        )

    def with_costs(self, costs: Array, is_chef: Array) -> "Credit":
        """Add what each agent has paid for a Jacobian."""
        kinds = jnp.stack([~is_chef, is_chef, jnp.zeros_like(is_chef), jnp.ones_like(is_chef)])
        return self._replace(
            cost=self.cost + jnp.where(kinds, costs[None, :], 0).sum(1).astype(self.cost.dtype)
        )


def no_credit(dtype: np.dtype) -> Credit:
    return Credit(jnp.zeros(4, dtype), jnp.zeros(4, dtype))


def gains_of(trials: Population, archive: Population, scale: Scale) -> Array:
    """Score each trial from 0 to 1, by the share of the least violation that it removes, or by its lead.

    The lead is how much worse it could be in every scaled objective before a member dominated it. The
    square root keeps a few long leaps from outweighing steady progress.
    """

    def lead(member: list[Array], trial: list[Array]) -> Array:
        return jnp.maximum(functools.reduce(jnp.maximum, map(jnp.subtract, member, trial)), 0)

    members, own = scale.normalised(archive.f), scale.normalised(trials.f)
    nearest = best_option(lead, members, own)
    ahead = jnp.minimum(lead([pick(column, nearest) for column in members], own), 1)
    least = archive.violation[0]
    removed = jnp.where(jnp.isfinite(least) & (trials.violation < least), 1 - trials.violation / least, 0)
    return jnp.sqrt(jnp.where((least == 0) & (trials.violation == 0), ahead, removed))
