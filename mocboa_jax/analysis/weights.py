"""How much each objective of each point matters to the hypervolume of their set."""

import jax
import jax.numpy as jnp
from jax import Array

from ..indicators.differentiable import hypervolume

REFERENCE = 1.5  # of objectives scaled to [0, 1]; this far out, the front's ends are worth reaching
_EXACT_OBJECTIVES = 3
_DIRECTIONS_A_POINT = 32


def objective_weights(f: Array, counted: Array, scale: Array, key: Array) -> Array:
    """Minus the hypervolume's gradient, each row scaled to a sum of 1 over the set's own ranges.

    A dominated or uncounted point has no gradient, and weighs all objectives alike until it has.
    `scale` stands in for a range of zero.
    """
    beats = (f[:, None] <= f[None]).all(-1) & (f[:, None] < f[None]).any(-1) & counted[:, None]
    on_front = counted & ~beats.any(0)
    low = jnp.where(on_front[:, None], f, jnp.inf).min(0)
    span = jnp.where(on_front[:, None], f, -jnp.inf).max(0) - low
    span = jnp.where(span > 1e-9 * scale, span, scale)
    sides = jnp.where(on_front[:, None], REFERENCE - (f - low[None, :]) / span[None, :], 0)
    gains = jnp.maximum(jax.grad(_volume)(sides, key), 0)
    total = gains.sum(1, keepdims=True)
    return jnp.where(total > 0, gains / total, 1 / f.shape[1]) / span[None, :]


def _volume(sides: Array, key: Array) -> Array:
    points, objectives = sides.shape
    if objectives <= _EXACT_OBJECTIVES:
        return hypervolume(-sides, jnp.zeros(objectives))
    # In polar form (Deng and Zhang 2019), from fresh directions at every step.
    directions = jnp.abs(jax.random.normal(key, (_DIRECTIONS_A_POINT * points, objectives)))
    directions /= jnp.linalg.norm(directions, axis=1, keepdims=True)
    return ((sides[None, :, :] / directions[:, None, :]).min(-1).max(1) ** objectives).mean()
