"""`repair=True` on algorithms that know nothing of it."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
import thin_shell

import mocboa_jax as mj
from mocboa_jax.algorithms.base import Algorithm, Proposal
from mocboa_jax.algorithms.catalogue import ALGORITHMS, assemble
from mocboa_jax.problem.evaluation import Sizes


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
