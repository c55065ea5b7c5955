import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
import thin_shell
from small_runs import FILE, SMALL, assert_same_runs, finish, make, problem, start_command

import mocboa_jax as mj
from mocboa_jax.algorithms.catalogue import ALGORITHMS
from mocboa_jax.cli import main
from mocboa_jax.core.plan import make_plan
from mocboa_jax.core.stopping import Counters, Monitor
from mocboa_jax.runtime.checkpoint import Checkpoint
from mocboa_jax.runtime.old_formats import present_name

SAMPLES = Path(__file__).parents[1] / "samples"

# Ends its own process once every algorithm has saved the given number of further iterations.
STOPPING_EARLY = """
import argparse, sys
import mocboa_jax as mj
from mocboa_jax.cli import runtime
from mocboa_jax.runtime.checkpoint import Checkpoint
from mocboa_jax.runtime.compiler import _CPU_OPTIONS, Compiled

class Stop(Exception):
    pass

def save_and_stop(*arguments, finished):
    save(*arguments, finished=finished)
    if not finished:
        raise Stop

_CPU_OPTIONS["xla_backend_optimization_level"] = 0
runtime.start(argparse.Namespace(no_cache=False))
advance, save = Compiled.advance, Checkpoint.save
Compiled.advance = lambda self, batch, inputs, count: advance(self, batch, inputs, int(sys.argv[1]))
Checkpoint.save = save_and_stop
for name in sys.argv[2:]:
    try:
        problem = "sphere" if name == "cboa" else "rwmop1"
        saving = {"checkpoint": name, "checkpoint_every": 0}
        mj.minimize(problem, name, seeds=1, population=12, iterations=10, **saving).save(name + ".npz")
    except Stop:
        pass
"""


@pytest.mark.slow
def test_four_three_and_three_iterations_in_fresh_processes_are_ten(tmp_path, monkeypatch):
    monkeypatch.setenv("MOCBOA_CACHE", str(tmp_path / "unoptimised"))

    names = [name for name in ALGORITHMS if name != "mocboa-surrogate"]  # its own tests resume it

    def run(folder, iterations):
        folder.mkdir(exist_ok=True)
        subprocess.run(
            [sys.executable, "-c", STOPPING_EARLY, str(iterations), *names], cwd=folder, check=True
        )
        return sorted(path.name for path in folder.glob("*.npz"))

    finished = run(tmp_path / "unbroken", 100)
    # The first population is an iteration of its own.
    assert [run(tmp_path / "pieces", count) for count in (1 + 4, 3, 3)] == [[], [], finished]
    assert len(finished) == len(names)
    for name in finished:
        assert_same_runs(mj.load(tmp_path / "unbroken" / name), mj.load(tmp_path / "pieces" / name))


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_command_survives_ctrl_c_and_kill(tmp_path):
    words = ["run", f"{FILE}:problem", "--seeds", 1, "--population", 12, "--evaluations", 1_200_000]
    broken = [*words, "--out", tmp_path / "broken", "--checkpoint-every", 0]
    chunk = tmp_path / "broken" / "checkpoint" / "chunk-000000-000000.npz"
    for blow, code in ((signal.SIGINT, 1), (signal.SIGTERM, 143), (signal.SIGKILL, -signal.SIGKILL)):
        before = chunk.exists() and chunk.read_bytes()
        process = start_command(*broken)
        while (chunk.exists() and chunk.read_bytes()) == before and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(blow)
        errors = process.communicate()[1]
        assert process.returncode == code and "Traceback" not in errors
        with np.load(chunk) as state:
            assert 0 < state["runs.record.counters.evaluations"].max() < 1_200_000
    for process in [start_command(*broken), start_command(*words, "--out", tmp_path / "whole")]:
        finish(process)
    assert_same_runs(mj.load(tmp_path / "whole" / "result.npz"), mj.load(tmp_path / "broken" / "result.npz"))
    assert not (tmp_path / "broken" / "checkpoint").exists()


def test_another_calls_checkpoint_or_a_damaged_one_is_refused_and_left(tmp_path):
    def refused(message, problem=problem, **changes):
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        with pytest.raises(mj.InputError, match=message):
            mj.minimize(problem, **SMALL | changes, checkpoint=tmp_path)
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before

    first = mj.minimize(problem, **SMALL, checkpoint=tmp_path)
    assert_same_runs(first, mj.minimize(problem, **SMALL, checkpoint=tmp_path))
    refused("made with evaluations 1500, not 1400", evaluations=1400)
    refused("made with kappa 0.5, not 0.1", kappa=0.1)
    refused("made with maximize", make(maximize=[0]))
    refused("another function or other data", make(0.6))
    chunk = min(tmp_path.glob("chunk-*"))
    chunk.write_bytes(chunk.read_bytes()[:-100])
    refused(f"{chunk.name} is damaged")
    (tmp_path / "settings.npz").unlink()
    refused("lacks settings.npz")


@pytest.mark.filterwarnings("ignore:checkpoint .* was made under JAX")
@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_format_still_resumes(version, tmp_path):
    folder = shutil.copytree(SAMPLES / f"checkpoint-{version}", tmp_path / "checkpoint")
    with np.load(next(folder.glob("chunk-*"))) as state:
        first_tenth = state["runs.record.history"][:, :, 0]
        counters = "counters" if version > 2 else "ledger"
        assert np.isfinite(first_tenth).any() and state[f"runs.record.{counters}.evaluations"].max() < 1500
    result = mj.minimize(problem, seeds=1, population=12, evaluations=1500, checkpoint=folder)
    assert (result.evaluations == 1500).all() and result.feasible.all()
    np.testing.assert_array_equal(result.history_f[:, :, 0], first_tenth)
    assert_same_runs(
        result, mj.minimize(problem, seeds=1, population=12, evaluations=1500, checkpoint=folder)
    )


def test_going_on_with_an_algorithm_that_has_changed_is_warned_of(tmp_path):
    folder = shutil.copytree(SAMPLES / "plus-checkpoint-1", tmp_path / "checkpoint")
    plan = make_plan(thin_shell.make(), "mocboa-plus", **thin_shell.RUNS)
    with pytest.warns(UserWarning, match="0.1.0, whose mocboa-plus searched differently"):
        checkpoint = Checkpoint(folder, plan)
    checkpoint.save(range(plan.lanes), checkpoint.read(range(plan.lanes)).arrays, finished=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*searched differently")
        Checkpoint(folder, plan)


@pytest.mark.usefixtures("unoptimised")
def test_a_callback_that_counts_its_calls_is_still_the_same_function(tmp_path):
    calls = []

    def on_host(x):
        calls.append(1)
        return x

    counting = mj.Problem(
        lambda x: jax.pure_callback(on_host, jax.ShapeDtypeStruct((2,), x.dtype), x), [0, 0], 1
    )
    run = {"algorithm": "moead", "seeds": 1, "population": 4, "iterations": 1, "checkpoint": tmp_path}
    assert_same_runs(mj.minimize(counting, **run), mj.minimize(counting, **run))


@pytest.mark.quick
def test_every_name_of_an_old_state_has_its_present_one():
    monitor = ("clock", "haste", "hasty_since", "best_f", "best_violation", "ending")
    old = ["evaluations", "jacobians", "failures", "spent", *(f"watch.{name}" for name in monitor)]
    present = [*Counters._fields[:-1], *(f"monitor.{name}" for name in Monitor._fields)]
    for holder in ("runs", "runs.record"):
        assert [present_name(f"{holder}.ledger.{name}") for name in old] == [
            f"{holder}.counters.{n}" for n in present
        ]
    assert (
        present_name("runs.search.ledger.spent") == "runs.algorithm.ledger.spent"
    )  # a user's own names stay


@pytest.mark.usefixtures("unoptimised")
def test_what_a_killed_process_left_is_gone_after_a_clean_end(tmp_path, monkeypatch):
    def leave(*paths):
        for path in paths:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()

    monkeypatch.setattr("mocboa_jax.cli.runtime.start", lambda _: None)
    out = tmp_path / "run"
    leave(out / ".result.npz.0a1b2c3d.part", out / "checkpoint" / ".settings.npz.0a1b2c3d.part")
    assert (
        main(
            [
                "run",
                "zdt1",
                "--algorithm=moead",
                "--seeds=1",
                "--population=4",
                "--iterations=1",
                f"--out={out}",
            ]
        )
        == 0
    )
    study = {"problems": ["zdt1"], "algorithms": ["moead"], "seeds": 1, "population": 4, "iterations": 1}
    mj.run_study(study, tmp_path / "study")
    (cell,) = (tmp_path / "study" / "cells").glob("*.npz")
    leave(cell.with_suffix(".checkpoint") / "settings.npz")
    mj.run_study(study, tmp_path / "study")
    assert [path for path in tmp_path.rglob("*") if path.name.endswith(("part", "checkpoint"))] == []
