"""The package as a user gets it: built, and installed outside the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    for name in ("mocboa_jax", "problems", "experiments"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def assert_runs_from(requirement, tmp_path):
    site, work = tmp_path / "site", tmp_path / "work"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, requirement], check=True)
    work.mkdir()
    for own in ("problems.py", "experiments.py"):
        (work / own).write_text("raise RuntimeError('the user has a module of this name')")

    def python(*words):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(work), str(site)])}
        return subprocess.check_output([sys.executable, *words], cwd=work, env=environment, text=True)

    homes = python("-c", "import mocboa_jax as a, mocboa_problems as b; print(a.__file__, b.__file__)")
    assert homes.count(str(site)) == 2
    python(site / "bin" / "mocboa", "run", "rwmop40", "--seeds", "1", "--iterations", "2", "--out", "out")
    assert (work / "out" / "runs.csv").read_text().count("\n") == 1 + 4
    assert "seeds" in python(site / "bin" / "mocboa", "study", "paper", "--show")


def test_the_wheel_is_whole_and_claims_no_common_name(source, tmp_path):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    names = set(zipfile.ZipFile(wheel).namelist())
    tops = {name.split("/")[0] for name in names if ".dist-info" not in name}
    assert tops == {"mocboa_jax", "mocboa_problems", "mocboa_studies"}
    files = (path for path in (source / "mocboa_jax").rglob("*") if path.is_file())
    assert {path.relative_to(source).as_posix() for path in files} <= names
    assert_runs_from(wheel, tmp_path)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_git_url(source, tmp_path):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "source", "--no-gpg-sign"]):
        subprocess.run([*git, *words], check=True)
    assert_runs_from(f"git+{source.as_uri()}", tmp_path)


@pytest.mark.quick
def test_colab_has_a_version_that_we_take_of_each_dependency_or_none():
    lines = (ROOT / ".ci" / "colab.txt").read_text().splitlines()
    on_colab = dict(line.split("==") for line in lines if not line.startswith("#"))
    stated = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    needed = {one.name: one.specifier for one in map(Requirement, stated)}
    assert needed.keys() - on_colab.keys() == {"moocore", "loky"}
    assert [name for name in needed.keys() & on_colab.keys() if on_colab[name] not in needed[name]] == []
