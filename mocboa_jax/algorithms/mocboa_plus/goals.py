"""What each agent of mocboa-plus is after: its own weighting of the objectives, and whether it is a scout."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...arrays.fusion import once
from ...arrays.picking import cheapest
from ...modelling.population import Population

_LEAST_WEIGHT = 1e-3
_AUGMENTATION = 0.05  # so that a gain in any objective counts
_FAR = 1e6  # in ranges of the front; its square is finite in float32


def spread_weights(count: int, objectives: int) -> np.ndarray:
    """Points on the simplex, its corners first. Any run of rows is evenly spread (Roberts's R_d sequence)."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / objectives)
    cube = (0.5 + np.arange(count)[:, None] * root ** -np.arange(1.0, objectives)) % 1
    weights = np.diff(np.sort(cube, axis=1), axis=1, prepend=0, append=1)
    weights[:objectives] = np.eye(objectives)[:count]
    return np.maximum(weights, _LEAST_WEIGHT)


def _cost(z: Sequence[Array], weights: Sequence[np.ndarray]) -> Array:
    """The augmented Tchebycheff function; both arguments hold one array an objective."""
    terms = [column * weight.astype(column.dtype) for column, weight in zip(z, weights, strict=True)]
    return functools.reduce(jnp.maximum, terms) + _AUGMENTATION * sum(terms)


class Scale(NamedTuple):
    """The least value and the range of each objective."""

    low: Array
    span: Array

    def places(self, f: Array) -> Array:
        """Scaled objectives, precise enough to tell who is near whom. A failed point is far from all."""
        return jnp.clip((f - self.low[None, :]) / self.span[None, :], -_FAR, _FAR).astype(np.float32)


def scale_of(points: Population, mask: Array | bool, fallback: Array | float) -> Scale:
    """The scale of the evaluated points in `mask`, with `fallback` for a range of zero."""
    rows = (mask & jnp.isfinite(points.violation))[:, None]
    low = jnp.where(rows, points.f, jnp.inf).min(0)
    span = jnp.where(rows, points.f, -jnp.inf).max(0) - low
    return once(Scale(jnp.where(jnp.isfinite(low), low, 0), jnp.where(span > 0, span, fallback)))


def best_for_each(places: Array, agents: int) -> Array:
    """For each agent, the row of `places` that is best by its weights."""
    weights = spread_weights(agents, places.shape[1])
    columns = once(list(jnp.maximum(places, 0).T))
    return cheapest(_cost([column[None, :] for column in columns], list(weights.T[:, :, None])))


def improves(trials: Population, agents: Population, scale: Scale, is_scout: Array) -> Array:
    """Deb's rule, with the agent's weights between equal violations. A scout looks at its weights alone.

    `scale` has one row an agent.
    """
    weights = list(spread_weights(*agents.f.shape).T)
    new, old = (_cost(list(((points.f - scale.low) / scale.span).T), weights) for points in (trials, agents))
    by_weights = is_scout | (trials.violation == agents.violation)
    return jnp.isfinite(trials.violation) & jnp.where(
        by_weights, new <= old, trials.violation < agents.violation
    )
