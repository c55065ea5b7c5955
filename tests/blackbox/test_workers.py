import os
import threading
import time

import numpy as np
import pandas
import psutil
import pytest
from simulators import RUN, beam, brittle_beam, solve
from small_runs import assert_same_runs, start_command

import mocboa_jax as mj
from mocboa_jax.blackbox.callers import Workers
from mocboa_jax.cli import main
from mocboa_jax.problem.black_box.calls import Call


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

    workers = Workers(Call(crashing, "crashing", False, (), None), 1)
    try:
        replies = [one.reply for one in workers.answers(list(np.arange(3.0).reshape(3, 1, 1)))]
    finally:
        workers.close()
    assert (replies[0].f[0, 0], replies[1].summary, replies[2].f[0, 0]) == (0, "the worker process died", 2)
    assert not psutil.pid_exists(int(replies[2].f[0, 1]))


def test_a_function_that_cannot_be_sent_is_refused():
    lock = threading.Lock()
    with pytest.raises(mj.InputError, match="cannot be sent to a worker"):
        solve(lambda x: lock and beam(x), workers=1)


SIMULATOR = """
case $1 in
    hangs) echo $$ >> $2; exec sleep 600;;
    crashes) kill -9 $$;;
esac
"""
DESIGN = """
import os, pathlib, subprocess
import mocboa_jax as mj

HERE = pathlib.Path(__file__).parent

def simulate(x):
    with (HERE / "calls").open("a") as log:
        log.write(f"{x.tolist()}\\n")
    fate = "hangs" if x[0] > 1.928 else "crashes" if x[1] < 0.3 else "works"
    if "STUCK" in os.environ and len((HERE / "calls").read_text().splitlines()) > 18:
        subprocess.run(["sh", HERE / "simulator.sh", "hangs", HERE / "stuck"])
    subprocess.run(["sh", HERE / "simulator.sh", fate, HERE / "hung"], check=True)
    return mj.Evaluation([x[0] * x[1] + x[2], x[1] + x[2] / 4], g=1 - x[0] - x[1])

box = {"lower": [0.1, 0.1, 0, 5], "upper": [2, 2, 3, 5], "integer": [2], "maximize": [1]}
timeout = 600 if "STUCK" in os.environ else 3
problem = mj.BlackBoxProblem(simulate, **box, workers=4, timeout=timeout, remember=True, version="1")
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


@pytest.mark.filterwarnings("ignore:.*evaluations of simulate failed")
def test_a_killed_command_repeats_only_the_calls_under_way_and_leaves_no_process(tmp_path):
    def lines(name):
        return (tmp_path / name).read_text().splitlines() if (tmp_path / name).exists() else []

    (tmp_path / "design.py").write_text(DESIGN)
    (tmp_path / "simulator.sh").write_text(SIMULATOR)
    out, run = tmp_path / "out", RUN | {"evaluations": 32}
    words = ["run", f"{tmp_path / 'design.py'}:problem", "--out", str(out), "--no-cache"]
    words += [f"--{name}={value}" for name, value in run.items()]
    with start_command(*words, "--checkpoint-every=0", STUCK="1") as command:
        try:
            # A worker gets its next call once its last is saved, so all that ended are saved by now.
            wait_until(lambda: len(lines("stuck")) >= 4 or command.poll() is not None)
            assert command.poll() is None, command.stderr.read()
            started = psutil.Process(command.pid).children(recursive=True)
        finally:
            command.kill()
    assert {int(pid) for pid in lines("stuck")[:4]} <= {process.pid for process in started}
    wait_until(lambda: all(map(has_ended, started)))
    before = lines("calls")
    assert main(words) == 0
    result, after = mj.load(out / "result.npz"), lines("calls")[len(before) :]
    assert len(set(after)) == len(after) and len(set(before) & set(after)) == 4
    assert_same_runs(result, solve(lambda x: np.nan if x[0] > 1.928 or x[1] < 0.3 else beam(x), run))

    table = pandas.read_csv(out / "evaluations.csv", keep_default_na=False, converters={0: float, 1: float})
    assert sorted(map(str, table.iloc[:, :4].to_numpy().tolist())) == sorted({*before, *after})
    hung, crashed = table.x1 > 1.928, (table.x1 <= 1.928) & (table.x2 < 0.3)
    assert hung.any() and list(table.error.str.contains("over 3 seconds")) == list(hung)
    assert crashed.any() and list(table.error.str.contains("SIGKILL")) == list(crashed)
    assert (table.seconds[hung] >= 3).all() and lines("hung")
    wait_until(
        lambda: all(has_ended(psutil.Process(int(p))) for p in lines("hung") if psutil.pid_exists(int(p)))
    )
