"""A Gauss-Newton step toward the feasible set, from the constraints' Jacobian alone."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..arrays.fusion import holds_for_all, largest, stage
from ..arrays.least_norm import least_norm_solution, normalised_rows, times

# A variable on a bound moves this much less readily than the others, so it stays there if it can.
_RELUCTANCE = 1e-2
# A step may break other inequalities, or leave the box. The linear model shows this without an
# evaluation, and each further pass takes those in.
_PASSES_WITH_INEQUALITIES = 3


class Region(NamedTuple):
    """The box, and how many of the constraints are inequalities; these come first."""

    lower: Array
    upper: Array
    is_integer: Array
    inequalities: int

    @property
    def span(self) -> Array:
        """The range of each variable that repair may move, and 0 for the others."""
        return jnp.where(self.is_integer, 0, self.upper - self.lower)


class _Pass(NamedTuple):
    step: Array  # in the unit cube
    held: Array  # the variables that move no further
    active: Array  # the constraints that are solved for
    goal: Array


@stage("repair")
def repair_steps(
    region: Region, x: Array, values: Array, jacobian: Array, aim: Array, overshoot: Array
) -> tuple[Array, Array]:
    """Each row of `x` after one step, and whether it moved.

    The step is the shortest, in the unit cube, that takes the linearised equalities to `aim` and
    each broken inequality inside by `overshoot` times its excess. It is the same for any scale of
    a constraint. Integer variables stay, and a derivative that is NaN or infinite counts as 0.
    """
    return jax.vmap(functools.partial(_repair_step, region))(x, values, jacobian, aim, overshoot)


def _repair_step(
    region: Region, x: Array, values: Array, jacobian: Array, aim: Array, overshoot: Array
) -> tuple[Array, Array]:
    span = region.span
    slopes, per_size = normalised_rows(jacobian * span[None, :])
    excess = (values - jnp.concatenate([jnp.zeros(region.inequalities, x.dtype), aim])) * per_size
    margin = 100 * float(jnp.finfo(x.dtype).eps)  # or rounding leaves half of the points outside
    down, up = ((bound - x) / jnp.where(span > 0, span, 1) for bound in (region.lower, region.upper))
    freedom = jnp.where((down == 0) | (up == 0), _RELUCTANCE, jnp.ones_like(x))

    def solve(so_far: _Pass, predicted: Array) -> _Pass:
        broken = ~so_far.active & (predicted > 0)
        active = so_far.active | broken
        goal = jnp.where(broken, -overshoot * predicted - margin, so_far.goal)
        rows, columns = jnp.where(active, per_size, 0), jnp.where(so_far.held, 0, freedom)
        step = so_far.step + columns * least_norm_solution(
            slopes, jnp.where(active, goal - predicted, 0), rows, columns
        )
        return _Pass(step, so_far.held, active, goal)

    def solve_within_box(_: int, so_far: _Pass) -> _Pass:
        step = jnp.clip(so_far.step, down, up)
        so_far = so_far._replace(step=step, held=so_far.held | (so_far.step < down) | (so_far.step > up))
        return solve(so_far, excess + per_size * times(slopes, step))

    is_equality = jnp.arange(len(values)) >= region.inequalities
    start = _Pass(jnp.zeros_like(x), span == 0, is_equality, jnp.zeros_like(values))
    if region.inequalities:
        step = jax.lax.fori_loop(0, _PASSES_WITH_INEQUALITIES, solve_within_box, start).step
    else:
        step = solve(start, excess).step
    moved = jnp.clip(x + span * step / jnp.maximum(largest(jnp.abs(step)), 1), region.lower, region.upper)
    usable = holds_for_all(jnp.isfinite(step)) & ~holds_for_all(moved == x)
    return jnp.where(usable, moved, x), usable
