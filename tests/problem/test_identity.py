"""One problem is never given another's compiled program, checkpoint or study cell."""

import functools
import subprocess
import sys
import types
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor

import mocboa_jax as mj
from mocboa_jax.core.plan import make_plan
from mocboa_jax.problem.derivatives import derivative_of
from mocboa_jax.problem.fingerprint import fingerprint_of
from mocboa_jax.studies.study import make_study

pytestmark = pytest.mark.usefixtures("unoptimised")

TINY = {"algorithm": "moead", "seeds": 1, "population": 6, "iterations": 2}


def shifted_in_a_callback(shift):
    def function(x):
        return jax.pure_callback(lambda x: np.asarray(x) + np.float32(shift), x, x, vmap_method="sequential")

    return mj.Problem(function, [0, 0], [1, 1])


def key_of(problem, algorithm="mocboa-plus"):
    return make_study({"problems": problem, "algorithms": algorithm}).series[0].keys


def test_problems_that_differ_inside_a_callback_differ(tmp_path):
    first = mj.minimize(shifted_in_a_callback(0), **TINY, dtype="float32", checkpoint=tmp_path)
    second = mj.minimize(shifted_in_a_callback(100), **TINY, dtype="float32")
    assert first.front().f.max() <= 1 and second.front().f.min() >= 100
    with pytest.raises(mj.InputError, match="another function"):
        mj.minimize(shifted_in_a_callback(100), **TINY, dtype="float32", checkpoint=tmp_path)
    keys = [key_of(shifted_in_a_callback(shift), "moead") for shift in (0, 0, 100)]
    assert keys[0] == keys[1] != keys[2]


def with_jvp(slope):
    double = jax.custom_jvp(lambda x: 2 * x)
    double.defjvp(lambda x, dx: (2 * x[0], slope * dx[0]))
    return double


def with_vjp(slope):
    double = jax.custom_vjp(lambda x: 2 * x)
    double.defvjp(lambda x: (2 * x, None), lambda _, back: (slope * back,))
    return double


def stopped(slope):
    return lambda x: 2 * (x if slope else jax.lax.stop_gradient(x))


@pytest.mark.parametrize("make", [with_jvp, with_vjp, stopped])
def test_a_mended_derivative_is_used(make):
    def problem(slope):
        double = make(slope)
        return mj.Problem(lambda x: mj.Evaluation(x, h=double(x[0]) - 1), [0], [1])

    wrong, right = problem(0.0), problem(2.0)
    assert make_plan(wrong, "mocboa-plus").spec != make_plan(right, "mocboa-plus").spec
    assert key_of(wrong) != key_of(right) == key_of(problem(2.0))
    with jax.enable_x64(True):
        slopes = [
            derivative_of(one.traced(), "gh").jacobian(np.ones(1), None).item() for one in (wrong, right)
        ]
    assert slopes == [0, 2]


SCRIPT = """
import functools, os, jax, numpy as np
LOAD, TABLE, SIZES, ARRAY, NAME = 1.0, {"steel": [1.0]}, [1.0], np.ones(2), "a"
class Model:
    factor = 1.0
    def __init__(self): self.load = 1.0
    def set_load(self, load): self.load = load
    def __call__(self, x): return self.load * self.factor * x
    @property
    def twice(self): return 2 * self.load
model = Model()
@jax.jit
def jitted(x): return LOAD * x
def body(carry, _): return LOAD * carry, None
def scratch(x):
    TABLE["last"] = 0
    return TABLE["steel"][0] * x
"""
CHANGES = [
    ("TABLE['steel'][0] * x", "TABLE['steel'][0] = 3.0"),
    ("SIZES[0] * x", "SIZES[0] = 3.0"),
    ("(ARRAY * x)[:1]", "ARRAY[0] = 3"),
    ("len(NAME) * x", "NAME = 'abc'"),
    ("model(x)", "model.set_load(3.0)"),
    ("model(x)", "Model.factor = 3.0"),
    ("model.twice * x / 2", "model.load = 3.0"),
    ("jitted(x)", "LOAD = 3.0"),
    ("jax.lax.scan(body, x, length=1)[0]", "LOAD = 3.0"),
    ("config.LOAD * x", "config.LOAD = 3.0"),
    ("scratch(x)", "TABLE['steel'] = [3.0]"),
    ("float(os.environ.get('BEAM_LOAD', 1)) * x", "os.environ['BEAM_LOAD'] = '3'"),
    ("float(np.loadtxt('load.txt')) * x", "np.savetxt('load.txt', [3.0])"),
]


@pytest.mark.parametrize(("expression", "change"), CHANGES)
def test_whatever_a_function_reads_may_change(expression, change, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BEAM_LOAD", "1")
    np.savetxt("load.txt", [1.0])
    names = {"__name__": "script", "config": types.ModuleType("config")}
    exec(f"{SCRIPT}config.LOAD = 1.0\ndef function(x): return {expression}", names)
    problem, box = mj.Problem(names["function"], [0], [1]), mj.BlackBoxProblem(names["function"], [0], [1])

    assert problem.evaluate([1]).f == 1
    before = problem.fingerprint(), box.fingerprint(), problem.traced("float32")
    assert before[:2] == (problem.fingerprint(), box.fingerprint())
    exec(change, names)
    assert problem.evaluate([1]).f == 3 == problem.traced("float32").call(np.ones(1), None).f
    assert problem.fingerprint() != before[0] and box.fingerprint() != before[1]


def test_changed_data_is_used_or_named():
    loads = np.ones(1)
    problem = mj.Problem(lambda x, loads: loads * x, [0], [1], data=loads)
    loads[0] = 3
    with pytest.warns(UserWarning, match="assign problem.data"):
        assert problem.evaluate([1]).f == 1
    problem.data = [3, 4]
    assert problem.evaluate([1]).f.tolist() == [3, 4]


def test_an_unchanged_function_is_traced_once_and_equal_ones_share_a_program(capsys):
    traces = []

    def function(x):
        traces.append(x.shape)
        return x**2

    problem = mj.Problem(function, [0], [1])
    # The second of these two traces shows that the function does not read what it has written.
    assert problem.traced() is problem.traced() and len(traces) == 2
    printing = mj.Problem(lambda x: print("traced") or x**2, [0], [1])
    assert printing.traced() is printing.traced() and capsys.readouterr().out == "traced\n"
    assert problem.traced() == mj.Problem(lambda y: y**2, [0], [1]).traced()


def test_a_users_algorithm_and_relation_follow_what_they_read(tmp_path):
    settings = {"step": 0.0, "limit": 0.1}

    @jax.jit
    def moved(x):
        return x - settings["step"]

    @dataclass(frozen=True)
    class Slide(mj.Algorithm):
        name = "slide"

        def ask(self, state, key, task):
            return moved(state.x)

        def tell(self, state, trials, task):
            return trials

    line = mj.Problem(lambda x: x, [0], [1])
    run = functools.partial(mj.minimize, line, **TINY | {"algorithm": Slide})
    assert run(checkpoint=tmp_path).front().x > 0
    mine = mj.Relation("mine", lambda candidates: candidates.z[:, 0] < settings["limit"])
    before = make_plan(line, relations=[mine]).spec
    assert make_plan(line, relations=[mine]).spec == before
    settings.update(step=1.0, limit=0.2)
    assert run().front().x == 0
    assert make_plan(line, relations=[mine]).spec != before
    with pytest.raises(mj.InputError, match="other code in your algorithm"):
        run(checkpoint=tmp_path)


def test_a_black_boxs_checkpoint_names_the_change_and_overlooks_its_bookkeeping(tmp_path):
    prices, state, memo, count = {"steel": 2}, {"calls": 0}, {}, [0]

    def simulate(x):
        state["calls"] += 1
        count[0] += 1
        memo[tuple(x)] = prices["steel"] * x[0]
        return [memo[tuple(x)], 1 - x[0]]

    run = functools.partial(
        mj.minimize, mj.BlackBoxProblem(simulate, [0, 0], [1, 1]), **TINY, checkpoint=tmp_path
    )
    run()
    run()
    assert count == [18]
    prices["steel"] = 3
    with pytest.raises(mj.InputError, match="prices has changed"):
        run()


def test_a_refitted_model_is_another_and_a_used_one_the_same():
    x = np.random.default_rng(0).random((20, 2))
    model = RandomForestRegressor(3, random_state=0).fit(x, x[:, 0])

    def predict(point):
        return model.predict([point])

    before = fingerprint_of(predict).digest
    predict(x[0])
    model.fit(x, x[:, 0])
    assert fingerprint_of(predict).digest == before
    model.fit(x, x[:, 1])
    assert fingerprint_of(predict).digest != before


ELSEWHERE = """
import diffrax, jax, numpy as np, mocboa_jax as mj
NAMES, noise = {"a", "b", "c"}, np.random.default_rng()
def ode(x):
    term = diffrax.ODETerm(lambda t, y, k: -k * jax.nn.relu(y))
    return diffrax.diffeqsolve(term, diffrax.Euler(), 0.0, 1.0, 0.1, 1.0, x[0]).ys
print(mj.Problem(ode, [0], [1]).fingerprint(), mj.get_problem("rwmop40").fingerprint())
print(mj.BlackBoxProblem(lambda x: len(NAMES) + noise.normal(), [0], [1]).fingerprint())
"""


def test_a_fingerprint_is_the_same_in_another_process():
    first, second = (subprocess.check_output([sys.executable, "-c", ELSEWHERE]) for _ in range(2))
    assert first == second


def test_a_float32_product_asks_for_full_precision():
    problem = mj.Problem(lambda x: jnp.ones((2, 2)) @ x, [0, 0], [1, 1])
    assert "HIGHEST" in problem.traced("float32").call.lower(np.ones(2), None).as_text()


def test_what_cannot_be_seen_is_named_when_stored_values_are_reused(tmp_path, recwarn):
    (tmp_path / "price.txt").write_text("2")
    stem = "price"

    def box(**version):
        return mj.BlackBoxProblem(
            lambda x: float((tmp_path / f"{stem}.txt").read_text()) * x, [0, 0], [1, 1], **version
        )

    def run(folder, **version):
        return mj.minimize(box(**version), **TINY, checkpoint=tmp_path / folder)

    study = {"problems": box(), "algorithms": "moead", "seeds": 1, "population": 6, "iterations": 2}
    (
        run("plain"),
        run("named", version="1"),
        run("named", version="1"),
        mj.run_study(study, tmp_path / "study"),
    )
    assert not recwarn
    with pytest.warns(UserWarning, match="uses `read_text`"):
        run("plain")
    with pytest.warns(UserWarning, match="a stored cell is taken as it is"):
        mj.run_study(study, tmp_path / "study")
    with pytest.raises(mj.InputError, match="version has changed"):
        run("named", version="2")


def test_what_a_function_caches_as_it_runs_does_not_make_it_another(tmp_path):
    class Model:
        @functools.cached_property
        def stiffness(self):
            return np.ones(2)

        def __call__(self, x):
            return self.stiffness * x

    problem = mj.BlackBoxProblem(Model(), [0, 0], [1, 1])
    first, second = (mj.minimize(problem, **TINY, checkpoint=tmp_path) for _ in range(2))
    np.testing.assert_array_equal(first.f, second.f)
