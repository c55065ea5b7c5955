"""`mocboa study`, also in processes that are killed or that share a folder."""

import os
import re
import subprocess
import sys
import time

import numpy as np
import pytest
from filelock import FileLock
from small_studies import arrays_of

import mocboa_jax as mj
from mocboa_jax.cli import main
from mocboa_jax.report.sheets import sheets
from mocboa_jax.studies.run import pending_runs
from mocboa_jax.studies.statistics import study_statistics
from mocboa_jax.studies.study import make_study

STUDY = f"""
problems = ["R1"]
algorithms = ["moead"]
population = 8
seeds = 4
grid.evaluations = {list(range(8_000, 8_096, 8))}
"""
RUNS = 12 * 4


@pytest.fixture(autouse=True)
def jax_options_stay(monkeypatch):
    monkeypatch.setattr("mocboa_jax.cli.runtime.start", lambda arguments: None)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "budgets.toml"
    path.write_text(STUDY)
    return path


@pytest.fixture(scope="module")
def unbroken(file):
    return mj.run_study(file, file.parent / "unbroken")


@pytest.fixture
def start(file):
    """Starts the command on a folder. What is still running at the end of the test is killed."""
    processes = []

    def started(out):
        code = "import sys; from mocboa_jax.cli import main; sys.exit(main())"
        command = [sys.executable, "-c", code, "study", str(file), "--out", str(out)]
        environment = os.environ | {"MOCBOA_CACHE": str(file.parent / "cache")}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        processes.append(
            subprocess.Popen(command, env=environment, encoding="utf-8", start_new_session=True, **pipes)
        )
        return processes[-1]

    yield started
    for process in processes:
        process.kill()
        process.communicate()


def computed_by(process):
    _, errors = process.communicate(timeout=600)
    assert process.returncode == 0, errors
    return int(re.search(r"computed (\d+) runs", errors)[1])


def assert_same(folder, unbroken):
    outcome = mj.load_study(folder)
    np.testing.assert_equal(arrays_of(outcome), arrays_of(unbroken))
    assert sheets(study_statistics(outcome)) == sheets(study_statistics(unbroken))


def test_a_killed_study_resumes_to_the_same_tables(file, unbroken, start, tmp_path, capsys):
    last = pending_runs(make_study(file), tmp_path).cells[-1]
    with FileLock(tmp_path / "cells" / "locks" / last.name):  # so that it cannot finish first
        process = start(tmp_path)
        while len(list((tmp_path / "cells").glob("*.npz"))) < 3:
            assert process.poll() is None, process.communicate()[1]
            time.sleep(0.01)
        process.kill()
        process.wait()
    kept = mj.load_study(tmp_path).problems[0].done.sum()
    assert 0 < kept < RUNS
    assert main(["study", str(file), "--out", str(tmp_path)]) == 0
    assert f"computed {RUNS - kept} runs" in capsys.readouterr().err
    assert_same(tmp_path, unbroken)


def test_two_processes_on_one_folder_compute_each_run_once(unbroken, start, tmp_path):
    processes = [start(tmp_path), start(tmp_path)]
    assert sum(map(computed_by, processes)) == RUNS
    assert_same(tmp_path, unbroken)


def test_run_again_it_computes_nothing(file, unbroken, capsys):
    assert main(["study", str(file), "--out", str(file.parent / "unbroken")]) == 0
    table, errors = capsys.readouterr()
    assert "computed 0 runs" in errors
    mean = unbroken.problems[0].hypervolume[0].mean()
    assert table.splitlines()[1].split() == ["moead[evaluations=8000]", "4", "4", f"{mean:.4f}"]


def test_check_counts_the_runs_and_writes_nothing(tmp_path, capsys):
    assert main(["study", "quick", "--check", "--seeds", "3", "--out", str(tmp_path / "out")]) == 0
    assert "4 problems x 6 variants x 3 seeds = 72 runs, 72 to compute" in capsys.readouterr().out
    assert not (tmp_path / "out").exists()


@pytest.mark.quick
def test_one_of_a_thing_is_singular(tmp_path, capsys):
    (tmp_path / "one.toml").write_text('problems = ["zdt1"]\nalgorithms = ["nsga2"]\nseeds = 1')
    assert main(["study", str(tmp_path / "one.toml"), "--check"]) == 0
    assert capsys.readouterr().out.startswith("one: 1 problem x 1 variant x 1 seed = 1 run\n")


def test_show_prints_a_file_to_start_from(tmp_path, capsys):
    assert main(["study", "ablation", "--show"]) == 0
    (tmp_path / "mine.toml").write_text(capsys.readouterr().out)
    assert make_study(tmp_path / "mine.toml").variants == make_study("ablation").variants


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["quick"], "--out DIR is required"),
        (["papr", "--check"], "did you mean 'paper'"),
        (["paper.toml", "--check"], "no such file: paper.toml; the shipped study is named 'paper'"),
        ([".", "--check"], "is a folder"),
        (["quick", "--out", "taken"], "taken is a file"),
    ],
)
def test_bad_arguments_exit_with_2(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()
    assert main(["study", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_a_failed_cell_is_named_and_the_exit_code_is_1(tmp_path, capsys, unoptimised):
    (tmp_path / "box.py").write_text(
        "import mocboa_jax as mj\nbox = mj.BlackBoxProblem(lambda x: 1 / 0, 0, 1)"
    )
    (tmp_path / "box.toml").write_text('problems = ["box.py:box"]\nalgorithms = ["moead"]\nseeds = 2')
    assert main(["study", str(tmp_path / "box.toml"), "--out", str(tmp_path / "out")]) == 1
    errors = capsys.readouterr().err
    assert re.search("moead on lambda failed: .*ZeroDivisionError", errors)
    assert "2 runs failed" in errors
