"""The repair step, against NumPy's pseudo-inverse and cases solved by hand."""

import jax
import numpy as np
import pytest

from mocboa_jax.arrays.least_norm import least_norm_solution
from mocboa_jax.operators.repair import Region, repair_steps

solve = jax.jit(
    lambda matrix, target: least_norm_solution(matrix, target, *map(jax.numpy.ones, matrix.shape))
)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@jax.jit
def _step(upper, is_integer, *arrays):
    return repair_steps(Region(0 * upper, upper, is_integer, 2), *(array[None] for array in arrays))


def step(x, rows, values, upper=(1, 1, 1), is_integer=(0, 0, 0), aim=0.0, overshoot=0.0):
    """Two inequalities and then one equality, in three variables."""
    arrays = (np.array(given, float) for given in (x, values, rows, [aim], overshoot))
    x, moved = _step(np.array(upper, float), np.array(is_integer, bool), *arrays)
    return np.asarray(x[0]), bool(moved[0])


NONE = [0, 0, 0]


@pytest.mark.parametrize("shape", [(2, 5), (9, 6), (66, 70)])
def test_the_solution_is_the_pseudo_inverse_s_also_for_zero_and_repeated_rows(shape, platform):
    random = np.random.default_rng(0)
    matrix = random.normal(size=shape) / shape[1]
    target = random.normal(size=shape[0])
    np.testing.assert_allclose(solve(matrix, target), np.linalg.pinv(matrix) @ target, rtol=1e-5, atol=1e-5)
    for factor in (0, 1):
        matrix[1], target[1] = factor * matrix[0], factor * target[0]
        np.testing.assert_allclose(
            solve(matrix, target), np.linalg.pinv(matrix) @ target, rtol=1e-5, atol=1e-5
        )


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_an_equality_of_any_scale_is_met_by_the_shortest_step_in_the_unit_cube(scale, platform):
    rows = [NONE, NONE, [scale, scale / 100, 0]]
    x, moved = step([0.5, 50, 0.5], rows, [-1, -1, 0.3 * scale], upper=[1, 100, 1], aim=0.1 * scale)
    assert moved
    np.testing.assert_allclose(x, [0.4, 40, 0.5])


def test_only_a_broken_inequality_is_solved_for_and_it_ends_inside(platform):
    rows = [[1, 0, 0], [0, 1, 0], NONE]
    x, _ = step([0.5] * 3, rows, [0.2, -0.1, 0], overshoot=0.5)
    np.testing.assert_allclose(x, [0.2, 0.5, 0.5])


def test_an_inequality_that_the_step_would_break_is_taken_in(platform):
    x, _ = step([0.5] * 3, [[1, 1, 0], [0, -1, 0], NONE], [0.4, -0.05, 0])
    np.testing.assert_allclose(x, [0.15, 0.45, 0.5])


def test_a_variable_that_reaches_its_bound_stays_and_the_others_make_up_for_it(platform):
    x, _ = step([0.05, 0.8, 0.8], [NONE, NONE, [1, 1, 1]], [-1, -1, 0.65])
    np.testing.assert_allclose(x, [0, 0.5, 0.5])


def test_integer_and_fixed_variables_stay(platform):
    x, _ = step([1, 0, 0.8], [NONE, NONE, [1, 1, 1]], [-1, -1, 0.3], upper=[3, 0, 1], is_integer=[1, 0, 0])
    assert x[:2].tolist() == [1, 0] and x[2] == pytest.approx(0.5)


@pytest.mark.parametrize("slope", [0, np.nan, np.inf])
def test_a_useless_jacobian_leaves_the_point_as_it_was(slope, platform):
    x, moved = step([0.5] * 3, np.full((3, 3), slope), [1, 1, 1])
    assert not moved and x.tolist() == [0.5] * 3


def test_nan_in_a_satisfied_inequality_does_not_spoil_the_step(platform):
    x, _ = step([0.5] * 3, [[np.nan] * 3, NONE, [1, 0, 0]], [-1, -1, 0.1])
    np.testing.assert_allclose(x, [0.4, 0.5, 0.5])
