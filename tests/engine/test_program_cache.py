import argparse

import pytest
from small_runs import SMALL, assert_same_runs, problem

import mocboa_jax as mj
from mocboa_jax.cli import runtime
from mocboa_jax.engine import compiler, program_cache
from mocboa_jax.engine.loop import Loop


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

    monkeypatch.setattr(Loop, "advance", refuse)
    assert_same_runs(first, run())
    other = mj.Problem(lambda x, data: problem.function(2 * x, data), problem.lower, problem.upper, data=0.5)
    for change in ({"problem": other}, {"scaled": True}, {"constraints": "ignore"}, {"dtype": "float32"}):
        with pytest.raises(LookupError, match="traced"):
            run(**change)
