"""Jobs of several real processes on 127.0.0.1, with Slurm's variables and a made-up nvidia-smi."""

import os
import re
import signal
import socket
import sys
import time

import jax
import numpy as np
import pytest
from small_runs import FILE, assert_same_runs, finish, problem, start_command
from small_studies import arrays_of

import mocboa_jax as mj
from mocboa_jax.cli import hosts, nvidia

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and a shell script")

RUN = ["run", f"{FILE}:problem", "--algorithm", "moead", "--population", 6]
ONE_CORE = "from mocboa_jax.runtime import chunks; chunks.usable_cores = lambda: 1\n"
SHOW_CARDS = "import atexit, jax; atexit.register(lambda: print(jax.config.read('jax_cuda_visible_devices')))"
NO_LOCKS = """
import errno, fcntl
def flock(*_):
    raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock = flock
"""
STUDY = f"""
problems = ["{FILE}:problem"]
algorithms = ["moead"]
population = 6
seeds = 1
grid.evaluations = {list(range(6_000, 6_060, 6))}
"""


@pytest.fixture
def job():
    """Starts a process for each of `settings`, as srun or by flags. All are killed when the test ends."""
    started = []

    def start(words, *settings, slurm=False):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        for number, own in enumerate(settings):
            step = {
                "SLURM_JOB_ID": 1,
                "SLURM_STEP_NODELIST": "127.0.0.1",
                "SLURM_NTASKS": 8,  # of the job, in which this step has fewer
                "SLURM_STEP_NUM_TASKS": len(settings),
                "SLURM_PROCID": number,
                "SLURM_LOCALID": number,
                "JAX_COORDINATOR_PORT": port,
                "JAX_COORDINATOR_BIND_ADDRESS": f"127.0.0.1:{port}",
            }
            flags = [
                "--coordinator",
                f"127.0.0.1:{port}",
                "--processes",
                len(settings),
                "--process-id",
                number,
            ]
            own = {"JAX_PLATFORMS": "cpu", **own} | ({name: str(one) for name, one in step.items() if slurm})
            started.append(start_command(*words, *own.pop("words", ()), *([] if slurm else flags), **own))
        return started[-len(settings) :]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def four_cards(tmp_path, monkeypatch):
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\nprintf 'GPU-a\\nGPU-b\\nGPU-c\\nGPU-d\\n'\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)


def test_unlike_hosts_agree_on_a_chunk_and_share_the_cards(job, four_cards, tmp_path):
    small = "from mocboa_jax.runtime import memory; memory.free_on_host = lambda: 40_000\n"
    processes = job(
        [*RUN, "--seeds", 11, "--iterations", 20, "--out", tmp_path / "out"],
        {"first": ONE_CORE + SHOW_CARDS, "JAX_NUM_CPU_DEVICES": "2"},
        {"first": ONE_CORE + small + SHOW_CARDS},
        slurm=True,
    )
    first, second = map(finish, processes)
    assert "moead" in first and first.endswith("\n0,2\n") and second == "1,3\n"
    shared = mj.load(tmp_path / "out" / "result.npz")
    assert (shared.info["device"]["processes"], shared.info["device"]["count"]) == (2, 3)
    assert_same_runs(mj.minimize(problem, "moead", population=6, seeds=11, iterations=20), shared)


def test_a_mistake_in_one_process_ends_all_and_each_has_its_own_cards(job, four_cards):
    processes = job(
        RUN,
        {"first": SHOW_CARDS, "CUDA_VISIBLE_DEVICES": "0,1"},
        {"first": SHOW_CARDS, "CUDA_VISIBLE_DEVICES": "3", "words": ["--evaluations", 1]},
        slurm=True,
    )
    (first, told), (second, cause) = (process.communicate(timeout=200) for process in processes)
    assert [process.returncode for process in processes] == [1, 2]
    assert "process 1 stopped: evaluations is 1" in told and "evaluations is 1" in cause
    assert (first, second) == ("0,1\n", "0\n")  # CUDA numbers the cards that it shows from 0


def test_processes_with_other_settings_are_refused(job):
    for process in job(RUN, {}, {"words": ["--seeds", 3]}):
        assert "differ in their problem, settings" in process.communicate(timeout=200)[1]


def test_sigterm_to_one_process_saves_in_all_and_one_alone_goes_on(job, tmp_path):
    slow = "from mocboa_jax.runtime.compiler import Compiled as C; import pathlib, time; go = C.advance\n"
    slow += "C.advance = lambda *a: pathlib.Path({!r}).touch() or time.sleep(0.1) or go(*a[:3], 1)"
    marks = [tmp_path / "0", tmp_path / "1"]
    words = [*RUN, "--seeds", 2, "--iterations", 5000, "--out", tmp_path / "out", "--checkpoint-every", 999]
    processes = job(words, *({"first": slow.format(str(mark))} for mark in marks))
    while not all(mark.exists() for mark in marks):
        assert all(process.poll() is None for process in processes)
        time.sleep(0.05)
    processes[1].send_signal(signal.SIGTERM)
    for process in processes:
        errors = process.communicate(timeout=200)[1]
        assert process.returncode == 143 and "terminated" in errors and "Traceback" not in errors
    folder = tmp_path / "out" / "checkpoint"
    assert len(list(folder.glob("chunk-*"))) == 2
    call = {"population": 6, "seeds": 2, "iterations": 5000}
    resumed = mj.minimize(f"{FILE}:problem", "moead", **call, checkpoint=folder)
    assert_same_runs(mj.minimize(problem, "moead", **call), resumed)


def test_a_job_shares_a_study_on_a_file_system_without_locks(job, tmp_path):
    (file := tmp_path / "study.toml").write_text(STUDY)
    processes = job(["study", file, "--out", tmp_path / "out"], *2 * [{"first": NO_LOCKS}], slurm=True)
    outputs, errors = zip(*(process.communicate(timeout=600) for process in processes), strict=True)
    assert [process.returncode for process in processes] == [0, 0], errors
    computed = [int(re.search(r"computed (\d+) runs", text)[1]) for text in errors]
    assert sum(computed) == 10 and min(computed) > 0
    assert "moead" in outputs[0] and not outputs[1]
    alone = mj.run_study(file, tmp_path / "alone")
    np.testing.assert_equal(arrays_of(mj.load_study(tmp_path / "out")), arrays_of(alone))


def test_sigterm_to_a_black_box_and_its_workers_is_no_failed_evaluation(tmp_path):
    (tmp_path / "box.py").write_text(
        "import os, pathlib, time, mocboa_jax as mj\n"
        "def simulate(x):\n"
        "    with open(os.environ['CALLS'], 'a') as calls:\n"
        "        print(os.getpid(), file=calls)\n"
        "    time.sleep(99 * (len(open(calls.name).readlines()) > 3))\n"
        "    return [x[0], 1 - x[0]]\n"
        "box = mj.BlackBoxProblem(simulate, [0], [1], workers=1)\n"
    )
    (calls := tmp_path / "calls").touch()
    words = ["run", f"{tmp_path}/box.py:box", *RUN[2:], "--seeds", 1, "--out", tmp_path / "out"]
    process = start_command(*words, CALLS=str(calls))
    while len(callers := calls.read_text().split()) < 4:
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.05)
    os.kill(int(callers[-1]), signal.SIGTERM)
    time.sleep(0.3)
    process.terminate()
    process.communicate(timeout=200)
    assert process.returncode == 143
    with np.load(tmp_path / "out" / "checkpoint" / "calls-000000.npz") as saved:
        assert len(saved["log.values"]) == 3 and np.isfinite(saved["log.values"]).all()


@pytest.mark.parametrize(
    ("cards", "processes", "shares", "fraction"),
    [
        (4, 1, ["0,1,2,3"], None),
        (4, 4, [*"0123"], None),
        (3, 2, ["0,2", "1"], None),
        (1, 3, [*"000"], "0.250"),
    ],
)
def test_the_processes_of_a_host_use_all_its_cards(cards, processes, shares, fraction, monkeypatch):
    taken = []
    monkeypatch.setattr(jax.config, "update", lambda name, value: taken.append(value))
    monkeypatch.setattr(os, "environ", {})
    for place in range(processes):
        hosts._take_cards(cards, place, processes)
    assert (taken, os.environ.get("XLA_CLIENT_MEM_FRACTION")) == (shares, fraction)


@pytest.mark.parametrize(("visible", "cards"), [("2,0", "ca"), ("1,9,2", "b"), ("", ""), ("GPU-d", "d")])
def test_the_cards_that_cuda_shows(visible, cards, four_cards, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert nvidia.visible_cards() == [f"GPU-{letter}" for letter in cards]
