"""Checking a result with `evaluate`, and the shapes that a function may return."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from small_runs import start_command

import mocboa_jax as mj

pytestmark = pytest.mark.usefixtures("unoptimised")

KINDS = [mj.Problem, mj.BlackBoxProblem]
TINY = {"algorithm": "moead", "seeds": 1, "population": 6, "iterations": 2}


def test_a_front_is_checked_in_float64():
    problem = mj.get_problem("rwmop24")
    front = mj.minimize(problem, "mocboa-plus", relations="pareto", seeds=1, evaluations=10_000).front()
    f, _, h = problem.evaluate(front.x)
    assert len(front) > 5 and h.dtype == np.float64 and np.abs(h).max() <= 1e-4
    np.testing.assert_allclose(f, front.f, rtol=1e-12)
    with pytest.warns(UserWarning, match="evaluated in float32"):
        jax.vmap(problem.evaluate)(front.x)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("given", [list, np.array, jnp.array])
def test_one_point_or_many_in_any_array(kind, given):
    problem = kind(lambda x: mj.Evaluation(x + 1e-12, g=x[0]), [0, 0], [9, 9], integer=[1])
    points = [[1.0, 2.5], [3.0, 4.0], [5.0, 6.0]]
    f, g, h = problem.evaluate(given(points))
    np.testing.assert_array_equal(f, np.array([[1, 3], [3, 4], [5, 6]]) + 1e-12)
    assert (g.shape, h.shape) == ((3, 1), (3, 0))
    np.testing.assert_array_equal(problem.evaluate(given(points[0])).f, f[0])
    assert len(problem.evaluate(np.empty((0, 2))).f) == 0
    with pytest.raises(mj.InputError, match=r"got shape \(2, 3\)"):
        problem.evaluate(np.transpose(points))


@pytest.mark.filterwarnings("error")
def test_evaluate_differentiates_under_x64():
    with jax.enable_x64(True):
        slope = jax.grad(lambda x: mj.Problem(lambda x: x**3, [0], [9]).evaluate(x).f[0])(jnp.array([2.0]))
        assert slope.tolist() == [12]


def test_a_fitted_models_predictions_are_accepted():
    x = np.random.default_rng(0).random((9, 2))
    cost, mass = (LinearRegression().fit(x, y) for y in (x[:, 0], 1 - x[:, :1]))
    problem = mj.BlackBoxProblem(lambda x: [cost.predict([x]), mass.predict([x])], [0, 0], [1, 1])
    front = mj.minimize(problem, **TINY).front()
    np.testing.assert_allclose(front.f, np.column_stack([front.x[:, 0], 1 - front.x[:, 0]]), atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "shaped",
    [lambda x: x[None], lambda x: x[:, None], lambda x: (x[:1], x[1]), lambda x: [[x[0]], x[1:, None]]],
)
def test_a_shape_with_one_meaning_is_accepted(kind, shaped):
    assert kind(shaped, [0, 0], [9, 9]).evaluate([1, 2]).f.tolist() == [1, 2]
    problem = kind(lambda x: mj.Evaluation(x, g=[x - 1, shaped(x), x[0]]), [0, 0], [9, 9])
    assert problem.evaluate([1, 2]).g.tolist() == [0, 1, 1, 2, 1]


def test_a_batch_by_columns_is_refused_even_when_it_is_square():
    by_columns = mj.BlackBoxProblem(lambda x: [x[:, 0], 1 - x[:, 0]], [0, 0], [1, 1], batch=True)
    with pytest.raises(mj.InputError, match=r"np\.column_stack"):
        mj.minimize(by_columns, **TINY | {"population": 2})
    with pytest.raises(mj.InputError, match=r"np\.column_stack"):
        by_columns.evaluate(np.eye(2))


@pytest.mark.parametrize("workers", [None, 1])
def test_a_black_box_that_exits_has_failed(workers):
    problem = mj.BlackBoxProblem(lambda x: sys.exit(3) if x[0] > 0.7 else x, [0, 0], [1, 1], workers=workers)
    with pytest.warns(UserWarning, match="SystemExit: 3"):
        result = mj.minimize(problem, **TINY)
    assert result.failures.item() > 0 and result.front().x[:, 0].max() <= 0.7
    with pytest.raises(RuntimeError, match=r"sys.exit\(3\)"):
        problem.evaluate([1, 1])


def test_a_file_that_exits_as_it_loads_is_bad_input(tmp_path):
    (tmp_path / "script.py").write_text("import sys\nsys.exit()")
    process = start_command("run", f"{tmp_path}/script.py:problem")
    assert "line 2: SystemExit" in process.communicate()[1] and process.returncode == 2


def test_a_dict_of_data_keeps_its_order_and_takes_a_new_entry():
    problem = mj.Problem(
        lambda x, d: jnp.array(list(d.values())) * x, [0], [1], data={"steel": 7.8, "alu": 2.7}
    )
    assert problem.evaluate([1]).f.tolist() == [7.8, 2.7]
    problem.data["alu"] = 3.0
    assert problem.evaluate([1]).f.tolist() == [7.8, 3]
    problem.data = {"alu": 1, "steel": 2}
    assert problem.evaluate([1]).f.tolist() == [1, 2]


def test_data_that_jax_would_misread_gets_a_warning():
    with pytest.warns(UserWarning, match="pandas index is lost"):
        mj.Problem(lambda x, d: d[0] * x, [0], [1], data=pd.Series([3.0, 2.0]).sort_values())
    with pytest.warns(UserWarning, match="can overflow"):
        mj.Problem(lambda x, length: length**7 * x, [0], [1], data=np.int64(1000)).evaluate([1])


def test_pandas_labels_decide_the_order():
    names = {"variable_names": ["w", "h"], "objective_names": ["mass", "cost"]}
    box = mj.BlackBoxProblem(lambda x: pd.Series({"cost": x[1], "mass": x[0]}), [0, 0], [1, 1], **names)
    assert box.evaluate(pd.DataFrame({"h": [0.9], "w": [0.1]})).f.tolist() == [[0.1, 0.9]]
    optimizer = mj.Optimizer(box, **TINY)
    optimizer.tell(pd.DataFrame({"cost": 5.0, "mass": optimizer.ask()[:, 0]}))
    assert optimizer.result().front().f[0, 1] == 5


def test_an_assigned_sense_or_kind_takes_effect():
    problem = mj.Problem(lambda x: x, [0, 0], [9, 9])
    problem.maximize, problem.integer = ["f2"], ["x1"]
    assert problem.signs(2).tolist() == [1, -1] and problem.evaluate([1.4, 1.4]).f.tolist() == [1, 1.4]


def test_an_index_past_the_end_fails_inside_a_loop_too():
    def total(x):
        table, row = jnp.array([1.0, 2, 3]), x[0].astype(int)
        return jax.lax.fori_loop(0, 2, lambda k, s: s + table[row + k] + jnp.interp(9.0, table, table), 0.0)

    np.testing.assert_array_equal(mj.Problem(total, [0], [2]).evaluate([[1], [2]]).f, [[11], [np.nan]])
