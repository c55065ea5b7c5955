"""The restarts of mocboa-plus: an evolution strategy that takes one point to the front, beside the agents.

It is the MA-ES of Beyer and Sendhoff (2017), which learns the shape of its samples without decomposing a
matrix. Here it learns from the worst samples too, and a violation below a shrinking threshold counts as none.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...arrays.fusion import stage
from ...arrays.pairs import count_below, sum_over_others
from ...arrays.picking import pick
from ...operators.randomness import below, uniforms
from ...problem.population import Population, choose
from ..base import Task

_STREAM = 3000  # clear of the streams of the other moves
_FIRST_SIZE, _MOST_SIZE = 0.2, 0.3  # in ranges of a variable
_SIZE_DECADES = 1.5  # a later start is up to this much smaller, to search near the front as well
# Samples that stay wide at first see past small local optima.
_WIDE_TURNS, _WIDE = 5, 0.6  # for each variable, and of the first size
_SHRINKING = 0.945  # of the threshold, in each turn with half of the samples within it
# A start has this share of the budget that is left. Over that time, the limits of its threshold and of its
# size fall by so many decades, or it could slide along the constraints for ever without meeting them.
_DEADLINE, _THRESHOLD_DECADES, _LIMIT_DECADES = 0.64, 11, 3.3
# A start ends once its best samples have often differed by less than these shares: of the front's range, of
# their distance behind the archive, or of their violation.
_FLAT, _HOPELESS, _STUCK = 0.008, 0.02, 1e-4
_FLAT_TURNS = 10
_OFF_DIAGONAL = 0.7
# In a run of fewer iterations than these, and so many more for each variable, a start would take too much.
_LEAST_ITERATIONS, _ITERATIONS_A_VARIABLE = 300, 40
_PATIENCE = 300  # iterations in which no student gains
_LAST_START = 0.8  # of the budget
_FAR = 1e15  # its square is finite in float32


class Start(NamedTuple):
    """One run of the strategy. Checkpoints store these fields, and those of `Restarts`, by their names."""

    mean: Array  # before `_into_box`
    shape: Array  # a sample is the mean, plus this matrix times a draw of unit variance
    path: Array  # a running sum of the mean's steps, in the coordinates of the draws
    ideal: Array  # the least of each objective, feasible or not
    units: Array  # of the objectives
    threshold: Array
    first_threshold: Array  # the median violation of the first samples
    first_size: Array
    first_progress: Array
    age: Array  # in turns
    flat_turns: Array


class Restarts(NamedTuple):
    start: Start  # the latest
    is_active: Array
    is_turn: Array  # whether the next iteration is the strategy's
    owed: Array  # the sum of its shares of the iterations, less the turns that it has had
    turns: Array  # of all starts
    stalled: Array  # the iterations since a student last gained, or since the last start ended


def no_restarts(first: Population) -> Restarts:
    x, zero, none = jnp.zeros_like(first.x[0]), jnp.zeros((), first.x.dtype), jnp.zeros((), np.int32)
    ones = jnp.ones_like(first.f[0])
    start = Start(x, jnp.outer(x, x), x, ones, ones, zero, zero, zero, zero, none, none)
    return Restarts(start, none > 0, none > 0, zero, none, none)


def with_next_start(
    restarts: Restarts, agents: Population, archive: Population, share: Any, at_once: bool, task: Task
) -> Restarts:
    """Start if the students have stalled, or `at_once` for the first time, and decide the next turn."""
    is_first = restarts.turns == 0
    is_long = task.iteration >= (_LEAST_ITERATIONS + _ITERATIONS_A_VARIABLE * len(task.lower)) * task.progress
    is_due = (at_once & is_first) | (restarts.stalled > _PATIENCE)
    has_time = is_long & (task.progress > 0) & (task.progress < _LAST_START)
    starts = ~restarts.is_active & is_due & has_time & (share > 0) & _free_variables(task).any()
    start = choose(starts, _new_start(agents, archive, is_first, task), restarts.start)
    restarts = restarts._replace(start=start, is_active=restarts.is_active | starts)
    owed = restarts.owed + jnp.where(restarts.is_active, share, 0)
    is_turn = restarts.is_active & (owed >= 1)
    return restarts._replace(is_turn=is_turn, owed=jnp.where(is_turn, owed - 1, owed))


@stage("restarts")
def samples(restarts: Restarts, task: Task) -> Array:
    return _into_box(restarts.start.mean[None, :] + _times(_draws(task), restarts.start.shape.T), task)


@stage("restarts")
def after_turn(
    restarts: Restarts, trials: Population, archive: Population, ideal: Array, span: Array, task: Task
) -> Restarts:
    """Move toward the better of the `samples`, and end the start once they hardly differ.

    `ideal` is the least of each objective that the agents have seen, and `span` the range of their front.
    """
    start, count, violation = restarts.start, task.population, trials.violation
    spent = jnp.maximum(task.progress - start.first_progress, 0)  # a larger budget turns the clock back
    elapsed = spent / (_DEADLINE * (1 - start.first_progress))
    start = _with_threshold(start, violation, elapsed)
    start = start._replace(ideal=jnp.minimum(jnp.minimum(start.ideal, ideal), trials.f.min(0)))
    cost, excess = _cost(trials, start), jnp.maximum(violation, start.threshold)
    rank = sum_over_others(_is_ahead, (excess, cost, jnp.arange(count, dtype=np.int32)))
    start = _within_limits(_adapted(start, _draws(task), rank), elapsed)

    def at(values: Array, place: int) -> Array:
        return jnp.where(rank == place, values, 0).sum()

    best, quartile = at(cost, 0), count // 4
    behind = best - _cost(archive, start).min()
    is_flat = at(cost, quartile) - best <= jnp.maximum(_FLAT * (span / start.units).sum(), _HOPELESS * behind)
    is_stuck = ~(at(violation, quartile) > (1 + _STUCK) * violation.min())
    is_within = at(excess, quartile) == start.threshold
    has_converged = jnp.where(is_within, is_flat & (violation == 0).any(), is_stuck)
    is_tiny = ~(jnp.abs(start.shape).max() > float(jnp.finfo(cost.dtype).eps) ** 0.6)
    flat_turns = start.flat_turns + (has_converged | is_tiny).astype(np.int32)
    return restarts._replace(
        start=start._replace(age=start.age + 1, flat_turns=flat_turns),
        is_active=(flat_turns <= _FLAT_TURNS) & (elapsed < 1),
        turns=restarts.turns + 1,
        stalled=jnp.zeros_like(restarts.stalled),
    )


def _new_start(agents: Population, archive: Population, is_first: Array, task: Task) -> Start:
    """Start from a member of the archive: first for the middle of the front, and then for any part."""
    (member, size), weights = uniforms(task.key, (2,), (task.sizes.objectives,), stream=_STREAM + 1)
    members = jnp.maximum(jnp.isfinite(archive.violation).sum(dtype=np.int32), 1)
    mean, none = _out_of_box(pick(archive.x, below(member, members)), task), jnp.zeros((), np.int32)
    size = (_FIRST_SIZE * jnp.where(is_first, 1, 10 ** (-_SIZE_DECADES * size))).astype(mean.dtype)
    # The archive's range would not do: while it is far from the front, an objective may span nearly nothing.
    ideal = jnp.minimum(archive.f.min(0), agents.f.min(0))
    units = jax.vmap(_quantile, (1, None))(agents.f, 0.75) - ideal
    units = jnp.where((units > 0) & jnp.isfinite(units), units, 1) / jnp.where(is_first, 1, weights)
    shape, zero = jnp.diag(jnp.where(_free_variables(task), size, 0)), jnp.zeros_like(size)
    progress = task.progress.astype(mean.dtype)
    return Start(mean, shape, jnp.zeros_like(mean), ideal, units, zero, zero, size, progress, none, none)


def _with_threshold(start: Start, violation: Array, elapsed: Array) -> Start:
    first = jnp.where(start.age == 0, _quantile(violation, 0.5), start.first_threshold)
    threshold = jnp.where(start.age == 0, first, start.threshold)
    threshold *= jnp.where(2 * (violation <= threshold).sum(dtype=np.int32) > len(violation), _SHRINKING, 1)
    limit = first * 10 ** (-_THRESHOLD_DECADES * elapsed**2)
    return start._replace(threshold=jnp.minimum(threshold, limit.astype(first.dtype)), first_threshold=first)


def _within_limits(start: Start, elapsed: Array) -> Start:
    """Keep the samples wide at first, and the spread of each variable under a falling limit."""
    sizes = jnp.sqrt((start.shape**2).sum(1, keepdims=True))
    usual = jnp.sqrt((sizes**2).sum() / jnp.maximum((sizes > 0).sum(dtype=sizes.dtype), 1))
    least = jnp.where(start.age < _WIDE_TURNS * len(sizes), _WIDE * start.first_size, 0)
    most = (_MOST_SIZE * 10 ** (-_LIMIT_DECADES * elapsed)).astype(sizes.dtype)
    factors = jnp.minimum(jnp.where((usual < least) & (usual > 0), least / usual, 1), most / sizes)
    return start._replace(shape=start.shape * factors)


def _adapted(start: Start, draws: Array, rank: Array) -> Start:
    """Update the mean, the path and the shape, at the rates of Beyer and Sendhoff."""
    count, size = draws.shape
    weights = np.maximum(np.log(count // 2 + 0.5) - np.log(np.arange(count) + 1), 0)
    weights /= weights.sum()
    parents = float(1 / (weights**2).sum())  # their effective number
    path_rate, rank_one = (parents + 2) / (size + parents + 5), 2 / ((size + 1.3) ** 2 + parents)
    rank_many = min(0.5, 2 * (parents - 2 + 1 / parents) / ((size + 2) ** 2 + parents))
    best, both = (pick(jnp.asarray(one, draws.dtype), rank) for one in (weights, weights - weights[::-1]))

    step = (best[:, None] * draws).sum(0)
    path = (1 - path_rate) * start.path + (parents * path_rate * (2 - path_rate)) ** 0.5 * step
    change = rank_one * (jnp.outer(path, path) - np.eye(size, dtype=draws.dtype))
    change += rank_many * _times(draws.T, both[:, None] * draws)
    growth = jnp.exp(jnp.minimum(path_rate / 2 * ((path**2).mean() - 1), 1))
    shape = growth * (start.shape + _times(start.shape, change) / 2)
    return start._replace(mean=start.mean + (start.shape * step[None, :]).sum(1), shape=shape, path=path)


def _cost(points: Population, start: Start) -> Array:
    """Measure the distance from the ideal point, with more weight on what lies off the diagonal.

    A weighted sum would lead to an end of a concave front, and Tchebycheff's ridge is slow to follow.
    """
    z = jnp.minimum((points.f - start.ideal[None, :]) / start.units[None, :], _FAR)
    squared = (z**2).sum(1) + _OFF_DIAGONAL * ((z - z.mean(1, keepdims=True)) ** 2).sum(1)
    return jnp.where(jnp.isfinite(points.violation), jnp.sqrt(squared), jnp.inf)


def _is_ahead(other: tuple, own: tuple) -> Array:
    by_cost = jnp.where(other[1] == own[1], other[2] < own[2], other[1] < own[1])
    return jnp.where(other[0] == own[0], by_cost, other[0] < own[0]).astype(np.int32)


def _quantile(values: Array, share: float) -> Array:
    """Take the largest finite value with at most this share of the values below it, or 0 if there is none."""
    is_low = jnp.isfinite(values) & (count_below(values) <= int(share * len(values)))
    return jnp.where(is_low.any(), jnp.where(is_low, values, -jnp.inf).max(), 0)


def _free_variables(task: Task) -> Array:
    """Choices, bits and permutations have no direction to learn, and stay as they were at the start."""
    held = [
        *task.kinds.unordered,
        *(start + k for start, size in task.kinds.permutations for k in range(size)),
    ]
    return (task.upper > task.lower) & ~np.isin(np.arange(len(task.lower)), held)


def _draws(task: Task) -> Array:
    """Uniform numbers serve as well as normal ones, and are cheaper."""
    (uniform,) = uniforms(task.key, (task.population, len(task.lower)), stream=_STREAM)
    return (uniform.astype(task.lower.dtype) - 0.5) * 12**0.5


def _times(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


def _into_box(y: Array, task: Task) -> Array:
    """Fold all of space smoothly into the box, so that an optimum on a bound is like any other."""
    t = jnp.abs(y - 2 * jnp.round(y / 2))
    return task.lower[None, :] + (task.upper - task.lower)[None, :] * (t * t * (3 - 2 * t))


def _out_of_box(x: Array, task: Task) -> Array:
    share = (x - task.lower) / jnp.where(task.upper > task.lower, task.upper - task.lower, 1)
    return 0.5 - jnp.sin(jnp.arcsin(jnp.clip(1 - 2 * share, -1, 1)) / 3)
