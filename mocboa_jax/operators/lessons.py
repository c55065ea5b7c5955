"""The moves of mocboa-plus. None depends on where the origin lies, or on the units of a variable.

Each takes one row an agent, and each random number is uniform in (0, 1).
"""

import jax.numpy as jnp
from jax import Array

from ..arrays.choosing import by_row

_PRACTICE_DECADES = 1.8


def learn(x: Array, leader: Array, a: Array, b: Array, factors: tuple[Array, Array]) -> Array:
    """x + pull (leader - x) + stride (a - b). The factors are scalars, so linear constraints survive."""
    pull, stride = by_row(factors)
    return x + pull * (leader - x) + stride * (a - b)


def practise(x: Array, span: Array, is_integer: Array, scale: Array, direction: Array) -> Array:
    """A step of up to each variable's range, its scale log-uniform. An integer moves by at least 1."""
    step = by_row((2 * direction - 1) * 10 ** (-_PRACTICE_DECADES * scale)) * span[None, :]
    return x + step + jnp.where(is_integer[None, :], jnp.sign(step), 0)


def into_box(trial: Array, x: Array, lower: Array, upper: Array, onto_bound: Array) -> Array:
    """A variable that left the box goes onto the bound, or else halfway there from `x`."""
    clipped = jnp.clip(trial, lower[None, :], upper[None, :])
    return jnp.where((clipped == trial) | onto_bound[:, None], clipped, x + (clipped - x) / 2)
