"""One compiled round of gradient steps on the points of many fronts."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from ..problem.derivatives import Differences, derivative_of
from ..problem.population import choose, mark_failures, total_violation
from ..problem.tracing import TracedFunction
from .projection import Linearised, linearise, project
from .weights import objective_weights

_CORRECTIONS = 2  # Newton steps back onto curved constraints, after each step
_INSIDE = 1e-12  # derivatives are taken this far from a bound, where a root's would be infinite
_PROBE = 1e-3  # constraints nearer than this turn the gradient aside
_LAST_SHARE = 1e-3  # of its first step that a round's last one has, so that any optimizer settles


class Setting(NamedTuple):
    """The traced numbers of a problem."""

    lower: Any
    upper: Any
    is_movable: Any
    signs: Any
    tolerance: Any
    data: Any


class Point(NamedTuple):
    """An evaluated point. Slopes are over the unit cube, and 0 for a variable that is held."""

    x: Array
    f: Array  # minimised
    violation: Array
    slopes: Array
    constraints: Linearised


@dataclass(frozen=True)
class Ascent:
    """All that is static about a round."""

    function: TracedFunction
    optimizer: Any
    differences: Differences | None  # where no mode of differentiation works

    @property
    def cost(self) -> int:
        """Of one point with its Jacobian, in evaluations."""
        return 1 + (len(self.differences.columns) if self.differences else 0)

    def run(
        self, setting: Setting, steps: Array, x: Array, scale: Array
    ) -> tuple[Array, Array, Array, Array]:
        """One front's `x, f, violation` after `steps`, and the evaluations taken. 0 steps only evaluate."""
        evaluations_a_step = 1 + _CORRECTIONS * (steps > 0) if any(self.function.sizes[1:]) else 1
        optimizer = optax.with_extra_args_support(self.optimizer)
        # Step 0 evaluates the points as they are, so the problem is compiled once.
        blank = jax.eval_shape(jax.vmap(functools.partial(self._evaluate, setting)), x)
        points = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), blank)
        points = points._replace(x=x, violation=jnp.full(len(x), jnp.inf))
        fresh = jax.vmap(optimizer.init)(_to_cube(setting, x))

        def step(number: Array, carry: tuple[Point, Any, Array, Array]) -> tuple[Point, Any, Array, Array]:
            points, state, trust, evaluations = carry
            key = jax.random.fold_in(jax.random.key(0), number)
            weights = objective_weights(points.f, points.violation == 0, scale, key)
            updates, state = jax.vmap(functools.partial(self._update, setting, optimizer))(
                points, weights, state
            )
            searched = jnp.sum(optax.tree.get(state, "num_linesearch_steps", 0))
            fade = _LAST_SHARE ** ((number / steps) ** 3)
            moves = jnp.where((number > 0) & jnp.isfinite(updates), fade * trust[:, None] * updates, 0)
            trials = jax.vmap(functools.partial(self._moved, setting, evaluations_a_step))(points, moves)
            accepted = (trials.violation == 0) | (trials.violation < points.violation)
            return (
                choose(accepted, trials, points),
                choose(number > 0, state, fresh),
                jnp.where(accepted, jnp.minimum(1.25 * trust, 1), trust / 2),
                evaluations + (len(x) * evaluations_a_step + searched) * self.cost,
            )

        start = points, fresh, jnp.ones(len(x)), jnp.zeros((), int)
        points, _, _, evaluations = jax.lax.fori_loop(0, steps + 1, step, start)
        return points.x, points.f, points.violation, evaluations

    def _update(self, setting: Setting, optimizer: Any, point: Point, weights: Array, state: Any) -> Any:
        """What the optimizer makes of the gradient along the active constraints."""
        at, plain = point.constraints.at, (weights[:, None] * point.slopes).sum(0)
        # One huge entry, as beside a pole, would silence an adaptive optimizer for the whole round.
        gradient = jnp.clip(plain, -10, 10)
        reach = _PROBE / jnp.maximum(jnp.abs(gradient).max(), 1e-30)
        satisfied = jnp.where(point.constraints.is_equality, 0, jnp.minimum(point.constraints.values, 0))
        gradient = (at - project(at - reach * gradient, point.constraints._replace(values=satisfied))) / reach
        gradient = jnp.where(jnp.isfinite(gradient), gradient, 0)

        @jax.custom_jvp
        def objectives(place: Array, setting: Setting, held: Array) -> Array:
            return self.function.call(_from_cube(setting, place, held), setting.data).f * setting.signs

        @objectives.defjvp
        def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
            place, setting, held = primals
            there = self._evaluate(setting, _from_cube(setting, place, held))
            return there.f, there.slopes @ tangents[0]

        def merit(place: Array) -> Array:  # for an optimizer that searches along a line
            f = objectives(jnp.clip(place, _INSIDE, 1 - _INSIDE), setting, point.x)
            return weights @ f + (gradient - plain) @ (place - at)

        return optimizer.update(gradient, state, at, value=weights @ point.f, grad=gradient, value_fn=merit)

    def _moved(self, setting: Setting, evaluations: Any, point: Point, move: Array) -> Point:
        def correct(number: Array, point: Point) -> Point:
            at = point.constraints.at
            place = project(at + jnp.where(number == 0, move, 0), point.constraints)
            return self._evaluate(
                setting, jnp.where(place == at, point.x, _from_cube(setting, place, point.x))
            )

        return jax.lax.fori_loop(0, evaluations, correct, point)

    def _evaluate(self, setting: Setting, x: Array) -> Point:
        sizes, at = self.function.sizes, _to_cube(setting, x)
        f, g, h = self.function.call(x, setting.data)
        if self.differences:
            probes = self.differences.probes(x[None], setting.lower, setting.upper)
            at_probes = jnp.concatenate(self.function.call_rows(probes[0], setting.data), axis=1)
            jacobian = self.differences.jacobians(
                x[None], probes, jnp.hstack([f, g, h])[None], at_probes[None]
            )[0]
        else:
            inside = _from_cube(setting, jnp.clip(at, _INSIDE, 1 - _INSIDE), x)
            jacobian = derivative_of(self.function, "fgh").jacobian(inside, setting.data)
        jacobian *= jnp.where(setting.is_movable, setting.upper - setting.lower, 0)
        slopes, rest = jnp.split(jnp.where(jnp.isfinite(jacobian), jacobian, 0), [sizes.objectives])
        return Point(
            x,
            *mark_failures(f * setting.signs, total_violation(g, h, setting.tolerance)),
            slopes * setting.signs[:, None],
            linearise(at, jnp.concatenate([g, h]), rest, sizes.inequalities),
        )


def _to_cube(setting: Setting, x: Array) -> Array:
    def one(x: Array) -> Array:
        return jnp.where(setting.is_movable, (x - setting.lower) / (setting.upper - setting.lower), 0.5)

    return jnp.vectorize(one, signature="(d)->(d)")(x)


def _from_cube(setting: Setting, place: Array, held: Array) -> Array:
    x = setting.lower + place * (setting.upper - setting.lower)
    return jnp.where(setting.is_movable, jnp.where(x > setting.upper, setting.upper, x), held)


@functools.lru_cache(maxsize=8)
def compiled_round(ascent: Ascent) -> Callable[..., Any]:
    """`Ascent.run` over fronts. Call it in float64."""
    return jax.jit(jax.vmap(ascent.run, (None, None, 0, 0)))
