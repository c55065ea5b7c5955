import definitions
import jax
import moocore
import numpy as np
import pytest
from point_sets import SHAPES, hard_sets, quickly

from mocboa_jax import crowding_distance
from mocboa_jax.errors import InputError
from mocboa_jax.problem.population import total_violation
from mocboa_jax.selection.sorting import MAX_POINTS, non_dominated_sort

pytestmark = pytest.mark.usefixtures("unoptimised")


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_ranks_follow_the_definition(shape, platform):
    f, violation = hard_sets(*shape)
    expected = list(map(definitions.ranks, f.tolist(), violation.tolist()))
    assert quickly(jax.vmap(non_dominated_sort), f, violation).tolist() == expected


@pytest.mark.quick
def test_a_failed_evaluation_ranks_last():
    assert non_dominated_sort([[1, 2], [2, 1], [np.nan, 0], [3, 3]]).tolist() == [0, 0, 2, 1]


def test_a_failed_constraint_ranks_behind_a_violated_one():
    violation = quickly(total_violation, np.array([[np.nan], [10], [-1], [0]]), np.zeros((4, 0)), 1e-4)
    assert non_dominated_sort([[0, 0], [1, 1], [2, 2], [3, 3]], violation).tolist() == [3, 2, 0, 1]


def test_equalities_hold_within_their_tolerance():
    violation = quickly(total_violation, np.zeros((3, 0)), np.array([[5e-5], [-5e-5], [-3e-4]]), 1e-4)
    np.testing.assert_allclose(violation, [0, 0, 2e-4], rtol=1e-12)


def test_a_negative_violation_is_feasible():
    assert non_dominated_sort([[1, 1], [2, 2], [3, 3], [4, 4]], [0, -1, -2, 0]).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("x64", [False, True])
def test_float64_input_keeps_its_precision(x64):
    with jax.enable_x64(x64):
        assert non_dominated_sort(np.array([[1, 1], [1 + 1e-10, 1]])).tolist() == [0, 1]
        assert non_dominated_sort(np.array([[1.0, 1], [2, 2]]), np.array([1e-60, 0])).tolist() == [1, 0]


def test_each_level_of_violation_is_a_front():
    rng = np.random.default_rng(0)
    levels = rng.permutation(2000)
    np.testing.assert_array_equal(non_dominated_sort(rng.random((2000, 2)), levels + 1.0), levels)


def test_no_point_and_one_point():
    assert non_dominated_sort([]).shape == (0,)
    assert non_dominated_sort([[3]]).tolist() == [0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2],), r"shape \(2,\); expected \(points, objectives\)"),
        (([[1, 2], [3]],), "unequal length"),
        (([["a", "b"]],), "array of numbers"),
        (([[1, 2]], [0, 0]), r"violation has shape \(2,\)"),
        ((np.zeros((MAX_POINTS + 1, 2)),), "the limit is"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        non_dominated_sort(*arguments)


def test_a_set_of_many_words_agrees_with_moocore():
    f = np.random.default_rng(0).random((700, 3))
    ranks = moocore.pareto_rank(f)
    np.testing.assert_array_equal(non_dominated_sort(f), ranks - ranks.min())
    np.testing.assert_allclose(crowding_distance(f), definitions.crowding(f.tolist()), rtol=1e-12)
