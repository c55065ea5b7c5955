"""Slips in a user's own code that JAX alone would pass in silence, or answer with a traceback."""

import math
import sys
import time
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from small_runs import SMALL, problem

import mocboa_jax as mj
from mocboa_jax.core.plan import make_plan

pytestmark = pytest.mark.usefixtures("unoptimised")

TABLE = np.array([5.0, 6.0, 7.0])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: [x[0], x[2]], "index 2 on an array of length 2"),
        (lambda x: [x[0], x[-3]], "index -3 on an array of length 2"),
        (lambda x: x[np.array([0, 5])], "index 5 on an array of length 2"),
        (lambda x: x.at[2].set(1.0), "index 2 on an array of length 2"),
        (lambda x: mj.Evaluation(x, g=[x[0] >= 0.5, x[1] - 1]), "true or false as g"),
        (lambda x: [x - 1, x[0]], r"f of shape \(2, 2\)"),
        (lambda x: np.sin(x), "write jnp.sin in place of np.sin"),
        (lambda x: [math.exp(x[0]), 1], "write jnp.exp in place of math.exp"),
        (lambda x: x if x[0] > 0 else -x, "write jnp.where"),
        (lambda x: [max(x[0], 0), x[1]], "write jnp.maximum"),
        (lambda x: [min(x), x[1]], "write jnp.minimum"),
        (lambda x: [float(x[0]), x[1]], r"write value.astype\(float\)"),
        (lambda x: sys.exit(), "failed .*SystemExit"),
    ],
)
def test_a_slip_in_a_function_is_named(function, message):
    with pytest.raises(mj.InputError, match=message):
        mj.minimize(mj.Problem(function, [0, 0], [1, 1]))


@pytest.mark.parametrize("chosen", [lambda x: x[0].astype(int), lambda x: x.astype(int)])
def test_a_choice_past_the_end_of_its_table_fails(chosen):
    choice = mj.Problem(lambda x: jnp.asarray(TABLE)[chosen(x)], [0], [3], integer=[0])
    np.testing.assert_array_equal([choice.evaluate([n]).f[0] for n in range(4)], [5, 6, 7, np.nan])


def test_whole_numbers_in_data_do_not_overflow():
    cube = mj.Problem(lambda x, load: x * load**3, [0], [1], data=3_000_000)
    assert cube.evaluate([1]).f[0] == 2.7e19
    results = mj.minimize_each(problem, [0.5, np.int64(1)], **SMALL)
    assert results[1].combined_front().x.sum(axis=1).min() >= 1


GENERATOR = np.random.default_rng(0)


@jax.jit
def jitted_noise(x):
    return x + np.random.default_rng().normal()


NOISY = [
    lambda x: x + np.random.normal(),
    lambda x: x + GENERATOR.normal(),
    lambda x: x + time.perf_counter_ns(),
    lambda x: jitted_noise(x),
]


@pytest.mark.parametrize("noisy", NOISY)
def test_frozen_noise_gets_a_warning(noisy):
    with pytest.warns(UserWarning, match="draws random numbers"):
        mj.Problem(noisy, [0], [1]).evaluate([0])
    with pytest.warns(UserWarning, match="shrink draws random numbers"):
        make_plan(problem, type("Noisy", (Shrink,), {"ask": lambda self, state, *_: noisy(state.x)}))
    with pytest.warns(UserWarning, match="mine draws random numbers"):
        make_plan(problem, relations=[mj.Relation("mine", lambda c: noisy(c.z[:, 0]) > 0)])


@pytest.mark.filterwarnings("error")
def test_a_seeded_draw_is_a_constant():
    seeded = mj.Problem(lambda x: x + np.random.default_rng(1).normal(), [0], [1])
    assert seeded.evaluate([0]).f[0] == np.random.default_rng(1).normal()


@pytest.mark.parametrize("kind", [mj.Problem, mj.BlackBoxProblem])
def test_a_nan_from_ask_is_a_failed_evaluation(kind):
    def ask(self, state, key, task):
        return state.x.at[:3, 1].set(jnp.nan)

    corner_is_best = kind(lambda x: [x[1]], [0, 0], [1, 1])
    result = mj.minimize(
        corner_is_best, type("Lost", (Shrink,), {"ask": ask}), seeds=1, population=4, iterations=5
    )
    assert (result.failures.item(), result.evaluations.item()) == (15, 24)
    assert result.front().x[0, 1] > 0


def test_a_mask_is_not_taken_for_indices():
    with pytest.raises(mj.InputError, match="not a mask"):
        mj.Problem(lambda x: x, [0, 0, 0], [1, 1, 1], integer=[0, 0, 1])


@dataclass(frozen=True)
class Shrink(mj.Algorithm):
    name = "shrink"
    factor: float = 0.5

    def ask(self, state, key, task):
        return state.x * self.factor

    def tell(self, state, trials, task):
        return mj.select_best(state.join(trials), task.population)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (
            {"ask": lambda self, state, *_: state.x if self.factor > 0 else 0},
            "ask of shrink is plain Python.*write jnp.where",
        ),
        ({"ask": lambda self, state, *_: state.x[0]}, r"ask of shrink returns float64\[3\]"),
        ({"ask": lambda self, state, *_: state.y}, r"ask of shrink failed \(.*test_tracing.py, line"),
        (
            {"tell": lambda self, state, trials, task: state.join(trials)},
            r"returns Population\(float64\[100, 3\]",
        ),
        ({"tell": lambda *_: None}, "tell of shrink returns NoneType"),
        ({"front": lambda self, state: state.x}, "expected a Population of 50 rows"),
        ({"weight": mj.setting(0.5)}, "needs @dataclass"),
    ],
)
def test_a_slip_in_an_algorithm_is_named(members, message):
    with pytest.raises(mj.InputError, match=message):
        mj.minimize(problem, type("Slip", (Shrink,), members))


@pytest.mark.parametrize("survivors", [lambda c: None, lambda c: c.z[:, 0], lambda c: c.mask[:3]])
def test_a_slip_in_a_relation_is_named(survivors):
    with pytest.raises(mj.InputError, match=r"relation mine returns .*; expected true or false"):
        mj.minimize(problem, relations=[mj.Relation("mine", survivors)])
