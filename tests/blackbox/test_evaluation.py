import re

import numpy as np
import pytest
from simulators import BOX, RUN, beam, brittle_beam, solve
from small_runs import assert_same_runs

import mocboa_jax as mj

pytestmark = pytest.mark.usefixtures("unoptimised")


def logged(function, log, interrupts=()):
    def call(x):
        if len(log) in interrupts:
            interrupts.remove(len(log))
            raise KeyboardInterrupt
        log.append(x.copy())
        return function(x)

    return call


def test_a_black_box_makes_the_runs_of_the_compiled_loop_and_is_called_only_for_counted_points():
    run = {"algorithm": "mocboa", "seeds": [3], "grid": {"chef_share": [0.2, 0.6]}}
    log = []
    result = solve(logged(beam, log), run)
    compiled = mj.minimize(mj.Problem(beam, **BOX), **RUN | run)
    for name in ("x", "f", "evaluations", "history_f", "history_evaluations"):
        np.testing.assert_allclose(getattr(result, name), getattr(compiled, name), rtol=1e-9, err_msg=name)
    assert len(log) == result.evaluations.sum() == 8 * 100
    assert (np.clip(log, BOX["lower"], BOX["upper"]) == log).all() and (np.array(log)[:, 2] % 1 == 0).all()


def test_a_batch_is_the_same_and_the_function_may_write_into_it():
    def scribbling(x):
        values = beam(x)
        x[:] = np.nan
        return values

    assert_same_runs(solve(scribbling, batch=True), solve(beam))


def test_failures_are_counted_and_the_first_exception_is_reported():
    log = []
    with pytest.warns(
        UserWarning, match=r"of 200 evaluations .* the mesh broke \(in brittle_beam, line \d+\)"
    ):
        result = solve(logged(brittle_beam, log))
    broken = [x for x in log if x[0] > 1.5]
    assert result.failures.sum() == len(broken) > 0 and np.nanmax(result.x[..., 0]) <= 1.5
    assert f"at x = [{broken[0][0]:.4f}"[:-1] in result.info["first_exception"]
    assert_same_runs(solve(lambda x: np.nan if x[0] > 1.5 else beam(x)), result)


def test_a_first_population_that_fails_whole_stops_the_call_and_leaves_no_checkpoint(tmp_path):
    log = []
    with pytest.raises(mj.InputError, match=r"all 16 points of the first population.*IndexError") as caught:
        solve(logged(lambda x: x[9], log), {"checkpoint": tmp_path / "saved"})
    assert isinstance(caught.value.__cause__, IndexError)
    assert len(log) == 16 and not (tmp_path / "saved").exists()


def test_nothing_but_nan_ends_with_an_empty_front():
    with pytest.warns(UserWarning, match="every evaluation"):
        result = solve(lambda x: mj.Evaluation([np.nan, 0], g=[0]))
    assert "all 100 evaluations failed" in result.front(seed=0).why_empty


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (np.ones((2, 2)), "f of shape (2, 2); expected a vector"),
        (([1, 2], [0]), "Evaluation(f=..., g=..., h=...)"),
        (mj.Evaluation([1, 2], g=[True]), "true or false as g"),
        (["1", "2"], "expected real numbers"),
        (1.0, "maximize holds index 1"),
    ],
)
def test_a_mistake_in_what_is_returned_costs_one_call(returned, message):
    log = []
    with pytest.raises(mj.InputError, match=re.escape(message)):
        solve(logged(lambda x: returned, log))
    assert len(log) == 1


def test_values_that_change_in_number_or_lie_in_columns_are_refused():
    with pytest.raises(mj.InputError, match="as before"):
        solve(lambda x: beam(x) if x[0] < 1 else beam(x).f)
    with pytest.raises(mj.InputError, match=r"shape \(2, 16\); expected one row for each of 16 points"):
        solve(lambda x: beam(x).f.T, batch=True)
    with pytest.raises(mj.InputError, match="a Space has no function"):
        mj.minimize(mj.Space(**BOX))


@pytest.mark.filterwarnings("ignore:.*the mesh broke")
def test_ctrl_c_loses_no_evaluation(tmp_path):
    log, interrupts = [], [5, 16, 70]  # within the first population, between two rounds, within one
    function, run = logged(brittle_beam, log, interrupts), {"checkpoint": tmp_path}
    while interrupts:
        with pytest.raises(KeyboardInterrupt):
            solve(function, run)
    unbroken = solve(brittle_beam)
    for _ in range(2):  # the second finds it finished
        resumed = solve(function, run)
        assert_same_runs(resumed, unbroken)
        assert len(log) == 200 and resumed.info["first_exception"] == unbroken.info["first_exception"]
    with pytest.raises(mj.InputError, match="another function"):
        solve(beam, run, name="call")


def test_repair_pays_for_each_finite_difference_and_stays_in_the_box():
    def on_a_circle(x):
        return beam(x)._replace(h=[x[0] ** 2 + x[1] ** 2 - 4.5])  # it meets the upper bounds

    log = []
    result = solve(logged(on_a_circle, log), {"repair": True, "evaluations": 401})
    assert result.feasible.all() and result.jacobians.all()
    assert len(log) == result.evaluations.sum() and set(result.evaluations.flat) <= {400, 401}
    log = np.array(log)
    assert (np.clip(log, BOX["lower"], BOX["upper"]) == log).all()
    steps = np.abs(log[:, None] - log[None]).sum(-1)
    probes = np.tril(np.isclose(steps, 1.9e-6, rtol=1e-6, atol=0)).any(1)
    assert probes.sum() >= 2 * result.jacobians.sum()  # none for the integer and the fixed variable
    assert np.nanmax(np.abs((result.x[..., :2] ** 2).sum(-1) - 4.5)) <= 1e-4
