"""The drivers under an algorithm that proposes one point at a time. A tiny one stands in for ours."""

import dataclasses
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from small_runs import assert_same_runs

import mocboa_jax as mj
from mocboa_jax.algorithms.base import Proposal, SteadyState
from mocboa_jax.blackbox import evaluation, rounds

pytestmark = pytest.mark.usefixtures("unoptimised")


class Told(NamedTuple):
    points: mj.Population
    size: jax.Array


@dataclasses.dataclass(frozen=True)
class Witness(SteadyState):
    """Its proposals show how many points it has been told, and how many are pending."""

    name = "witness"
    most_points = 64

    def init(self, first, task):
        return Told(jax.tree.map(lambda field: jnp.repeat(field, 64, 0), first), jnp.zeros((), np.int32))

    def ask(self, state, key, task):
        pending = 0 if task.pending is None else task.pending.wanted.sum()
        x = jnp.array([[jax.random.uniform(key), state.size, pending]])
        return Proposal(x, jnp.ones(1, bool))

    def tell(self, state, trials, task):
        trials = trials.only(trials.x[:, 0] <= 1)
        return Told(
            jax.tree.map(lambda all_, new: all_.at[state.size].set(new[0]), state.points, trials),
            state.size + 1,
        )

    def front(self, state):
        return state.points


BOX = {"lower": [0, 0, 0], "upper": [1, 99, 99]}
RUN = {"algorithm": Witness, "population": 4, "evaluations": 20}


def line(x):
    return mj.Evaluation([x[0], 1 - x[0]], g=[-x[0]])


def test_one_run_of_a_latin_sample_and_then_single_points_is_the_same_in_both_drivers():
    result = mj.minimize(mj.BlackBoxProblem(line, **BOX), **RUN)
    x = result.log.x
    assert result.seeds == (0,) and len(result.front()) == 20
    assert (np.sort(x[:4] / BOX["upper"] * 4 // 1, axis=0).T == [0, 1, 2, 3]).all()
    assert x[4:, 1].tolist() == list(range(4, 20)) and not x[4:, 2].any()
    assert_same_runs(result, mj.minimize(mj.Problem(line, **BOX), **RUN))


def test_suggest_never_waits_for_a_round_and_a_later_process_has_the_pending_points(tmp_path):
    def reopened(evaluations=20):
        return mj.Optimizer(mj.Space(**BOX), **RUN | {"evaluations": evaluations}, checkpoint=tmp_path)

    out = reopened().suggest(6)  # two more than the sample, before any answer has shown the sizes
    reopened().observe(out[5].id, line(out[5].x))
    out[5:] = reopened().suggest(3)
    assert [trial.x[1:].tolist() for trial in out[5:]] == [[1, 5], [1, 6], [1, 7]]
    optimizer = reopened()
    out += optimizer.suggest(99)
    assert len(out) == 19 and optimizer.suggest(1) == [] and not optimizer.done
    for trial in out[::-1]:
        optimizer.observe(trial.id, line(trial.x))
    assert optimizer.done and len(optimizer.result().front()) == 20
    assert [trial.x[1] for trial in reopened(23).suggest(9)] == [20] * 3


def test_a_worker_gets_its_next_point_while_another_is_still_busy():
    calls, others_are_done = [], threading.Event()

    def uneven(x):
        calls.append(x)
        if len(calls) == 20:
            others_are_done.set()
        assert len(calls) > 1 or others_are_done.wait(120)
        return line(x)

    with ThreadPoolExecutor(3) as threads:
        result = mj.minimize(mj.BlackBoxProblem(uneven, **BOX, workers=threads, version="1"), **RUN)
    assert not result.failures.any() and len(result.front()) == len(calls) == 20
    assert 1 <= calls[-1][2] <= 3 and calls[-1][1] + calls[-1][2] == 19


def test_slow_calls_get_more_of_the_sample_while_the_algorithm_compiles(monkeypatch):
    calls, has_grown, compile_step = [], threading.Event(), rounds._compile

    def late(*arguments):
        assert has_grown.wait(120)
        return compile_step(*arguments)

    def function(x):
        calls.append(x)
        if len(calls) == 12:
            has_grown.set()
        assert len(calls) > 1 or has_grown.wait(120)  # one call stays under way
        return line(x)

    monkeypatch.setattr(rounds, "_compile", late)
    monkeypatch.setattr(evaluation, "_SLOW", 0)
    with ThreadPoolExecutor(2) as threads:
        result = mj.minimize(
            mj.BlackBoxProblem(function, **BOX, workers=threads, version="1"), **RUN | {"evaluations": 60}
        )
    is_random = result.log.x[:, 1] % 1 != 0
    assert is_random.sum() == 60 / 5 and len(result.front()) == 60


def test_earlier_points_are_told_for_nothing_and_take_the_place_of_the_sample():
    x = np.array([[0.25, 0, 0], [0.5, 0, 0], [0.75, 0, 0], [7, 0, 0]])
    result = mj.minimize(mj.BlackBoxProblem(line, **BOX), **RUN, earlier=(x, [line(point) for point in x]))
    assert result.log.calls == result.evaluations.sum() == 20 and result.log.x[5, 1] == 5
    assert len(result.front()) == 23 and result.front().x[:, 0].max() <= 1


def test_a_small_space_is_not_sampled_twice():
    problem = mj.BlackBoxProblem(line, [0, 0, 0], [1, 0, 0], integer=[0])
    assert sorted(mj.minimize(problem, **RUN | {"evaluations": None}, iterations=0).log.x[:, 0]) == [0, 1]


def test_failures_at_the_start_lengthen_the_sample_and_a_broken_function_stops_the_call():
    calls = []

    def slow_to_start(x):
        calls.append(x)
        return line(x) if len(calls) > 7 else 1 / 0

    with pytest.warns(UserWarning, match="7 of 20 evaluations"):
        assert len(mj.minimize(mj.BlackBoxProblem(slow_to_start, **BOX), **RUN).front()) == 13
    with pytest.raises(mj.InputError, match="failed on all 20 points"):
        mj.minimize(mj.BlackBoxProblem(lambda x: 1 / 0, **BOX), **RUN | {"evaluations": 60})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"evaluations": 65}, "up to 64 evaluations, earlier ones included, got 65; .* take mocboa-plus"),
        ({"earlier": (np.eye(50, 3, -60) + np.linspace(0, 1, 50)[:, None], np.ones((50, 2)))}, "got 70"),
        ({"repair": True}, "takes no repair"),
    ],
)
def test_its_limits_are_named(keywords, message):
    with pytest.raises(mj.InputError, match=message):
        mj.Optimizer(mj.Space(**BOX), **RUN | keywords)
