"""One compiled round of polishing: gradient steps on the hypervolume, projected onto the constraints."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..indicators.differentiable import hypervolume
from ..problem.derivatives import Differences, derivative_of
from ..problem.population import choose, mark_failures, total_violation
from ..problem.tracing import TracedFunction

_PASSES = 4
_FEW_CONSTRAINTS = 100  # up to here, all of them are solved for together
_MARGIN = 1e-10  # the distance kept inside an inequality, so that rounding cannot break it
_DAMPING = 1e-12  # lets rows be zero, repeated or in conflict
REFERENCE = 1.5  # of objectives scaled to [0, 1]; this far out, the front's ends are worth reaching
_EXACT_OBJECTIVES = 3
_DIRECTIONS_A_POINT = 32
_CORRECTIONS = 2  # Newton steps back onto curved constraints, after each step
_INSIDE = 1e-12  # derivatives are taken this far from a bound, where a root's would be infinite
_PROBE = 1e-3  # constraints nearer than this turn the gradient aside
_LAST_SHARE = 1e-3  # of its first step that a round's last one has, so that any optimizer settles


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


def working_set_size(constraints: int, variables: int) -> int:
    """Count the constraints that one linear system holds. At most `variables` of them are independent."""
    return constraints if constraints <= max(_FEW_CONSTRAINTS, 2 * variables) else variables


def project(target: Array, near: Linearised) -> Array:
    """Find the point of the unit cube that is nearest to `target` and meets the linearised constraints.

    This is Newton's method on the multipliers, which finds the active constraints and bounds as it
    goes. Of many constraints it solves for a working set, so that its cost is linear in their number.
    """
    if not len(near.values):
        return jnp.clip(target, 0, 1)

    size = working_set_size(*near.slopes.shape)

    if len(near.values) > (most := max(_FEW_CONSTRAINTS, 4 * size)):  # the others are far from the target
        values = near.values + near.slopes @ (jnp.clip(target, 0, 1) - near.at)
        nearest = _most_urgent(values, near.is_equality, most)
        near = Linearised(near.at, *(field[nearest] for field in near[1:]))

    def unclipped(multipliers: Array) -> Array:
        return target - (multipliers[:, None] * near.slopes).sum(0)

    def improve(_: int, multipliers: Array) -> Array:
        free = unclipped(multipliers)
        point = jnp.clip(free, 0, 1)
        values = near.values + (near.slopes * (point - near.at)[None, :]).sum(1)
        active = near.is_equality | (multipliers > 0) | (values > 0)
        is_held = near.is_equality | (multipliers > 0)
        chosen: Any = slice(None) if size == len(values) else _most_urgent(values, is_held, size)
        # A variable on a bound weighs a little, so that it can leave when nothing else helps.
        rows = jnp.where(active[chosen][:, None], near.slopes[chosen], 0)
        rows *= jnp.where(point == free, 1, 1e-3)[None, :]
        gram = rows @ rows.T + _DAMPING * jnp.eye(size)
        factor = jax.lax.linalg.cholesky(gram, symmetrize_input=False), True
        change = jax.scipy.linalg.cho_solve(factor, jnp.where(active, values, 0)[chosen])
        multipliers = multipliers + change if size == len(values) else multipliers.at[chosen].add(change)
        return jnp.where(near.is_equality, multipliers, jnp.maximum(multipliers, 0))

    return jnp.clip(unclipped(jax.lax.fori_loop(0, _PASSES, improve, jnp.zeros_like(near.values))), 0, 1)


def _most_urgent(values: Array, is_held: Array, count: int) -> Array:
    """Choose the constraints that hold the point already, and then those that are violated most."""
    urgency = jnp.where(is_held, 1 + 1e3 * jnp.abs(values), jnp.minimum(values / 1e3, 0.5))
    return jax.lax.top_k(urgency.astype(np.float32), count)[1]  # float32 has a far quicker kernel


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


class Inputs(NamedTuple):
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
        """The evaluations that one point with its Jacobian costs."""
        return 1 + (len(self.differences.columns) if self.differences else 0)

    def run(self, inputs: Inputs, steps: Array, x: Array, scale: Array) -> tuple[Array, Array, Array, Array]:
        """One front's `x, f, violation` after `steps`, and the evaluations taken. 0 steps only evaluate."""
        evaluations_a_step = 1 + _CORRECTIONS * (steps > 0) if any(self.function.sizes[1:]) else 1
        optimizer = optax.with_extra_args_support(self.optimizer)
        # Step 0 evaluates the points as they are, so the problem is compiled once.
        blank = jax.eval_shape(jax.vmap(functools.partial(self._evaluate, inputs)), x)
        points = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), blank)
        points = points._replace(x=x, violation=jnp.full(len(x), jnp.inf))
        fresh = jax.vmap(optimizer.init)(_to_cube(inputs, x))

        def step(number: Array, carry: tuple[Point, Any, Array, Array]) -> tuple[Point, Any, Array, Array]:
            points, state, trust, evaluations = carry
            key = jax.random.fold_in(jax.random.key(0), number)
            weights = objective_weights(points.f, points.violation == 0, scale, key)
            updates, state = jax.vmap(functools.partial(self._update, inputs, optimizer))(
                points, weights, state
            )
            searched = jnp.sum(optax.tree.get(state, "num_linesearch_steps", 0))
            fade = _LAST_SHARE ** ((number / steps) ** 3)
            moves = jnp.where((number > 0) & jnp.isfinite(updates), fade * trust[:, None] * updates, 0)
            trials = jax.vmap(functools.partial(self._moved, inputs, evaluations_a_step))(points, moves)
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

    def _update(self, inputs: Inputs, optimizer: Any, point: Point, weights: Array, state: Any) -> Any:
        """Give the optimizer the gradient along the active constraints, and return its update."""
        at, plain = point.constraints.at, (weights[:, None] * point.slopes).sum(0)
        # One huge entry, as beside a pole, would silence an adaptive optimizer for the whole round.
        gradient = jnp.clip(plain, -10, 10)
        length = _PROBE / jnp.maximum(jnp.abs(gradient).max(), 1e-30)
        satisfied = jnp.where(point.constraints.is_equality, 0, jnp.minimum(point.constraints.values, 0))
        gradient = (
            at - project(at - length * gradient, point.constraints._replace(values=satisfied))
        ) / length
        gradient = jnp.where(jnp.isfinite(gradient), gradient, 0)

        @jax.custom_jvp
        def objectives(place: Array, inputs: Inputs, held: Array) -> Array:
            return self.function.call(_from_cube(inputs, place, held), inputs.data).f * inputs.signs

        @objectives.defjvp
        def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
            place, inputs, held = primals
            there = self._evaluate(inputs, _from_cube(inputs, place, held))
            return there.f, there.slopes @ tangents[0]

        def merit(place: Array) -> Array:  # for an optimizer that searches along a line
            f = objectives(jnp.clip(place, _INSIDE, 1 - _INSIDE), inputs, point.x)
            return weights @ f + (gradient - plain) @ (place - at)

        return optimizer.update(gradient, state, at, value=weights @ point.f, grad=gradient, value_fn=merit)

    def _moved(self, inputs: Inputs, evaluations: Any, point: Point, move: Array) -> Point:
        def correct(number: Array, point: Point) -> Point:
            at = point.constraints.at
            place = project(at + jnp.where(number == 0, move, 0), point.constraints)
            return self._evaluate(inputs, jnp.where(place == at, point.x, _from_cube(inputs, place, point.x)))

        return jax.lax.fori_loop(0, evaluations, correct, point)

    def _evaluate(self, inputs: Inputs, x: Array) -> Point:
        sizes, at = self.function.sizes, _to_cube(inputs, x)
        f, g, h = self.function.call(x, inputs.data)
        if self.differences:
            probes = self.differences.probes(x[None], inputs.lower, inputs.upper)
            at_probes = jnp.concatenate(self.function.call_rows(probes[0], inputs.data), axis=1)
            jacobian = self.differences.jacobians(
                x[None], probes, jnp.hstack([f, g, h])[None], at_probes[None]
            )[0]
        else:
            inside = _from_cube(inputs, jnp.clip(at, _INSIDE, 1 - _INSIDE), x)
            jacobian = derivative_of(self.function, "fgh").jacobian(inside, inputs.data)
        jacobian *= jnp.where(inputs.is_movable, inputs.upper - inputs.lower, 0)
        slopes, rest = jnp.split(jnp.where(jnp.isfinite(jacobian), jacobian, 0), [sizes.objectives])
        return Point(
            x,
            *mark_failures(f * inputs.signs, total_violation(g, h, inputs.tolerance)),
            slopes * inputs.signs[:, None],
            linearise(at, jnp.concatenate([g, h]), rest, sizes.inequalities),
        )


def _to_cube(inputs: Inputs, x: Array) -> Array:
    def one(x: Array) -> Array:
        return jnp.where(inputs.is_movable, (x - inputs.lower) / (inputs.upper - inputs.lower), 0.5)

    return jnp.vectorize(one, signature="(d)->(d)")(x)


def _from_cube(inputs: Inputs, place: Array, held: Array) -> Array:
    x = inputs.lower + place * (inputs.upper - inputs.lower)
    return jnp.where(inputs.is_movable, jnp.where(x > inputs.upper, inputs.upper, x), held)


@functools.lru_cache(maxsize=8)
def compiled_round(ascent: Ascent) -> Callable[..., Any]:
    """Compile `Ascent.run` for a batch of fronts. Call it in float64."""
    return jax.jit(jax.vmap(ascent.run, (None, None, 0, 0)))
