"""The commands where the locale is ASCII, or the disk takes nothing more."""

import errno
import os
import resource
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest
from small_runs import FILE, finish, start_command

import mocboa_jax as mj
from mocboa_jax.cli import main

SAMPLE = Path(__file__).parents[1] / "samples" / "result-1.npz"
MODEL = """import mocboa_jax as mj
pièce = mj.Problem(lambda x: [x[0], 1 - x[0]], [0], [1], name="pièce", objective_names=["coût", "b"])
"""
STUDY = """problems = ["modèle.py:pièce"]
algorithms = [{name = "moead", label = "méthode"}]
grid.evaluations = [8, 40]
population = 8
seeds = 2
"""


# One process runs the commands, which + separates, and ends the output of each with a form feed.
EACH_COMMAND = """
from mocboa_jax.cli import main
for command in " ".join(sys.argv[1:]).split(" + "):
    sys.argv[1:] = command.split()
    assert main() == 0
    print(end="\\f")
sys.exit()
"""


def test_accents_in_every_command_under_an_ascii_locale(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("modèle.py").write_text(MODEL, encoding="utf-8")
    Path("étude.toml").write_text(STUDY, encoding="utf-8")
    commands = [
        "run modèle.py:pièce --algorithm moead --population 8 --seeds 2 --evaluations 40 --out été",
        "score été/fronts.csv --problem modèle.py:pièce",
        "study étude.toml --out à",
        "report à --against méthode[evaluations=8]",
    ]
    process = start_command(" + ".join(commands), first=EACH_COMMAND, LC_ALL="C", PYTHONUTF8="0")
    summary, scores, table, answer, _ = finish(process).split("\f")
    assert "coût" in summary and "Found 2 runs" in scores and "pièce" in answer
    assert "méthode" in table and "no fixed scale" in table and "mean hypervolume" not in table


@contextmanager
def files_of_at_most(size):
    """Writing past it fails as on a full disk: with an error that names no file."""
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_is_named_and_the_earlier_file_stays(tmp_path):
    result, path = mj.load(SAMPLE), tmp_path / "kept.npz"
    path.write_text("earlier")
    with pytest.raises(OSError) as caught, files_of_at_most(1_000):
        result.save(path)
    assert caught.value.filename == str(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("name", ["result.npz", "runs.csv"])
def test_a_disk_that_turns_read_only_is_named(name, tmp_path, monkeypatch, capsys, unoptimised):
    monkeypatch.setattr("mocboa_jax.cli.runtime.start", lambda arguments: None)  # it sets JAX's options

    def refusing(usual):
        def method(path, *arguments, **keywords):
            if name in path.name:
                raise OSError(errno.EROFS, os.strerror(errno.EROFS), str(path))
            return usual(path, *arguments, **keywords)

        return method

    for method in ("open", "unlink"):
        monkeypatch.setattr(Path, method, refusing(getattr(Path, method)))
    small = ["--algorithm", "moead", "--seeds", "2", "--population", "8", "--evaluations", "40"]
    assert main(["run", f"{FILE}:problem", *small, "--out", str(tmp_path)]) == 1
    assert capsys.readouterr().err.endswith(f"mocboa: {tmp_path / name}: {os.strerror(errno.EROFS)}\n")
