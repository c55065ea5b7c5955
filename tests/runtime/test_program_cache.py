import argparse
import os
import platform

import jax
import pytest
from small_runs import FILE, SMALL, assert_same_runs, finish, problem, start_command

import mocboa_jax as mj
from mocboa_jax.cli import runtime
from mocboa_jax.core.plan import make_plan
from mocboa_jax.runtime import compiler, program_cache


def test_a_kept_loop_needs_no_trace_and_is_never_served_for_another(tmp_path, monkeypatch):
    def run(problem=problem, **settings):
        compiler._compile.cache_clear()
        return mj.minimize(problem, "moead", **SMALL, **settings)

    def refuse(*_):
        raise LookupError("traced")

    runtime.start(argparse.Namespace(no_cache=False))
    program_cache.folder = tmp_path
    first = run()
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert_same_runs(first, run())  # compiled and stored again

    monkeypatch.setattr(compiler, "advance_batch", refuse)
    assert_same_runs(first, run())
    other = mj.Problem(lambda x, data: problem.function(2 * x, data), problem.lower, problem.upper, data=0.5)
    for change in ({"problem": other}, {"scaled": True}, {"constraints": "ignore"}, {"dtype": "float32"}):
        with pytest.raises(LookupError, match="traced"):
            run(**change)


def test_a_loop_is_stored_once_and_serves_another_host_and_folder(tmp_path):
    words = [
        "run",
        f"{FILE}:problem",
        "--algorithm",
        "moead",
        "--seeds",
        1,
        "--population",
        6,
        "--iterations",
        1,
    ]
    finish(start_command(*words, MOCBOA_CACHE=str(tmp_path / "here")))
    # JAX keeps the program for the constraints, if that was slow to compile.
    kept = [path.name[:5] for path in (tmp_path / "here").iterdir() if "constraints" not in path.name]
    assert kept == ["loop-"]
    moved = (tmp_path / "here").rename(tmp_path / "there")
    elsewhere = (
        "import platform, mocboa_jax.runtime.compiler as m; platform.node = lambda: 'b'; del m.advance_batch"
    )
    finish(start_command(*words, first=elsewhere, MOCBOA_CACHE=str(moved)))


def test_the_key_holds_the_processors_features_and_not_its_speed(tmp_path, monkeypatch):
    def entry(flags, speed=2000, host="a"):
        (tmp_path / "cpuinfo").write_text(f"model\t: 85\ncpu MHz\t: {speed}\nflags\t: {flags}\n\n")
        monkeypatch.setattr(platform, "node", lambda: host)
        return program_cache.entry_for(make_plan(problem).spec, (), tuple(jax.devices()))

    monkeypatch.setattr(program_cache, "folder", tmp_path)
    monkeypatch.setattr(program_cache, "_CPU_INFO", tmp_path / "cpuinfo")
    assert entry("avx2") == entry("avx2", 3000, "b") != entry("avx2 avx512f")


@pytest.fixture
def options(monkeypatch):
    """What a command would set, kept from JAX itself."""
    given = {}
    monkeypatch.setattr(jax.config, "update", given.__setitem__)
    monkeypatch.delenv("MOCBOA_CACHE")
    return given


@pytest.mark.parametrize(
    ("variable", "left"), [("MOCBOA_CACHE", "ace"), ("JAX_COMPILATION_CACHE_DIR", "abce")]
)
def test_the_longest_unused_programs_go_and_no_other_file(variable, left, options, tmp_path, monkeypatch):
    names = {"a": "notes.txt", "b": f"jit_f-{64 * '0'}-cache"}
    names |= {letter: f"loop-{32 * letter}" for letter in "dce"}
    for age, name in enumerate(names.values()):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (age, age))
    monkeypatch.setattr(program_cache, "MOST_BYTES", 250)
    monkeypatch.setenv(variable, str(tmp_path))
    runtime.start(argparse.Namespace(no_cache=False))
    assert {path.name for path in tmp_path.iterdir()} == {names[letter] for letter in left}


def test_a_url_is_left_to_jax(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "gs://bucket/programs")
    runtime.start(argparse.Namespace(no_cache=False))
    assert options["jax_compilation_cache_dir"] == "gs://bucket/programs"
    assert program_cache.folder is None and not any(tmp_path.iterdir())
