"""What each kind of turn has lately brought the archive for its evaluations. Turns are shared out by it."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...arrays.choosing import best_option
from ...arrays.picking import pick
from ...problem.population import Population
from .goals import Scale

STUDENTS, CHEFS, LESSONS, REPAIRS = range(4)  # a turn is of one of the first two kinds, and of the last two
_MEMORY = 0.96  # what is left of a gain or a cost after an iteration
_LEAST_GAIN = 1e-12  # where neither kind gains, the one that was tried less gets more


class Yields(NamedTuple):
    """One number for each kind of turn."""

    gain: Array
    cost: Array

    def share(self, kind: int, rival: int, handicap: Array | float = 1) -> Array:
        """The kind's part of what it and its rival gain by an evaluation. One not yet tried gets half."""
        rate = (self.gain + _LEAST_GAIN) / (self.cost + 1)
        return jnp.where(self.cost[kind] > 0, rate[kind] / (rate[kind] + handicap * rate[rival]), 0.5)

    def after(self, gains: Array, is_chef: Array, is_repair: Array) -> "Yields":
        kinds = jnp.stack([~is_chef, is_chef, ~is_repair, is_repair]).astype(gains.dtype)
        return Yields(
            _MEMORY * self.gain + (kinds * gains[None, :]).sum(1), _MEMORY * self.cost + kinds.sum(1)
        )

    def charged(self, costs: Array, is_chef: Array) -> "Yields":
        """With what each agent has paid for a Jacobian."""
        kinds = jnp.stack([~is_chef, is_chef, jnp.zeros_like(is_chef), jnp.ones_like(is_chef)])
        return self._replace(
            cost=self.cost + jnp.where(kinds, costs[None, :], 0).sum(1).astype(self.cost.dtype)
        )


def no_yields(dtype: np.dtype) -> Yields:
    return Yields(jnp.zeros(4, dtype), jnp.zeros(4, dtype))


def gains_of(trials: Population, archive: Population, scale: Scale) -> Array:
    """From 0 to 1: the share of the least violation that a trial removes, or else its lead on the archive.

    The lead is how much worse it could be in every scaled objective before a member dominated it. The
    square root keeps a few long leaps from outweighing steady progress.
    """

    def lead(member: list[Array], trial: list[Array]) -> Array:
        return jnp.maximum(functools.reduce(jnp.maximum, map(jnp.subtract, member, trial)), 0)

    members, own = scale.places(archive.f), scale.places(trials.f)
    nearest = best_option(lead, members, own)
    ahead = jnp.minimum(lead([pick(column, nearest) for column in members], own), 1)
    least = archive.violation[0]
    removed = jnp.where(jnp.isfinite(least) & (trials.violation < least), 1 - trials.violation / least, 0)
    return jnp.sqrt(jnp.where((least == 0) & (trials.violation == 0), ahead, removed))
