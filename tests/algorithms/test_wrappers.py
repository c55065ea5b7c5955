"""`archive=` and `repair=True` on algorithms that know nothing of them."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import thin_shell
from jax.interpreters.partial_eval import dce_jaxpr

import mocboa_jax as mj
from mocboa_jax.algorithms.base import Algorithm, JacobianRequest, Proposal, SteadyState, Task
from mocboa_jax.algorithms.catalogue import ALGORITHMS, assemble
from mocboa_jax.algorithms.wrappers import Archived, ArchivedState, Repaired, RepairedState
from mocboa_jax.dominance import RELATIONS
from mocboa_jax.problem.evaluation import Sizes

pytestmark = pytest.mark.usefixtures("unoptimised")


def test_nsga2_with_repair_finds_the_front_of_a_thin_shell():
    result = mj.minimize(thin_shell.make(), "nsga2", repair=True, archive=25, **thin_shell.RUNS)
    assert (result.evaluations == 6001).all() and result.jacobians.all()
    for seed in result.seeds:
        thin_shell.assert_on_the_front(result.front(seed=seed), within=0.05)


@dataclass(frozen=True)
class TwoMoves(Algorithm):
    """Agent 0 tries (0.2, 0.2) in the first move; agent 1 tries (0.9, 0.3) in the second."""

    name = "two-moves"
    moves = 2

    def ask(self, state, key, task):
        return Proposal(jnp.array([[0.2, 0.2], [0.9, 0.3]]), jnp.arange(2) == task.move)

    def tell(self, state, trials, task):
        return state.replaced(jnp.isfinite(trials.violation), trials)


LINE = mj.Problem(lambda x: mj.Evaluation(x, h=[x.sum() - 1]), [0, 0], [1, 1])


def test_each_wanted_trial_of_each_move_is_repaired_and_every_step_is_counted():
    result = mj.minimize(LINE, TwoMoves, repair=True, seeds=1, population=2, iterations=3)
    np.testing.assert_allclose(sorted(result.front().x.tolist()), [[0.5, 0.5], [0.8, 0.2]])
    # A linear equality takes one step: a trial, a Jacobian, and the trial again.
    assert result.jacobians.item() == 3 * 2 and result.evaluations.item() == 2 + 3 * 2 * 3


def test_a_budget_that_ends_within_a_repair_is_not_passed():
    result = mj.minimize(LINE, TwoMoves, repair=True, seeds=1, population=2, evaluations=7)
    assert result.evaluations.item() == 7 and result.jacobians.item() == 2
    np.testing.assert_allclose(result.front().x, [[0.5, 0.5]])


@pytest.mark.parametrize("kind", ALGORITHMS.values())
def test_every_algorithm_takes_jacobians_just_where_there_is_repair_and_a_constraint(kind):
    for repair, sizes in ((True, Sizes(2, 0, 0)), (False, Sizes(2, 1, 1)), (True, Sizes(2, 1, 0))):
        algorithm = kind(repair=repair)
        assembled = assemble(algorithm, sizes, 10, 10)
        assert assembled.takes_jacobians(sizes) == (repair and sizes.inequalities > 0)
        assert assembled is algorithm or assembled.takes_jacobians(sizes)


@dataclass(frozen=True)
class Newton(Algorithm):
    """A user's algorithm with two moves, Jacobians, and its own names for the arguments."""

    name = "newton"
    moves = 2

    def takes_jacobians(self, sizes):
        return True

    def ask_jacobian(self, points, job):
        return JacobianRequest(points.x, points.constraints, points.violation > 0)

    def tell_jacobian(self, points, slopes, paid, job):
        return points._replace(x=points.x - 0.25 * slopes[:, 0] * points.constraints)

    def ask(self, points, key, job):
        return points.x

    def tell(self, points, trials, job):
        return trials


@pytest.mark.parametrize(
    ("problem", "algorithm", "repair"),
    [("sphere", "cboa", False), (LINE, Newton, False), (LINE, Newton, True), (LINE, TwoMoves, True)],
)
def test_an_archive_changes_no_count_and_loses_no_point(problem, algorithm, repair):
    options = {"seeds": 1, "iterations": 10, "population": 2 if algorithm is TwoMoves else 10}
    plain, archived = (
        mj.minimize(problem, algorithm, repair=repair, **options, **more) for more in ({}, {"archive": 40})
    )
    assert (plain.evaluations, plain.jacobians) == (archived.evaluations, archived.jacobians)
    assert plain.evaluations == 298 if algorithm == "cboa" else plain.jacobians > 0
    assert len(plain.front()) and {*map(tuple, plain.front().x)} <= {*map(tuple, archived.front().x)}


def search_as_traced(algorithm, sizes, archive):
    """The program of one move, cut to what decides the search: its requests, and the next state."""

    def search_of(state):
        if isinstance(state, RepairedState):
            return state._replace(inner=search_of(state.inner))
        return state.inner if isinstance(state, ArchivedState) else state

    def move(first, box, count, key):
        task = Task(
            *box, box[0] > 0, box[0, 0], sizes, 8, 12, count, count, box[0, 1], key, 1, RELATIONS[:1], count
        )
        run = assemble(algorithm, sizes, 8, 12 if archive else 8)
        first = first if run.takes_jacobians(sizes) else first._replace(constraints=None)
        state, request = run.init(first, task), None
        if run.takes_jacobians(sizes):
            request = run.ask_jacobian(state, task)
            state = run.tell_jacobian(state, request.x[:, None], request.wanted, task)
        asked = run.ask(state, key, task)
        return run.moves, request, asked, search_of(run.conclude(run.tell(state, first, task), task))

    shapes = (8, 2), (8, sizes.objectives), (8,)
    first = mj.Population(*map(np.zeros, shapes), constraints=np.zeros((8, 1)))
    arguments = first, np.zeros((2, 2)), 0, np.zeros(2, np.uint32)
    closed = jax.make_jaxpr(move)(*arguments)
    # As arguments, the constants that only the archive uses are dropped too.
    run = functools.partial(jax.core.eval_jaxpr, closed.jaxpr)
    traced = jax.make_jaxpr(run)(list(closed.consts), *jax.tree.leaves(arguments)).jaxpr
    return str(dce_jaxpr(traced, [True] * len(traced.outvars))[0])


@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize(
    "kind", [kind for kind in (*ALGORITHMS.values(), Newton) if not issubclass(kind, SteadyState)]
)
def test_every_algorithm_searches_by_the_same_program_under_an_archive(kind, repair):
    algorithm, sizes = kind(repair=repair), Sizes(1 if kind.name == "cboa" else 2, 0, 1)
    numbers = {f.name: np.nan for f in dataclasses.fields(kind) if getattr(algorithm, f.name) is None}
    algorithm = dataclasses.replace(algorithm, **numbers)
    if kind.keeps_archive:
        assert assemble(algorithm, sizes, 8, 12) == assemble(algorithm, sizes, 8, 8)
    else:
        assert search_as_traced(algorithm, sizes, True) == search_as_traced(algorithm, sizes, False)


@pytest.mark.quick
def test_what_is_added_to_algorithm_later_is_passed_on(monkeypatch):
    def restart(self, state: Any, task: Task, *, by: int = 1) -> Any:
        return state + by * task.move

    def spread(self, state: Any) -> float:
        return state / 2

    for name, value in {"patience": 0, "restart": restart, "spread": spread}.items():
        monkeypatch.setattr(Algorithm, name, value, raising=False)
    monkeypatch.setattr(TwoMoves, "patience", 7, raising=False)
    wrapped = Repaired(inner=Archived(inner=TwoMoves(repair=True)), steps=2)
    assert (wrapped.patience, wrapped.name, wrapped.moves, wrapped.repair) == (7, "two-moves", 6, True)
    state = RepairedState(ArchivedState(10, "archive"), "best", "latest", "step")
    task = dataclasses.replace(Task(*[None] * 14), move=3)  # the second move of the innermost
    assert wrapped.restart(state, task, by=4) == state._replace(inner=ArchivedState(14, "archive"))
    assert wrapped.spread(state) == 5
