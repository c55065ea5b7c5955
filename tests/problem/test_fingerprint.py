"""A function's own bookkeeping does not make it another, and any change by its user does."""

import functools
import sys
import tempfile
import types
from dataclasses import dataclass

import pytest

import mocboa_jax as mj
from mocboa_jax.problem.fingerprint import being_called, fingerprint_of

pytestmark = pytest.mark.usefixtures("unoptimised")

TINY = {"seeds": 1, "population": 6, "iterations": 2}


def script(text, file="script.py"):
    """The globals of a user's script, as a new process would have them."""
    names = {"__name__": "__main__", "config": types.ModuleType("config")}
    exec(compile(f"import collections, functools, types\nimport numpy as np\n{text}", file, "exec"), names)
    return names


def call(names, times=2):
    with being_called(names["f"]):
        for x in range(times):
            names["f"](x)


def digest(names):
    return fingerprint_of(names["f"]).digest


READ_ONLY = """
TABLE, SIZES, NAMES = {"steel": [1.0, None]}, np.arange(3.0), {"a", "b"}
config.SHIFT = np.float32(2)
class Beam:
    factor = 2
    def __init__(self): self.load, self.queue = 1.5, collections.OrderedDict(a=TABLE)
    @property
    def twice(self): return 2 * self.load
def make(beam, scale=(1, "b")):
    def f(x, power=2):
        "A text."
        return np.sin(x) * beam.twice * TABLE["steel"][0] + SIZES[0] + len(NAMES) + config.SHIFT + scale[0]
    return f
f = functools.partial(make(Beam()), power=3)
"""
WRITING = """
calls, load = [], 1.0
def inner(x): return load * x
def f(x):
    calls.append(x)
    return inner(x)
"""


@pytest.mark.quick
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="compiled code differs between Pythons")
def test_digests_are_those_that_7cbbd9e_stored():
    found = fingerprint_of(script(READ_ONLY)["f"])
    assert found.digest == "146aaef4a3d93e792bf72cef904537103cba0a79d46c6585518155f8d4e9b598"
    assert found.parts == {
        "the function": "0e964f9db9965210",
        "the code of f": "7756cb2812511c55",
        "TABLE": "8b4889b74b660c98",
        "SIZES": "ee3c7553bf6a7798",
        "NAMES": "c77143bf977482a5",
        "beam": "d8b4e084ec577cdb",
        "factor": "673aeeb08cfbb00b",
        "the code of __init__": "400b994b3d209485",
        "the code of twice": "b122382981b5c27c",
        "scale": "d29b25920e964acb",
        "config.SHIFT": "7255128658d6aa6e",
    }
    parts = fingerprint_of(script(WRITING)["f"]).parts
    assert {name: part for name, part in parts.items() if name.startswith("the code of")} == {
        "the code of f": "53facc44a07ea3f6",
        "the code of inner": "13228ce6888b69de",
    }


# What a script holds, what its function does with it, and a change to it by the user.
BOOKKEEPING = [
    ("count = 0", "global count; count += 1", "count = 7"),
    ("log = []", "log.append(np.array([x]))", "log[0][0] = 7"),
    ("memo = {}", "memo[x] = load * x", "memo[1] = 7"),
    ("state = {'calls': 0, 'size': 1}", "state['calls'] += 1", "state['size'] = 7"),
    ("state = {'a': 0, 'b': 1}", "state.pop('a', 0)", "state['a'] = 7"),
    ("buffer = np.zeros(2)", "buffer[0] += 1", "buffer[1] = 7"),
    ("seen = set()", "seen.add(x)", "seen.add(7)"),
    ("tally = collections.Counter()", "tally[x] += 1", "tally[7] = 7"),
    ("model = types.SimpleNamespace()", "model.load = load", "model.size = 7"),
    ("class Model: calls = 0", "Model.calls += 1", "Model.calls = 7"),
    ("class Model: __slots__ = ['x']\nmodel = Model()", "model.x = x", "model.x = 7"),
    ("model = None", "global model; model = model or types.SimpleNamespace(size=1)", "model.size = 7"),
    ("", "global model; model = [load]", "model[0] = 7"),
    ("config.calls = 0", "config.calls += 1", "config.calls = 7"),
    ("", "f.last = x", "f.last = 7"),
    ("log = []", "global log; log.append(x); log = []", "log.append(7)"),
]


@pytest.mark.quick
@pytest.mark.parametrize(("held", "written", "change"), BOOKKEEPING)
def test_bookkeeping_is_overlooked_and_every_change_by_the_user_is_noticed(held, written, change):
    text = f"load = 1\n{held}\ndef f(x):\n    {written}\n    return load * x"
    names, digests = script(text), []
    for load in (1, 2, 1):
        names["load"] = load
        digests.append(digest(names))
        call(names)
        assert digest(names) == digests[-1] == digest(script(f"{text}\nload = {load}"))
    assert not fingerprint_of(names["f"]).outside
    exec(change, names)
    assert digests[0] == digests[2] and len({*digests, digest(names)}) == 3


STEPPING = "step = 1\ndef f(x):\n    global step\n    taken, step = step, 2\n    return taken * x\n"


def test_a_value_that_the_user_puts_back_is_the_users():
    names = script(STEPPING)
    first = digest(names)
    call(names)
    assert digest(names) == first != digest(script(STEPPING + "step = 2"))
    names["step"] = 1
    assert digest(names) == first
    names["step"] = 2
    assert digest(names) == digest(script(STEPPING + "step = 2"))


def test_what_one_function_writes_is_a_change_to_another():
    names = script(STEPPING + "def reader(x): return step * x")
    before = fingerprint_of(names["reader"]).digest
    call(names)
    assert fingerprint_of(names["reader"]).digest != before


def test_what_was_written_under_other_values_is_named():
    names = script("training, w = False, [1]\ndef f(x):\n    w[0] += training\n    return w[0] * x")
    call(names)
    names["training"] = True
    call(names)
    assert not fingerprint_of(names["f"]).outside
    names["training"] = False
    assert fingerprint_of(names["f"]).outside == "w"


SCRATCH = tempfile.gettempdir() + "/tmpabcd1234"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (f"folder = {SCRATCH!r}\ndef f(x): return len(folder)", SCRATCH),
        ("load = 1\ndef f(x): np.save('out', load); return np.load('in.npy')", "load"),
        ("import scipy.io\ndef f(x): return scipy.io.loadmat('in.mat')", "loadmat"),
        ("from subprocess import run\ndef f(x): return run('solver')", "subprocess"),
        ("from os import environ as settings\ndef f(x): return settings['LOAD']", "environ"),
        ("def f(x): import my_solver", "import my_solver"),
        ("model = types.SimpleNamespace(cv_results_=1)\ndef f(x): return model.cv_results_", "cv_results_"),
        ("loads = (n for n in [1])\ndef f(x): return next(loads)", "generator"),
        ("class M: solve = functools.partial(pow, 2)\nf = M()", "solve"),
        ("class M: __call__ = functools.cache(lambda self, x: x)\nf = M()", "__call__"),
        (
            "class M:\n    def __getstate__(self): return {'a': 1}\n"
            "    def __call__(self, x): return self.size\nf = M()\nf.size = 2",
            "size",
        ),
    ],
)
def test_what_the_digest_cannot_hold_is_named(text, named):
    found = fingerprint_of(script(text)["f"])
    assert found.outside == named and not found.is_complete


def test_a_method_that_is_taken_for_a_generated_one_is_named():
    names = script("class M:\n    def __call__(self, x): return x\nf = M()", "<string>")
    assert fingerprint_of(names["f"]).outside == "__call__"


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("import math as tool", "import cmath as tool"),
        ("from math import sqrt as tool", "from cmath import sqrt as tool"),
        ("tool = np.random.default_rng(0)", "tool = np.random.default_rng(1)"),
    ],
)
def test_libraries_and_seeds_are_told_apart(first, second):
    one, same, other = (
        fingerprint_of(script(f"{text}\ndef f(x): return tool")["f"]) for text in (first, first, second)
    )
    assert one.origins == same.origins != other.origins


BEAM = """
load, calls, model = 1.0, [], types.SimpleNamespace(load=0.0)
def f(x):
    calls.append(x)
    model.load = load
    return [model.load + x[0], 1 - x[0]]
"""


def box(names):
    return mj.BlackBoxProblem(names["f"], [0, 0], [1, 1], name="beam")


def test_a_checkpoint_notices_a_global_whose_name_is_also_written(tmp_path):
    run = functools.partial(mj.minimize, algorithm="moead", **TINY, checkpoint=tmp_path)
    names, restarted = script(BEAM), script(BEAM)
    for one in (names, names, restarted):
        run(box(one))
    assert len(names["calls"]) == 18 and not restarted["calls"]
    for one in (names, restarted):
        one["load"] = 5.0
        with pytest.raises(mj.InputError, match="load has changed"):
            run(box(one))
    names["load"] = 1.0
    run(box(names))
    assert len(names["calls"]) == 18


def test_a_study_notices_a_global_whose_name_is_also_written(tmp_path):
    def calls_after_a_study(names):
        mj.run_study({"problems": box(names), "algorithms": "moead", **TINY}, tmp_path)
        return len(names["calls"])

    names = script(BEAM)
    assert [calls_after_a_study(one) for one in (names, names, script(BEAM))] == [18, 18, 0]
    names["load"] = 5.0
    assert [calls_after_a_study(one) for one in (names, script(BEAM + "load = 5.0"))] == [36, 0]


@pytest.mark.quick
def test_a_jax_function_that_reads_what_it_changes_is_never_stale_in_silence():
    names = script("log = []\ndef f(x):\n    log.append(1)\n    return len(log) * x")
    problem = mj.Problem(names["f"], [0], [1])
    for _ in range(2):
        before = len(names["log"])
        with pytest.warns(UserWarning, match="reads a changing value"):
            assert problem.evaluate([1]).f == len(names["log"]) > before


def test_code_that_counts_its_traces_is_not_traced_for_a_second_call():
    traces = []

    def line(x):
        traces.append("line")
        return x

    @dataclass(frozen=True)
    class Still(mj.Algorithm):
        name = "still"

        def ask(self, state, key, task):
            asks.append("ask")
            return state.x

        def tell(self, state, trials, task):
            return trials

    asks, problem = [], mj.Problem(line, [0], [1])
    mj.minimize(problem, Still, **TINY)
    before = len(traces), len(asks)
    mj.minimize(problem, Still, **TINY | {"seeds": [5]})
    assert (len(traces), len(asks)) == before
