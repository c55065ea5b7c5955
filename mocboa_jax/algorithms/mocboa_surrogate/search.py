"""The search on the models: breeding from the front, and then a climb from the best of the offspring."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...operators.randomness import below, uniforms
from ..base import Task
from .acquisition import Acquisition
from .points import Scaling, is_new, rounded

_OFFSPRING = 128  # in a generation
_PARENTS = 16
_CLIMBERS = 12
_STEPS, _SETTLING_STEPS = 18, 3
_PROJECTION_STEPS = 30


def search(
    acquisition: Acquisition, scaling: Scaling, elite: Array, seen: Array, key: Array, task: Task
) -> tuple[Array, Array]:
    """Points that the search met, and the logarithm of each one's worth. It starts from the `elite`."""
    breeding, climbing = jax.random.split(key)
    x, worth, promise = _evolve(acquisition, scaling, elite, seen, breeding, task)
    # Some climbers start where a slight violation hides a large gain, and two start far afield.
    afield = jax.lax.top_k(promise[: _OFFSPRING // 4], 2)[1]
    best = [jax.lax.top_k(score, _CLIMBERS // 2 - 1)[1] for score in (worth, promise)]
    ends, end_worth = _climb(acquisition, scaling, x[jnp.concatenate([*best, afield])], climbing, task)
    return jnp.concatenate([x, ends]), jnp.concatenate([worth, _if_new(end_worth, ends, seen, task)])


def _if_new(worth: Array, x: Array, seen: Array, task: Task) -> Array:
    """The worth, but minus infinity for a point seen before, and finite for any other."""
    return jnp.where(is_new(x, seen, task), jnp.nan_to_num(worth, nan=-1e30, neginf=-1e30), -jnp.inf)


def _offspring(parents: Array, key: Array, task: Task) -> Array:
    """A quarter are random points. The others are parents moved by a difference, and mutated."""
    shape, span = (_OFFSPRING, parents.shape[1]), (task.upper - task.lower)[None, :]
    picks, sizes, anywhere, noise, mutating = uniforms(key, (3, _OFFSPRING), (4, _OFFSPRING, 1), *[shape] * 3)
    own, other, third = parents[below(picks, len(parents))]
    moved = own + jnp.where(
        sizes[0] < 0.5, (1.5 * sizes[1] - 0.5) * (other - own), sizes[1] * (other - third) / 2
    )
    rate = jnp.maximum(sizes[2] ** 2, 1 / shape[1])
    moved += jnp.where(mutating < rate, (2 * noise - 1) * span * 0.003 ** sizes[3], 0)
    moved = task.with_discrete_parts(moved.astype(parents.dtype), own, other, key, share=0.25)
    anywhere = task.lower[None, :] + span * jnp.where(sizes[0] < 0.5, anywhere, 2 * anywhere - 0.5)
    x = jnp.where(np.arange(_OFFSPRING)[:, None] < _OFFSPRING // 4, anywhere.astype(parents.dtype), moved)
    return rounded(jnp.clip(x, task.lower[None, :], task.upper[None, :]), task)


def _evolve(
    acquisition: Acquisition, scaling: Scaling, elite: Array, seen: Array, key: Array, task: Task
) -> tuple[Array, Array, Array]:
    """All the offspring, their worth, and their worth if the constraints were less certain."""
    models = acquisition.models
    # Choices and orders cannot be climbed, so they are bred for longer.
    generations = 8 if task.kinds.unordered or task.kinds.permutations else 2

    def generation(carry: tuple[Array, Array], key: Array) -> tuple[tuple[Array, Array], tuple]:
        parents, merit = carry
        x = _offspring(parents, key, task)
        mean, deviation = models.predict(models.copies(scaling.inputs(x, task)))
        gain = acquisition.log_improvement(mean, deviation)
        chances = jax.vmap(models.log_feasibility, (None, 0))(mean, jnp.stack([deviation, deviation + 0.05]))
        worth, promise = _if_new(gain[None, :] + chances, x, seen, task)
        merit, best = jax.lax.top_k(jnp.concatenate([merit, worth]), _PARENTS)
        survivors = jnp.concatenate([parents[:_PARENTS], x])[best]
        return (jnp.tile(survivors, (len(parents) // _PARENTS, 1)), merit), (x, worth, promise)

    start = elite, jnp.full(_PARENTS, -jnp.inf, elite.dtype)
    _, met = jax.lax.scan(generation, start, jax.random.split(key, generations))
    return jax.tree.map(jax.lax.collapse, met, (0,) * 3, (2,) * 3)


def _climb(
    acquisition: Acquisition, scaling: Scaling, x: Array, key: Array, task: Task
) -> tuple[Array, Array]:
    """The best point that each climber reaches, and its worth.

    A step follows the gradient of the expected gain, projected on the linearised constraints. Each
    variable has a move limit, which grows while it keeps its direction and shrinks when it turns.
    """
    models, span = acquisition.models, (task.upper - task.lower)[None, :]
    objectives, is_two_sided = models.objectives, jnp.isfinite(models.lowest)
    (draws,) = uniforms(key, (1, len(x)))
    margin = jnp.where(is_two_sided, 0, 3 * draws.astype(x.dtype))  # in deviations; the worth decides
    climbable = np.ones((1, x.shape[1]), bool)
    climbable[:, list(task.kinds.unordered)] = False
    for first, size in task.kinds.permutations:
        climbable[:, first : first + size] = False
    # An equality is aimed at the middle of its band.
    highest = jnp.where(is_two_sided, (models.lowest + models.highest) / 2, models.highest)
    lowest = jnp.where(is_two_sided, highest, -jnp.inf)

    def measure(copies: Array) -> tuple[Array, tuple[Array, ...]]:
        mean, deviation = models.predict(copies)
        gain = acquisition.log_improvement(mean, deviation)
        cautious = mean[objectives:] + margin * deviation[objectives:]
        return gain.sum() + cautious.sum(), (gain + models.log_feasibility(mean, deviation), cautious)

    def step(carry: tuple[Array, ...], number: Array) -> tuple[tuple[Array, ...], None]:
        x, limit, last, best, best_worth = carry
        # Integers climb as real numbers at first. Then they are rounded, and the others adjust to them.
        is_late, whole = number >= _STEPS // 2, rounded(x, task)
        x = jnp.where(is_late, whole, x)
        # Each model reads its own copy of the points, so one backward pass gives all their gradients.
        slopes, (worth, values) = jax.grad(measure, has_aux=True)(models.copies(scaling.inputs(x, task)))
        is_better = (worth > best_worth) & (x == whole).all(1)
        best, best_worth = jnp.where(is_better[:, None], x, best), jnp.where(is_better, worth, best_worth)

        reach = jnp.where(climbable & ~(is_late & task.is_integer[None, :]), limit * span, 0)
        slopes = jnp.where(jnp.isfinite(slopes), slopes, 0) * (reach / scaling.span[None, :])[None]
        unit = jnp.where(reach > 0, reach, 1)
        down = jnp.maximum((task.lower[None, :] - x) / unit, -1)
        up = jnp.minimum((task.upper[None, :] - x) / unit, 1)
        ascent = slopes[:objectives].sum(0)
        is_blocked = jnp.where(ascent > 0, up, -down) <= 0
        size = jnp.abs(jnp.where(is_blocked, 0, ascent)).max(1, keepdims=True)
        pull = jnp.where(
            number < _STEPS - _SETTLING_STEPS - 1, 3, 0
        )  # the last steps only restore feasibility
        target = jnp.clip(pull * ascent / jnp.where(size > 0, size, 1), -30, 30)
        move = _project(target, down, up, slopes[objectives:], lowest - values, highest - values)
        move = jnp.where(jnp.isfinite(move), move, 0)
        limit *= jnp.where(move * last < 0, 0.45, jnp.where(move * last > 0, 1.3, 1))
        x = jnp.clip(x + move * reach, task.lower[None, :], task.upper[None, :])
        return (x, jnp.minimum(limit, 0.3), move, best, best_worth), None

    start: Any = x, jnp.full_like(x, 0.04), jnp.zeros_like(x), x, jnp.full(len(x), -jnp.inf, x.dtype)
    return jax.lax.scan(step, start, jnp.arange(_STEPS))[0][3:]


def _project(target: Array, down: Array, up: Array, slopes: Array, least: Array, most: Array) -> Array:
    """The move between `down` and `up` nearest to `target` with `least <= slopes @ move <= most`.

    It takes accelerated proximal steps on the dual (Beck and Teboulle 2009), which end in a compromise
    where the constraints cannot all be met. `slopes` is (constraints, points, variables).
    """
    norm = jnp.sqrt((slopes**2).sum(-1))
    reach = jnp.abs(slopes).sum(-1)
    matters = (norm > 0) & ((most < reach) | (least > -reach))
    norm = jnp.where(matters, norm, 1)
    slopes = jnp.where(matters[..., None], slopes / norm[..., None], 0)
    least = jnp.where(matters, jnp.minimum(least, reach) / norm, -jnp.inf)
    most = jnp.where(matters, jnp.maximum(most, -reach) / norm, jnp.inf)
    rate = 1 / jnp.maximum(jnp.abs((slopes[:, None] * slopes[None, :]).sum(-1)).sum(1), 1)

    def move_at(multipliers: Array) -> Array:
        return jnp.clip(target - (multipliers[..., None] * slopes).sum(0), down, up)

    def step(carry: tuple[Array, Array], inertia: Array) -> tuple[tuple[Array, Array], None]:
        last, ahead = carry
        values = ahead / rate + (slopes * move_at(ahead)[None]).sum(-1)
        multipliers = rate * (values - jnp.clip(values, least, most))
        return (multipliers, multipliers + inertia * (multipliers - last)), None

    inertias = np.arange(_PROJECTION_STEPS) / (np.arange(_PROJECTION_STEPS) + 3)
    return move_at(jax.lax.scan(step, (jnp.zeros_like(norm),) * 2, jnp.asarray(inertias, target.dtype))[0][0])
