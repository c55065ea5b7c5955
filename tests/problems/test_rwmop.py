import collections
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from mocboa_problems.rwmop import SUITE, published_results
from mocboa_problems.rwmop.power_electronics import cos_degrees
from point_sets import quickly

import mocboa_jax as mj

pytestmark = pytest.mark.usefixtures("unoptimised")

REFERENCE = json.loads(Path(__file__).with_name("rwmop_reference.json").read_text())["entries"]


@pytest.mark.parametrize("number", range(1, 51))
def test_values_match_the_organisers_evaluator(number):
    problem, expected = mj.get_problem(f"rwmop{number}"), REFERENCE[str(number)]
    values = quickly(jax.vmap(problem.evaluate), np.array(expected["x"]))
    np.testing.assert_allclose(values.f, expected["f"], rtol=1e-9)
    np.testing.assert_allclose(values.g, expected["g"], rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(values.h, expected["h"], rtol=1e-9, atol=1e-12)

    benchmark = problem.benchmark
    assert len(benchmark.competition_nadir) == len(benchmark.frame.ideal) == len(problem.objective_names)
    assert np.all(np.less(benchmark.frame.ideal, benchmark.frame.nadir))
    assert benchmark.scored == (number != 17)
    names = problem.variable_names + problem.objective_names
    assert all(name.isidentifier() for name in names)
    assert len(set(names)) == len(names)


@pytest.mark.parametrize(
    ("number", "jacobian"),
    [(15, jax.jacfwd), (24, jax.jacfwd), (30, jax.jacrev), (39, jax.jacfwd), (49, jax.jacrev)],
)
def test_derivatives_match_central_differences(number, jacobian):
    problem = mj.get_problem(f"rwmop{number}")
    x = np.array(REFERENCE[str(number)]["x"][0])
    widths = problem.upper - problem.lower

    def values(offset):
        return jax.numpy.concatenate(problem.evaluate(x + widths * offset))

    steps = 1e-7 * np.eye(x.size)
    exact = quickly(jacobian(values), np.zeros(x.size))
    ahead, behind = np.split(quickly(jax.vmap(values), np.vstack([steps, -steps])), 2)
    error = np.abs(exact - (ahead - behind).T / 2e-7)
    assert np.all(error <= 1e-5 * np.abs(exact).max(axis=1, keepdims=True))


def test_float32_points_are_worked_in_float32_even_where_float64_is_on():
    with jax.enable_x64(True):
        for name in ("rwmop15", "rwmop21", "rwmop30", "rwmop39", "rwmop46", "rwmop49", "rwmop50"):
            problem = mj.get_problem(name)
            assert "f64[" not in str(jax.make_jaxpr(problem.function)(np.float32(problem.upper))).replace(
                "f64[]", ""
            )


def test_the_cosine_is_exact_to_rounding_also_outside_the_box():
    angles = np.linspace(-400, 400, 8001)
    np.testing.assert_allclose(quickly(cos_degrees, angles), np.cos(np.radians(angles)), rtol=0, atol=2e-15)


def test_a_bearing_with_equal_radii_fails_without_an_error():
    assert not np.isfinite(mj.get_problem("rwmop20").evaluate([5, 5, 8e-6, 3]).f).all()


def test_names_aliases_and_families():
    assert [entry.name for entry in SUITE] == [f"rwmop{number}" for number in range(1, 51)]
    assert {mj.get_problem(name).name for name in ("R7", "r7", "RCM07", "rcm7")} == {"rwmop7"}
    assert collections.Counter(entry.family for entry in SUITE) == {
        "mechanical": 21,
        "chemical": 3,
        "process-synthesis": 5,
        "power-electronics": 6,
        "power-systems": 15,
    }
    with pytest.raises(mj.InputError, match="unknown option of rwmop1 'shift'"):
        mj.get_problem("rwmop1", shift=True)


def test_published_results_cover_seven_baselines_on_every_problem():
    results = {(result.problem, result.algorithm): result for result in published_results()}
    assert len(results) == 7 * 50
    assert results["rwmop1", "ToP"][2:] == (0.606717, 0.605832, 0.000511, 100, True)
    assert not results["rwmop27", "CCMO"].published_is_comparable


@pytest.mark.parametrize("number", [1, 24, 38, 40])
def test_a_float32_limit_shows_in_the_objectives(number):
    problem, x = mj.get_problem(f"rwmop{number}"), np.array(REFERENCE[str(number)]["x"], np.float32)
    exact = problem.evaluate(x.astype(float)).f
    with pytest.warns(UserWarning, match="float32"):
        rounded = np.asarray(jax.jit(problem.evaluate)(x).f)
    span = np.subtract(problem.benchmark.frame.nadir, problem.benchmark.frame.ideal)
    assert (np.max(np.abs(rounded - exact) / span) > 0.01) == bool(problem.benchmark.float32_limit)
