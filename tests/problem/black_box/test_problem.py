import functools

import numpy as np
import pytest
from simulators import BOX, beam

import mocboa_jax as mj
from mocboa_jax.problem.fingerprint import being_called


@pytest.mark.parametrize("batch", [False, True])
def test_evaluate_rounds_integers_and_gives_three_vectors(batch):
    f, g, h = mj.BlackBoxProblem(beam, **BOX, batch=batch).evaluate([1, 2, 1.5, 5])
    assert (f.tolist(), g.tolist(), h.tolist()) == ([4, 2.5], [-2], [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"worker": 2}, "did you mean 'workers'"),
        ({"workers": 0}, "workers must be from 1"),
        ({"batch": "yes"}, "batch must be True or False"),
        ({"data": 3}, "functools.partial"),
        ({"difference_step": 0}, "difference_step must be above 0"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(mj.InputError, match=message):
        mj.BlackBoxProblem(beam, **BOX, **options)


def fingerprint(function, **options):
    return mj.BlackBoxProblem(function, 0, 1, name="same", **options).fingerprint()


SCRIPT = """
LOAD, calls, log = 3.0, 0, []
def stress(x):
    return LOAD * x
def simulate(x):
    global calls
    calls += 1
    log.append(x)
    return stress(x) + 1
"""


def from_script(text):
    names = {"__name__": "script"}
    exec(text, names)
    return names["simulate"]


@pytest.mark.parametrize(("old", "new"), [("3.0", "4.0"), ("+ 1", "+ 2"), ("LOAD * x", "LOAD / x")])
def test_the_fingerprint_notices_an_edit(old, new):
    assert fingerprint(from_script(SCRIPT)) != fingerprint(from_script(SCRIPT.replace(old, new)))


def test_the_fingerprint_ignores_comments_counters_logs_and_workers():
    used = from_script("# a comment\n" + SCRIPT)
    with being_called(used):
        used(1.0)
    assert fingerprint(used, workers=2) == fingerprint(from_script(SCRIPT))


def test_the_fingerprint_follows_partials_and_objects():
    class Simulator:
        def __init__(self, load):
            self.load, self.calls = np.array([load]), 0

        def __call__(self, x):
            self.calls += 1
            return self.load * x

    used = Simulator(1)
    with being_called(used):
        used(1)
    assert fingerprint(used) == fingerprint(Simulator(1)) != fingerprint(Simulator(2))
    assert fingerprint(functools.partial(np.add, 1)) != fingerprint(functools.partial(np.add, 2))
