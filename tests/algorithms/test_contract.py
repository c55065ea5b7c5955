"""What every algorithm promises. The problems differ in their data alone, so they share a compilation."""

import jax.numpy as jnp
import numpy as np
import pytest
from definitions import pareto_dominates

import mocboa_jax as mj
from mocboa_jax.algorithms.catalogue import ALGORITHMS
from mocboa_jax.indicators.scores import volume_below

pytestmark = pytest.mark.usefixtures("unoptimised")

LOWER, UPPER = np.array([0, -1, 0.5, 2]), np.array([2, 3, 4, 2])  # a whole variable, two free, one fixed
POPULATION, BUDGET = 9, 1003  # no whole number of iterations
SEEDS = [0, 7]


def two_objectives(x, data):
    """A point outside the box, or one whose first variable is not whole, fails."""
    whole, along, depth, _ = x
    valid = jnp.all((x >= LOWER) & (x <= UPPER)) & (whole == jnp.round(whole)) & (along <= data["fails_past"])
    smooth = data["smooth"] * (jnp.array([along, -along]) + (depth - 1) ** 2)
    f = jnp.array([whole, 2 - whole]) + smooth
    return mj.Evaluation(f=jnp.where(valid, f, jnp.nan), g=[data["least_depth"] - depth])


def one_objective(x, data):
    f, g, _ = two_objectives(x, data)
    return mj.Evaluation(f=f.sum(), g=g)


@pytest.fixture(params=ALGORITHMS)
def name(request):
    return request.param


def problem_for(name, smooth=1.0, least_depth=2.0, fails_past=9.0):
    data = {"smooth": smooth, "least_depth": least_depth, "fails_past": fails_past}
    return mj.Problem(
        one_objective if name == "cboa" else two_objectives, LOWER, UPPER, integer=[0], data=data
    )


def budget_of(name):
    return 40 if name == "mocboa-surrogate" else BUDGET


def run(name, problem, **options):
    return mj.minimize(
        problem, name, **{"seeds": SEEDS, "population": POPULATION, "evaluations": budget_of(name)} | options
    )


def fronts(result):
    return [result.front(variant, seed) for variant in result.variants for seed in result.seeds]


def check_fronts(problem, result, tolerance=1e-12):
    """Every returned point, evaluated afresh, is in bounds, feasible, distinct and non-dominated."""
    for front in fronts(result):
        assert len(front.x) and (front.x >= LOWER).all() and (front.x <= UPPER).all()
        assert (front.x[:, 0] % 1 == 0).all()
        for x, f in zip(front.x, front.f, strict=True):
            afresh = problem.evaluate(x.astype(float))
            np.testing.assert_allclose(afresh.f, f, rtol=tolerance, atol=tolerance)
            assert afresh.g[0] <= 0
        points = front.f.tolist()
        assert len(np.unique(front.f, axis=0)) == len(points)
        assert not any(pareto_dominates(a, b) for a in points for b in points)


def test_the_front_is_sound_and_the_budget_is_spent_exactly(name):
    problem = problem_for(name)
    result = run(name, problem)
    check_fronts(problem, result)
    assert (result.evaluations == budget_of(name)).all()
    assert not result.failures.any()


def test_the_search_improves_on_its_first_population(name):
    def volumes(evaluations):
        f = run(name, problem_for(name), evaluations=evaluations).f[0]
        return np.array([volume_below(points, [20] * f.shape[-1]) for points in f])

    assert (volumes(budget_of(name)) > volumes(POPULATION)).all()


def test_a_budget_of_one_population_returns_the_best_of_it(name):
    problem = problem_for(name)
    result = run(name, problem, evaluations=POPULATION, initial=[[1, 0, 2, 2]])
    check_fronts(problem, result)
    assert (result.evaluations == POPULATION).all()
    assert (np.nanmin(result.f[0].sum(-1), axis=-1) == 4).all()


def test_a_run_depends_on_its_seed_and_not_on_its_place(name):
    forward, backward = (run(name, problem_for(name), seeds=seeds) for seeds in (SEEDS, SEEDS[::-1]))
    np.testing.assert_array_equal(forward.x, backward.x[:, ::-1])
    assert not np.array_equal(forward.x[:, 0], forward.x[:, 1], equal_nan=True)


def test_few_distinct_points_are_each_returned_once(name):
    result = run(name, problem_for(name, smooth=0.0))
    expected = [[2]] if name == "cboa" else [[0, 2], [1, 1], [2, 0]]
    for seed in SEEDS:
        assert sorted(result.front(result.variants[0], seed).f.tolist()) == expected


def test_failed_evaluations_never_reach_a_front(name):
    problem = problem_for(name, fails_past=0.0)
    result = run(name, problem)
    check_fronts(problem, result)
    assert result.failures.all()


def test_with_every_evaluation_failed_the_front_is_empty(name):
    with pytest.warns(UserWarning, match="every evaluation"):
        result = run(name, problem_for(name, fails_past=-9.0))
    assert not any(len(front.x) for front in fronts(result))


def test_with_nothing_feasible_the_violation_is_brought_down(name):
    result = run(name, problem_for(name, least_depth=5.0))
    assert not result.feasible.any() and not any(len(front.x) for front in fronts(result))
    np.testing.assert_allclose(result.least_violation, 1, atol=0.02)


def test_float32_with_the_smallest_odd_population_and_an_archive_of_another_size(name):
    problem = problem_for(name)
    result = run(
        name, problem, dtype="float32", population=ALGORITHMS[name].minimum_population | 1, archive=12
    )
    check_fronts(problem, result, tolerance=1e-5)
    assert result.x.shape[2] == 12 and (result.evaluations == budget_of(name)).all()


def test_a_population_below_the_minimum_is_refused(name):
    least = ALGORITHMS[name].minimum_population
    message = f"{name} needs a population of at least {least}" if least > 1 else "population .* from 1 to"
    with pytest.raises(mj.InputError, match=message):
        run(name, problem_for(name), population=least - 1)
