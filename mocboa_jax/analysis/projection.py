"""The nearest point of the unit cube that satisfies linearised constraints."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_PASSES = 4
_MARGIN = 1e-10  # the distance kept inside an inequality, so that rounding cannot break it
_DAMPING = 1e-12  # lets rows be zero, repeated or in conflict


class Linearised(NamedTuple):
    """The constraints near `at`, scaled so that a value is a distance in the cube."""

    at: Array
    values: Array  # g then h
    slopes: Array
    is_equality: Array


def linearise(at: Array, values: Array, jacobian: Array, inequalities: int) -> Linearised:
    jacobian = jnp.where(jnp.isfinite(jacobian), jacobian, 0)
    length = jnp.linalg.norm(jacobian, axis=1)
    scale = jnp.where(length > 0, 1 / length, 0)
    is_equality = jnp.arange(len(values)) >= inequalities
    distances = values * scale + jnp.where(is_equality | (length == 0), 0, _MARGIN)
    return Linearised(at, distances, jacobian * scale[:, None], is_equality)


def project(target: Array, near: Linearised) -> Array:
    """Newton's method on the multipliers, which finds the active constraints and bounds as it goes."""
    if not len(near.values):
        return jnp.clip(target, 0, 1)

    def unclipped(multipliers: Array) -> Array:
        return target - (multipliers[:, None] * near.slopes).sum(0)

    def improve(_: int, multipliers: Array) -> Array:
        free = unclipped(multipliers)
        point = jnp.clip(free, 0, 1)
        values = near.values + (near.slopes * (point - near.at)[None, :]).sum(1)
        active = near.is_equality | (multipliers > 0) | (values > 0)
        # A variable on a bound weighs a little, so that it can leave when nothing else helps.
        rows = jnp.where(active[:, None], near.slopes, 0) * jnp.where(point == free, 1, 1e-3)[None, :]
        gram = rows @ rows.T + _DAMPING * jnp.eye(len(rows))
        factor = jax.lax.linalg.cholesky(gram, symmetrize_input=False), True
        multipliers += jax.scipy.linalg.cho_solve(factor, jnp.where(active, values, 0))
        return jnp.where(near.is_equality, multipliers, jnp.maximum(multipliers, 0))

    return jnp.clip(unclipped(jax.lax.fori_loop(0, _PASSES, improve, jnp.zeros_like(near.values))), 0, 1)
