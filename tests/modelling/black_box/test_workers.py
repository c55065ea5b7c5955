import os
import threading
import time

import numpy as np
import psutil
import pytest
from simulators import RUN, beam, brittle_beam, solve
from small_runs import assert_same_runs, start_command

import mocboa_jax as mj
from mocboa_jax.cli import main
from mocboa_jax.modelling.black_box.calls import Call
from mocboa_jax.modelling.black_box.workers import Workers


def test_workers_run_a_function_that_no_import_reaches_and_change_no_number():
    here = os.getpid()

    def elsewhere(x):
        assert os.getpid() != here
        return brittle_beam(x)

    with pytest.warns(UserWarning, match="ArithmeticError: the mesh broke"):
        assert_same_runs(solve(elsewhere, workers=2), solve(brittle_beam))


def test_a_crash_fails_its_own_call_and_no_other():
    def crashing(x):
        return os._exit(3) if x[0] == 1 else [x[0], os.getpid()]

    workers = Workers(Call(crashing, "crashing", batch=False), 1)
    try:
        replies = [reply for _, reply, _ in workers.replies(list(np.arange(3.0).reshape(3, 1, 1)))]
    finally:
        workers.close()
    assert (replies[0].f[0, 0], replies[1].summary, replies[2].f[0, 0]) == (0, "the worker process died", 2)
    assert not psutil.pid_exists(int(replies[2].f[0, 1]))


def test_a_function_that_cannot_be_sent_is_refused():
    lock = threading.Lock()
    with pytest.raises(mj.InputError, match="cannot be sent to a worker"):
        solve(lambda x: lock and beam(x), workers=1)


DESIGN = """
import os, pathlib, time
import mocboa_jax as mj

LOG = pathlib.Path(__file__).with_name("calls")

def simulate(x):
    with LOG.open("a") as log:
        print(os.getpid(), file=log)
    if "HANGS" in os.environ and len(LOG.read_text().split()) == 45:
        time.sleep(600)
    return mj.Evaluation([x[0] * x[1] + x[2], x[1] + x[2] / 4], g=1 - x[0] - x[1])

problem = mj.BlackBoxProblem(simulate, [0.1, 0.1, 0, 5], [2, 2, 3, 5], integer=[2], maximize=[1], workers=1)
"""


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_killed_command_repeats_only_the_call_that_was_under_way(tmp_path):
    (tmp_path / "design.py").write_text(DESIGN)
    log = tmp_path / "calls"
    log.touch()
    words = ["run", f"{tmp_path / 'design.py'}:problem", "--out", str(tmp_path / "out"), "--no-cache"]
    words += [f"--{name}={value}" for name, value in RUN.items()]
    with start_command(*words, "--checkpoint-every=0", HANGS="1") as command:
        try:
            wait_until(lambda: len(log.read_text().split()) == 45 or command.poll() is not None)
            assert command.poll() is None, command.stderr.read()
            worker = psutil.Process(int(log.read_text().split()[-1]))
        finally:
            command.kill()
    wait_until(lambda: has_ended(worker))
    assert main(words) == 0
    unbroken = solve(beam)
    assert_same_runs(mj.load(tmp_path / "out" / "result.npz"), unbroken)
    assert len(log.read_text().split()) == unbroken.evaluations.sum() + 1
