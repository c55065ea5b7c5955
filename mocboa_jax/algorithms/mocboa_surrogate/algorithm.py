"""The algorithm's state, and how it goes from the points told so far to the next one.

There is a Gaussian process for each objective and constraint, and one for whether a call fails. Its
kernel is the sum of a Matérn 5/2 term, a quadratic, and a term of short range for ripples. Each variable
has its own length scale, and a warp that can stretch either end of its range. Of choices and bits the
kernel asks only whether two are equal, and on a log scale it sees the logarithm. The values are modelled
as they are, or under the likeliest of 17 logarithmic maps. The hyperparameters take one gradient step for
every point told, so no proposal waits for a whole fit.

One proposal in eight uses a distant reference point, which extends the front's ends, and one in eight
explores more than usual. While nothing is feasible, the chance of being feasible leads the search. For an
equality, that is the chance of landing within the tolerance.

The search breeds 256 points, or 1,024 if there are choices, bits or permutations, and twelve of them
climb. Integers climb as real numbers and are rounded halfway, after which the other variables adjust. A
point that has been proposed or told before is never the proposal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...arrays.loops import in_any_run
from ...errors import InputError
from ...operators.randomness import below, uniforms
from ...problem.population import WITHOUT_VALUES, Population
from ...selection.archive import empty_archive, update_archive
from ...surrogates.gaussian_process import Training, condition, train, untrained
from ...surrogates.warping import Warp, extent, median
from ..base import Proposal, SteadyState, Task
from ..settings import setting
from .acquisition import Acquisition, Models
from .improvement import undominated_boxes
from .points import Scaling, enumerated, is_inside, is_new, rounded
from .search import search

_MOST_OBJECTIVES = 5
_TRAINING_ROWS = 112
_LATEST = 24  # so many of the last points are in every model
_ELITE = 128
_FAR_SHARE = 0.12  # of the proposals have a distant reference point
_DARING_SHARE, _DARING = 0.12, 2.5  # this share of them explores so many times as much


class State(NamedTuple):
    """Every point told, in order; the best of those inside the box; and each output's hyperparameters."""

    points: Population
    size: Array  # the number told
    archive: Population
    training: Training


@dataclass(frozen=True)
class MocboaSurrogate(SteadyState):
    """Models every objective and constraint, and proposes the point expected to add most hypervolume."""

    name = "mocboa-surrogate"

    exploration: float = setting(0.5, low=0, high=10)
    reference: float = setting(0.2, above=0, high=100)
    model_points: int = setting(256, low=64, high=1024)

    def first_sample(self, variables: int) -> int:
        return min(2 * (variables + 1), variables + 12)

    def check(self, objectives: int) -> None:
        if objectives > _MOST_OBJECTIVES:
            raise InputError(
                f"{self.name} takes at most {_MOST_OBJECTIVES} objectives, and this problem has "
                f"{objectives}; take nsga3 or mocboa-plus"
            )

    def init(self, first: Population, task: Task) -> State:
        first, rows = first._replace(constraints=None), self.most_points
        constraints = jnp.zeros((rows, task.sizes.inequalities + task.sizes.equalities), first.f.dtype)
        points = empty_archive(first, rows)._replace(constraints=constraints)
        training = jax.vmap(lambda _: untrained(first.x.shape[1], first.x.dtype))(_outputs(points)[0])
        return State(points, jnp.int32(0), empty_archive(first, task.archive), training)

    def tell(self, state: State, trials: Population, task: Task) -> State:
        inside = is_inside(trials.x, task)
        x = jnp.where(inside[:, None], rounded(trials.x, task), trials.x)
        # Members come first, so the rows past the capacity are empty and need no comparing.
        used = jax.tree.map(lambda field: field[: task.capacity], state.archive)
        used = update_archive(used, trials._replace(x=x, constraints=None).only(inside))
        archive = jax.tree.map(lambda old, new: old.at[: len(new)].set(new), state.archive, used)
        constraints = state.points.constraints if trials.constraints is None else trials.constraints
        row = trials._replace(x=x, constraints=constraints)
        points = jax.tree.map(lambda old, new: old.at[state.size].set(new[0]), state.points, row)
        count = state.size + 1
        return State(points, count, archive, _trained(state.training, points, count, task))

    def front(self, state: State) -> Population:
        return state.archive

    def resampled(self, state: State, update: Callable[[Population], Population], task: Task) -> State:
        """The archive is found anew, as a point that a lucky one pushed out is never proposed again."""
        points = update(state.points)
        told = jax.tree.map(lambda field: field[: task.capacity], points._replace(constraints=None))
        used = update_archive(empty_archive(told, min(task.archive, task.capacity)), told)
        archive = jax.tree.map(lambda old, new: old.at[: len(new)].set(new), state.archive, used)
        return state._replace(points=points, archive=archive)

    def ask(self, state: State, key: Array, task: Task) -> Proposal:
        points, told, awaited = _rows(state, task)
        drawing, searching = jax.random.split(key)
        scaling = Scaling.around(points.x, told, task)
        inputs, has_values = scaling.inputs(points.x, task), told & (points.violation < WITHOUT_VALUES)
        eligible = has_values & is_inside(points.x, task)
        on_front = _undominated(points.f, eligible & (points.violation == 0))

        models = self._models(state, points, inputs, told, awaited, on_front, task)
        predicted = models.objective_values(models.means(inputs, slice(models.objectives))).T
        is_believed = awaited
        if task.pending is not None:
            limited = models.means(
                scaling.inputs(rounded(task.pending.x, task), task), slice(models.objectives, None)
            )
            holds = ((limited <= models.highest) & (limited >= models.lowest)).all(0)
            is_believed &= holds[_pending_rows(state, task)]
        # An awaited point joins the front as predicted. A point on it counts as no worse than predicted,
        # or a model that smooths would promise a gain right beside it.
        f = jnp.where(awaited[:, None], predicted, jnp.fmin(points.f, predicted))
        believed = _undominated(f, on_front | (is_believed & jnp.isfinite(f).all(1)))

        ideal, span = jax.vmap(_frame, (1, None, None))(f, believed, has_values)
        picks, (stretch, daring) = uniforms(drawing, (_ELITE,), (2,))
        f = (f - ideal[None, :]) / span[None, :]
        # Now and then the reference lies as far out as any point, or a distant part of the front would
        # count for nothing and never be sought.
        worst = jnp.where(has_values[:, None], f, 0).max(0)
        beyond = jnp.where(stretch < _FAR_SHARE, jnp.clip(worst, 2, 30), 0) + self.reference
        boxes = undominated_boxes(f, believed, jnp.full_like(span, -3), 1 + beyond)
        acquisition = Acquisition(
            models, boxes, ideal, span, self.exploration * jnp.where(daring < _DARING_SHARE, _DARING, 1)
        )

        # The parents are the front, filled up with the least violated points.
        order = jnp.argsort(jnp.where(on_front, -1, jnp.where(eligible, points.violation, jnp.inf)))
        elite = points.x[order[below(picks, jnp.clip(on_front.sum(), 4, None))]]
        seen = jnp.where((told | awaited)[:, None], points.x, jnp.nan)
        x, worth = search(acquisition, scaling, elite, seen, searching, task)
        best = jnp.argmax(worth)
        return _or_any_new(Proposal(x[best][None], worth[best][None] > -jnp.inf), seen, task)

    def _models(
        self,
        state: State,
        points: Population,
        inputs: Array,
        told: Array,
        awaited: Array,
        on_front: Array,
        task: Task,
    ) -> Models:
        """The processes, conditioned on at most `model_points` of the told and awaited rows."""
        rows = jnp.arange(min(self.model_points, task.capacity))
        if task.capacity > self.model_points:
            is_latest = told & (jnp.arange(len(told)) >= state.size - _LATEST)
            is_kept = is_latest | (awaited & (jnp.cumsum(awaited) <= self.model_points // 4))
            rows = _spread_rows(inputs, jnp.where(on_front, 4.0, told), is_kept, self.model_points)
        values, counts = _outputs(points.take(rows))
        unordered = task.kinds.unordered
        posteriors = jax.lax.map(
            lambda one: condition(one[0], inputs[rows], one[1], one[2], awaited[rows], unordered),
            (jax.vmap(Training.best)(state.training), values, counts & told[rows][None, :]),
        )
        objectives, inequalities, equalities = task.sizes
        is_equality = np.repeat([False, True, False], [inequalities, equalities, 1])
        band = jnp.where(is_equality, task.tolerance, 0).astype(inputs.dtype)
        warps = jax.tree.map(lambda field: field[objectives:], posteriors.warp)
        lowest, highest = jax.vmap(Warp.apply)(warps, jnp.stack([-band, band], axis=1)).T
        # A constraint that has always had one value, at which it holds, is taken to hold everywhere.
        is_idle = ~posteriors.varies[objectives:] & (lowest * is_equality <= 0) & (highest >= 0)
        lowest = jnp.where(is_equality & ~is_idle, lowest, -jnp.inf)
        return Models(
            posteriors, objectives, unordered, lowest[:, None], jnp.where(is_idle, jnp.inf, highest)[:, None]
        )


def _outputs(points: Population) -> tuple[Array, Array]:
    """What is modelled, (outputs, points), and which of those values exist.

    The last output marks a failure, and crosses 0 nearer to the calls that succeeded.
    """
    assert points.constraints is not None
    has_values = points.violation < WITHOUT_VALUES
    values = jnp.column_stack([points.f, points.constraints, jnp.where(has_values, -1, 2)]).T
    exists = (has_values[None, :] & jnp.isfinite(values)).at[-1].set(True)
    return jnp.where(exists, values, 0), exists


def _rows(state: State, task: Task) -> tuple[Population, Array, Array]:
    """`task.capacity` rows: the told points and then the awaited ones, with a mask of each."""
    points, place = (
        jax.tree.map(lambda field: field[: task.capacity], state.points),
        jnp.arange(task.capacity),
    )
    told = place < state.size
    if task.pending is None:
        return points, told, jnp.zeros_like(told)
    awaited = ~told & (place < state.size + task.pending.wanted.sum())
    x = rounded(task.pending.x, task)[_pending_rows(state, task)]
    return points._replace(x=jnp.where(awaited[:, None], x, points.x)), told, awaited


def _pending_rows(state: State, task: Task) -> Array:
    """For each awaited row of `_rows`, its row in `task.pending`."""
    assert task.pending is not None
    return jnp.searchsorted(jnp.cumsum(task.pending.wanted), jnp.arange(task.capacity) - state.size + 1)


def _trained(training: Training, points: Population, count: Array, task: Task) -> Training:
    """The hyperparameters after one more step, on the latest points and a sample of the others.

    A step for every point told costs far less than a fit for every proposal, and keeps up with it.
    """
    place = jnp.arange(len(points.x))
    told = place < count
    (lots,) = uniforms(jnp.stack([count, count]).astype(np.uint32), place.shape)
    lots = jnp.where(told, lots + (place >= count - _LATEST // 3), -1).astype(np.float32)
    rows = jax.lax.top_k(lots, min(_TRAINING_ROWS, task.capacity))[1]
    sample = points.take(rows)
    inputs, (values, exists) = Scaling.around(points.x, told, task).inputs(sample.x, task), _outputs(sample)
    return jax.lax.map(
        lambda one: train(one[0], inputs, one[1], one[2], task.kinds.unordered),
        (training, values, exists & told[rows][None, :]),
    )


def _undominated(f: Array, mask: Array) -> Array:
    """The rows in `mask` that no other dominates. Of equal rows, only the first is kept."""
    no_worse, better = mask[:, None], jnp.tri(len(f), k=-1, dtype=bool).T
    for column in f.T:
        no_worse &= column[:, None] <= column[None, :]
        better |= column[:, None] < column[None, :]
    return mask & ~(no_worse & better).any(0)


def _frame(y: Array, on_front: Array, has_values: Array) -> tuple[Array, Array]:
    """An objective's best value on the front, and its range there, widened while the front is small."""
    ideal, nadir = extent(y, jnp.where(on_front.any(), on_front, has_values))
    typical = median(jnp.abs(y - ideal), has_values & (y != ideal)) / jnp.maximum(on_front.sum(), 1)
    span = jnp.maximum(nadir - ideal, typical)
    return ideal, jnp.where(span > 0, span, jnp.maximum(jnp.abs(ideal), 1))


def _spread_rows(inputs: Array, weight: Array, is_kept: Array, count: int) -> Array:
    """`count` rows in order: the kept ones, then each time the farthest from those taken, by its weight."""

    def take(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        taken, distance = carry
        row = jnp.argmax(jnp.where(taken, -1, jnp.where(is_kept, jnp.inf, weight * (distance + 1e-12))))
        return taken.at[row].set(True), jnp.minimum(distance, ((inputs.T - inputs[row][:, None]) ** 2).sum(0))

    start = jnp.zeros_like(is_kept), jnp.full(len(inputs), inputs.shape[1], inputs.dtype)
    return jnp.nonzero(jax.lax.fori_loop(0, count, take, start)[0], size=count)[0]


def _or_any_new(proposal: Proposal, seen: Array, task: Task) -> Proposal:
    """If the search met no new point, count through the space for one."""

    def count_through() -> Proposal:
        x = enumerated(len(seen) + 1, task)
        new = is_new(x, seen, task)
        return Proposal(
            jnp.where(proposal.wanted[:, None], proposal.x, x[jnp.argmax(new)][None]),
            proposal.wanted | new.any(),
        )

    return jax.lax.cond(in_any_run(~proposal.wanted[0]), count_through, lambda: proposal)
