"""mocboa-plus on problems with known answers. test_contract.py holds what every algorithm promises."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import thin_shell
from scipy.optimize import linprog

import mocboa_jax as mj
from mocboa_jax.algorithms.mocboa_plus.goals import spread_weights
from mocboa_jax.engine.lanes import Lanes
from mocboa_jax.engine.plan import make_plan


def on_shell(slope=1.0, **options):
    return mj.minimize(thin_shell.make(slope), "mocboa-plus", **thin_shell.RUNS | options)


def test_every_relation_meets_the_equalities_and_pareto_covers_the_front():
    result = on_shell()
    assert result.feasible.all()
    for seed in result.seeds:
        thin_shell.assert_on_the_front(result.front("pareto", seed), within=0.002)
    for other in result.f[1:]:
        assert not np.array_equal(other, result.f[0], equal_nan=True)


def test_jacobians_are_counted_within_the_budget():
    result = on_shell()
    assert (result.evaluations == 6001).all()
    assert (result.jacobians > 1000).all() and (result.jacobians < 3000).all()


@pytest.mark.parametrize("slope", [0.0, np.nan, np.inf])
def test_a_useless_jacobian_costs_its_evaluation_and_the_search_goes_on(slope):
    first, result = on_shell(slope, evaluations=20), on_shell(slope)
    assert result.jacobians.all() and not result.failures.any()
    assert (result.least_violation < first.least_violation / 20).all()


def test_a_feasible_warm_start_survives_the_scouting():
    result = on_shell(0.0, initial=[[0.6, 0.8, 0.5, 250, 3]], scouting=0.9)
    assert result.feasible.all()


def test_equalities_use_their_tolerance_only_with_slack():
    def median_residual(slack_share):
        x = on_shell(slack_share=slack_share).x[0].reshape(-1, 5)
        return np.nanmedian(np.abs(1e3 * (x[:, 0] ** 2 + x[:, 1] ** 2 - 1)))

    assert median_residual(0.0) < 1e-5 and median_residual(1.0) > 2e-5


def test_one_objective_under_many_badly_scaled_inequalities_reaches_the_linear_programme_s_optimum():
    random = np.random.default_rng(0)
    rows, limits, costs = random.normal(size=(60, 5)), 1 + random.random(60), random.normal(size=5)
    scales = 10 ** random.uniform(-6, 6, 60)
    problem = mj.Problem(
        lambda x: mj.Evaluation([costs @ x], scales * (rows @ x - limits)), [-9] * 5, [9] * 5
    )
    result = mj.minimize(problem, "mocboa-plus", relations=["pareto"], **thin_shell.RUNS)
    best = linprog(costs, rows, limits, bounds=(-9, 9)).fun
    np.testing.assert_allclose(result.f[0, :, 0, 0], best, rtol=1e-5)


def exported(problem, dtype, platforms):
    plan = make_plan(problem, "mocboa-plus", seeds=1, population=8, dtype=dtype)
    lanes = Lanes.of(plan)
    with jax.enable_x64(dtype == "float64"):
        loop, inputs = lanes.loop, lanes.inputs(np.arange(1))
        shapes = jax.eval_shape(loop.start, inputs)
        export = jax.export.export(jax.jit(loop.advance), platforms=platforms)
        return export(shapes, inputs, np.int32(1)).mlir_module()


def test_the_loop_exports_for_accelerators_and_calls_no_library():
    """LAPACK, called from two chunks of runs at once, can block XLA's threads for ever."""
    text = exported(thin_shell.make(), "float32", ["cpu", "cuda", "tpu"])
    assert "stage.repair" in text
    assert not any(word in text for word in ("lapack", "callback", "f64"))


def test_without_constraints_the_loop_holds_no_repair():
    problem = mj.Problem(lambda x: jnp.array([x[0], 1 - x[0] + x[1]]), [0, 0], [1, 1])
    assert "stage.repair" not in exported(problem, "float64", ["cuda"])


@pytest.mark.parametrize("objectives", [1, 2, 3, 5])
def test_the_weights_start_at_the_corners_and_spread_evenly(objectives):
    weights = spread_weights(200, objectives)
    np.testing.assert_allclose(weights[:objectives], np.eye(objectives), atol=1e-3)
    np.testing.assert_allclose(weights.sum(1), 1, atol=5e-3)
    np.testing.assert_allclose(weights[50:].mean(0), 1 / objectives, atol=0.02)
