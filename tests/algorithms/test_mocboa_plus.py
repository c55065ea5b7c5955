"""mocboa-plus on problems with known answers. test_contract.py holds what every algorithm promises."""

import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import thin_shell
from point_sets import quickly
from scipy.optimize import linprog
from simulators import BOX, beam

import mocboa_jax as mj
from mocboa_jax.algorithms.mocboa_plus import repairs
from mocboa_jax.algorithms.mocboa_plus.algorithm import select
from mocboa_jax.algorithms.mocboa_plus.fitness import Scale, gains_of, spread_weights
from mocboa_jax.algorithms.mocboa_plus.variation import first_offspring
from mocboa_jax.core.plan import make_plan
from mocboa_jax.problem.evaluation import Sizes
from mocboa_jax.problem.population import Population
from mocboa_jax.runtime.compiler import advance_batch, start_batch

pytestmark = pytest.mark.usefixtures("unoptimised")

SAMPLES = Path(__file__).parents[1] / "samples"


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


def test_without_derivatives_only_scouts_cross_a_wide_infeasible_shell():
    def walled(x):
        depth = 10 * jnp.sum((x[1:] - 0.3) ** 2)
        return mj.Evaluation([x[0] + depth, 1 - x[0] + depth], g=[(depth - 0.05) * (4 - depth)])

    problem = mj.Problem(walled, [0] * 12, [1] * 12)
    runs = {"relations": ["pareto"], "seeds": 3, "evaluations": 10_000, "repair": False}
    nearest = [
        np.nanmin(mj.minimize(problem, "mocboa-plus", scouting=share, **runs).f[0].sum(-1), axis=1)
        for share in (0.3, 0.0)
    ]
    assert (nearest[0] < 1.01).all() and (nearest[1] > 8.99).all()


@pytest.mark.slow
def test_without_derivatives_the_restarts_follow_curved_equalities_in_a_rotated_valley():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]

    def valley(x):  # the front is f1 + f2 = 1, where z[1:] is 0
        z = rotation @ x
        depth = np.logspace(0, 4, 7) @ z[1:] ** 2
        h = [100 * (z[1] + z[2] ** 2 - z[3]), 100 * (z[4] - jnp.sin(z[5] + z[2]))]
        return mj.Evaluation([z[0] + depth, 1 - z[0] + depth], h=h)

    problem = mj.Problem(valley, [-2] * 8, [3] * 8)
    runs = {"relations": ["pareto"], "seeds": 5, "population": 16, "archive": 8, "evaluations": 16_000}
    nearest = [
        np.nan_to_num(result.f[0].sum(-1), nan=np.inf).min(1)
        for result in (
            mj.minimize(problem, "mocboa-plus", repair=False, restart_share=share, **runs)
            for share in (0.7, 0)
        )
    ]
    assert np.median(nearest[0]) < 1.1 and nearest[1].mean() > 1.5


def task_for(agents, variables, inequalities=0):
    box = {
        "lower": jnp.zeros(variables),
        "upper": jnp.ones(variables),
        "is_integer": jnp.zeros(variables, bool),
    }
    unused = dict.fromkeys(
        ["tolerance", "archive", "iteration", "move", "progress", "jacobian_cost", "relation"], 1
    )
    sizes, key = Sizes(2, inequalities, 0), jnp.array([1, 2], np.uint32)
    return mj.Task(**box, **unused, sizes=sizes, population=agents, key=key, relations=())


@pytest.mark.quick
def test_new_trials_meet_the_constraints_that_have_proved_linear_and_no_others():
    def constraints(x):  # linear; curved; and linear on either side of a jump
        return jnp.stack([x[0] - x[1], x[2] ** 2 - 0.01, x[2] % 0.5 - 0.1])

    def moved(x):
        task, granted = task_for(*x.shape, inequalities=3), jnp.arange(len(x)) == 3
        points = Population(x, x[:, :2], x[:, 0], constraints=jax.vmap(constraints)(x))
        waiting, jacobian = repairs.no_repairs(points, task), jax.vmap(jax.jacfwd(constraints))(x)
        linear = repairs.with_jacobian(repairs.nothing_linear(points), waiting, jacobian, granted)
        linear, nobody = repairs.checked(linear, points, task), jnp.zeros_like(granted)
        _, offspring = repairs.take_steps(
            waiting, first_offspring(points, task), linear, 0 * jacobian, nobody, task
        )
        return linear.holds, offspring.x

    x = np.random.default_rng(0).random((20, 3))
    holds, new = quickly(moved, x)
    assert holds.tolist() == [True, False, False]
    nearest = np.where(x[:, :1] > x[:, 1:2], x[:, :2].mean(1, keepdims=True), x[:, :2])
    np.testing.assert_allclose(new, np.column_stack([nearest, x[:, 2]]), atol=1e-9)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("agent", "trial", "spreads"),
    [((2, 0), (1, 0), True), ((1, 0), (2, 0), False), ((2, 5), (1, 0), True), ((1, 5), (2, 0), False)],
)
def test_a_trial_replaces_others_only_if_it_is_better_and_not_merely_less_violated(agent, trial, spreads):
    def replaced(agent, trial):
        def points(value, violation):
            return Population(jnp.zeros((40, 1)), jnp.full((40, 2), value), jnp.full(40, violation))

        task, agents = task_for(40, 1), points(*agent)
        trials = points(*trial)._replace(x=agents.x + 1).only(jnp.arange(40) < 20)
        offspring = first_offspring(agents, task)
        return [
            select(agents, trials, offspring, share, False, np.True_, task)[0].x[20:].sum()
            for share in (0, 1)
        ]

    alone, shared = quickly(replaced, np.array(agent, float), np.array(trial, float))
    assert alone == 0 and (5 < shared < 15 if spreads else shared == 0)


@pytest.mark.quick
def test_a_gain_is_the_lead_on_the_archive_or_the_share_of_violation_removed():
    def points(f, violation):
        return Population(jnp.zeros((len(f), 1)), jnp.array(f, float), jnp.array(violation, float))

    scale = Scale(jnp.zeros(2), jnp.array([1.0, 4.0]))
    trials = points([[0.75, 3], [1, 1], [0, 0], [np.inf, np.inf]], [0, 0, 6, np.inf])
    feasible = points([[0, 4], [1, 0], [np.inf, np.inf]], [0, 0, np.inf])
    np.testing.assert_allclose(quickly(gains_of, trials, feasible, scale), [0.5, 0, 0, 0])
    np.testing.assert_allclose(quickly(gains_of, trials, points([[0, 0]], [8]), scale), [1, 1, 0.5, 0])


@pytest.mark.filterwarnings("ignore:checkpoint .* was made under JAX")
def test_a_checkpoint_of_version_0_1_resumes_with_its_history(tmp_path):
    folder = shutil.copytree(SAMPLES / "plus-checkpoint-1", tmp_path / "run")
    with np.load(folder / "chunk-000000.npz") as state:
        first_tenth = state["runs.record.history"][:, :, 0]
    with pytest.warns(UserWarning, match="searched differently"):
        result = on_shell(checkpoint=folder)
    assert (result.evaluations == 6001).all() and result.feasible.all()
    assert np.isfinite(first_tenth).any()
    np.testing.assert_array_equal(result.history_f[:, : first_tenth.shape[1], 0], first_tenth)


@pytest.mark.filterwarnings("ignore:checkpoint .* was made under JAX")
def test_a_checkpoint_of_format_3_goes_on_under_a_larger_budget(tmp_path):
    result = on_shell(checkpoint=shutil.copytree(SAMPLES / "plus-checkpoint-3", tmp_path / "run"))
    assert (result.evaluations == 6001).all() and result.feasible.all()
    assert not np.array_equal(result.f, on_shell().f, equal_nan=True)


@pytest.mark.filterwarnings("ignore:checkpoint .* was (made under JAX|begun by version 0.1.0)")
def test_ask_and_tell_of_version_0_1_goes_on_with_the_very_differences_that_it_had_asked_for(tmp_path):
    folder = shutil.copytree(SAMPLES / "plus-ask-tell-checkpoint-1", tmp_path / "run")
    runs = {"relations": ["pareto"], "seeds": 2, "population": 8, "evaluations": 200}
    space = mj.Space(**BOX | {"upper": [0.7, 0.7, 3, 5]})
    optimizer = mj.Optimizer(space, "mocboa-plus", checkpoint=folder, **runs)
    x = optimizer.ask()
    np.testing.assert_allclose(x, np.load(SAMPLES / "plus-ask-tell-next-ask.npy"), rtol=1e-12)
    told = 32  # before the checkpoint
    while len(x):
        optimizer.tell(beam(x))
        told += len(x)
        x = () if optimizer.done else optimizer.ask()
    assert optimizer.result().evaluations.sum() == told and optimizer.result().feasible.all()


def exported(problem, dtype, platforms):
    plan = make_plan(problem, "mocboa-plus", seeds=1, population=8, dtype=dtype)
    with jax.enable_x64(dtype == "float64"):
        inputs = plan.inputs(np.arange(1))
        shapes = jax.eval_shape(lambda one: start_batch(plan.spec, one), inputs)
        advance = jax.jit(lambda *given: advance_batch(plan.spec, *given))
        export = jax.export.export(advance, platforms=platforms)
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
