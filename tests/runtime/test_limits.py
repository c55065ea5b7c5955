"""`seconds`, `stall` and `callback`. The clock is the tests' own, so nothing here is timed."""

import dataclasses
import threading
import time
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from simulators import BOX, RUN, beam, solve
from small_runs import assert_same_runs

import mocboa_jax as mj
from mocboa_jax.cli import main
from mocboa_jax.core import stopping as limits
from mocboa_jax.core.plan import make_plan
from mocboa_jax.runtime import checkpoint, chunks, driver

pytestmark = pytest.mark.usefixtures("unoptimised")

DAY = 86_400
BEAM = mj.Problem(beam, **BOX)


@dataclasses.dataclass(frozen=True)
class Hand(mj.Algorithm):
    """Its points show its schedule."""

    name = "hand"

    def ask(self, state, key, task):
        return jnp.full_like(state.x, task.progress)

    def tell(self, state, trials, task):
        return state.replaced(jnp.isfinite(trials.violation), trials)


HAND = {"algorithm": Hand, "seeds": 1, "population": 2}


@pytest.fixture
def clock(monkeypatch):
    """It is `ahead` of the real one, and gains a `tick` at each reading."""

    def monotonic():
        clock.ahead += clock.tick
        return time.monotonic() + clock.ahead

    clock = SimpleNamespace(ahead=0, tick=0, monotonic=monotonic)
    for module in (limits, checkpoint):
        monkeypatch.setattr(module, "time", clock)
    return clock


@pytest.fixture
def chunks_in_turn(monkeypatch):
    monkeypatch.setattr(chunks, "usable_cores", lambda: 1)
    monkeypatch.setattr(chunks, "_CPU_RUNS", 1)
    monkeypatch.setattr(driver, "_CALLBACK_SECONDS", 0)


def test_a_deadline_cuts_a_round_short_and_a_checkpoint_keeps_the_time_spent(clock, tmp_path):
    def slow(x):
        clock.ahead += DAY
        return beam(x)

    run = {"evaluations": None, "seconds": 42.5 * DAY, "checkpoint": tmp_path}
    solve(slow, run | {"callback": lambda so_far: True}, version="1")
    clock.ahead = 0
    result = solve(slow, run, version="1")
    assert result.evaluations.tolist() == [[24, 19]] and len(result.to_dataframe("evaluations")) == 43
    assert result.info["ended"] == {"seconds": 2} and not result.failures.any()
    assert "8 agents, 3,672,000 seconds" in result.summary() and "2 runs ran out of time" in result.summary()
    np.testing.assert_array_equal(result.f[0, 0], solve(beam, {"evaluations": 24}).f[0, 0])
    np.testing.assert_array_equal(result.f[0, 1], solve(beam, {"evaluations": 19}).f[0, 1])


def test_a_black_boxs_schedule_follows_the_clock(clock):
    def slow(x):
        clock.ahead += DAY
        return [1.0, 1.0]

    table = mj.minimize(mj.BlackBoxProblem(slow, 0, 1), **HAND, seconds=20 * DAY).to_dataframe("evaluations")
    np.testing.assert_allclose(table.x1[2::2], np.arange(1, 10) / 10, atol=0.01)


def test_a_stalled_run_first_hurries_through_its_schedule_and_goes_on_if_that_helps():
    def schedule(function):
        result = mj.minimize(mj.BlackBoxProblem(function, 0, 1), **HAND, evaluations=10**6, stall=1e-3)
        assert result.info["ended"] == {"stall": 1} and "1 run stalled" in result.summary()
        return result.to_dataframe("evaluations").x1[2::2]

    hurried = [*[0] * 10, *np.arange(1, 11) / 10]
    np.testing.assert_allclose(schedule(lambda x: [1.0, 1.0]), hurried, atol=1e-3)
    np.testing.assert_allclose(schedule(lambda x: [1.0, float(x[0] < 1)]), hurried * 2, atol=1e-3)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("best", "now", "has_gained"),
    [
        (([[np.nan]], 2.0), ([[np.nan]], 1.7), True),
        (([[np.nan]], 2.0), ([[np.nan]], 1.9), False),
        (([[np.nan]], 1e-9), ([[5.0]], 0), True),
        (([[-10.0]], 0), ([[-11.5]], 0), True),
        (([[-10.0]], 0), ([[-10.5]], 0), False),
        # Against (1.1, 1.1) the volume is 0.46, and grows to 0.55 and to 0.4804.
        (([[0, 1], [0.5, 0.5], [1, 0]], 0), ([[0, 1], [0.4, 0.4], [1, 0]], 0), True),
        (([[0, 1], [0.5, 0.5], [1, 0]], 0), ([[0, 1], [0.48, 0.48], [1, 0]], 0), False),
    ],
)
def test_the_rule_of_a_stall(best, now, has_gained):
    assert limits._has_gained(np.array(best[0]), best[1], np.array(now[0]), now[1], 0.1) == has_gained


def test_a_stall_is_the_same_in_both_loops_and_after_a_stop(chunks_in_turn, tmp_path):
    run = {"evaluations": 10**6, "stall": 0.02}
    whole = mj.minimize(BEAM, **RUN | run)
    assert whole.info["ended"] == {"stall": 2} and whole.evaluations.max() < 2000
    np.testing.assert_allclose(solve(beam, run).f, whole.f, rtol=1e-9)
    run |= {"checkpoint": tmp_path}
    stopped = mj.minimize(BEAM, **RUN | run, callback=lambda so_far: so_far.evaluations.max() > 100)
    assert stopped.info["ended"] == {"callback": 2} and stopped.evaluations[0, 1] == 8
    for _ in range(2):  # the second finds it finished
        resumed = mj.minimize(BEAM, **RUN | run)
        assert_same_runs(resumed, whole)
        assert resumed.info["ended"] == {"stall": 2}
    with pytest.raises(mj.InputError, match=r"stall 0.02, not None"):
        mj.minimize(BEAM, **RUN | run | {"stall": None})


def test_chunks_share_one_deadline(clock, chunks_in_turn, monkeypatch):
    monkeypatch.setattr("mocboa_jax.runtime.driver._SEGMENT_SECONDS", 1e-9)  # one iteration each
    clock.tick = DAY
    result = mj.minimize(BEAM, **RUN | {"seeds": 3, "evaluations": None}, seconds=300 * DAY)
    assert result.info["ended"] == {"seconds": 3} and 299 <= clock.ahead / DAY < 310
    assert result.evaluations.max() < 1.15 * result.evaluations.min()
    assert (np.diff(result.history_evaluations) > 0).all()


def test_a_callback_sees_whole_results_in_the_callers_thread_and_changes_nothing(chunks_in_turn, tmp_path):
    seen = []

    def keep(so_far):
        assert threading.current_thread() is threading.main_thread() and not jax.enable_x64.value
        seen.append(so_far)
        return "anything but True"

    result = mj.minimize(BEAM, **RUN, callback=keep)
    assert_same_runs(result, mj.minimize(BEAM, **RUN))
    assert result.info["ended"] == {"budget": 2} and seen[0].info["ended"] == {"running": 2}
    seen[0].save(tmp_path / "first.npz")
    first = mj.load(tmp_path / "first.npz")
    assert first.evaluations.tolist() == [[32, 0]] and "1 run had not begun" in first.summary()
    assert len(first.front(seed=0).g) and first.front(seed=1).why_empty == "the run had not begun"
    with pytest.raises(ZeroDivisionError):
        mj.minimize(BEAM, **RUN, callback=lambda so_far: 1 / 0)


def test_a_black_box_calls_back_after_each_iteration():
    seen = []
    result = solve(beam, {"callback": lambda so_far: seen.append(so_far) or len(seen) == 3})
    assert [one.evaluations.max() for one in seen] == [8, 16, 24]
    assert [len(one.to_dataframe("evaluations")) for one in seen] == [16, 32, 48]
    assert "2 runs stopped by the callback" in result.summary()
    np.testing.assert_array_equal(result.f, solve(beam, {"evaluations": 24}).f)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"seconds": 0}, "seconds must be a finite number above 0"),
        ({"seconds": np.nan}, "seconds must be"),
        ({"stall": 50}, "stall must be a share"),
        ({"stal": 0.1}, "did you mean 'stall'"),
        ({"callback": "show"}, "callback must be a function"),
        ({"earlier": ([0], [0])}, "earlier is for black boxes"),
    ],
)
def test_bad_limits_are_named(keywords, message):
    with pytest.raises(mj.InputError, match=message):
        mj.minimize(BEAM, **RUN, **keywords)


def test_an_algorithm_keeps_its_own_setting_named_stall():
    @dataclasses.dataclass(frozen=True)
    class Patient(Hand):
        stall: int = 5

    plan = make_plan(mj.Space(0, 1), Patient, stall=7)
    assert (plan.algorithm.stall, plan.limits) == (7, {})


def test_where_limits_do_not_apply(tmp_path, capsys):
    with pytest.raises(mj.InputError, match="Search takes no seconds"):
        mj.Search(BEAM, seconds=5)
    with pytest.raises(mj.InputError, match="a study compares runs of equal budgets"):
        mj.run_study({"problems": ["zdt1"], "algorithms": [{"name": "nsga2", "stall": 0.1}]}, tmp_path)
    assert main(["run", "zdt1", "--seconds", "5", "--stall", "2"]) == 2
    assert "stall must be a share" in capsys.readouterr().err
