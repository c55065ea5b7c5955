import functools
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from small_runs import SMALL, assert_same_runs, finish, problem, start_command

import mocboa_jax as mj
from mocboa_jax.algorithms.catalogue import ALGORITHMS
from mocboa_jax.core.plan import make_plan
from mocboa_jax.runtime import compiler
from mocboa_jax.runtime.compiler import Compiled

WORDS = ["run", "rwmop8", "--seeds", 7, "--population", 16, "--evaluations", 3000]


def test_four_devices_give_the_fronts_of_one(tmp_path):
    finish(start_command(*WORDS, "--out", tmp_path, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES="4"))
    sharded = mj.load(tmp_path / "result.npz")
    assert sharded.info["device"]["count"] == 4
    assert_same_runs(mj.minimize("rwmop8", seeds=7, population=16, evaluations=3000), sharded)


def test_compile_for_gives_the_program_that_minimize_runs(monkeypatch):
    ran, advance = [], Compiled.advance
    monkeypatch.setattr(Compiled, "advance", lambda *all: ran.append(all[0].executable) or advance(*all))
    compiled = mj.compile_for(jax.devices()[0], problem, "moead", **SMALL, progress=False)
    assert isinstance(compiled, jax.stages.Compiled) and not ran
    mj.minimize(problem, "moead", **SMALL)
    assert ran[0] is compiled
    with pytest.raises(mj.InputError, match="takes a JAX device first"):
        mj.compile_for("gpu", problem)
    with pytest.raises(mj.InputError, match="a black box has no one program"):
        mj.compile_for(jax.devices()[0], mj.BlackBoxProblem(list, [0], [1]))


def test_an_option_that_this_xla_lacks_is_dropped_and_the_others_stay(monkeypatch):
    def compile(options=None):
        tried.append(options)
        return lowered.compile(options)

    tried, lowered, kept = [], jax.jit(abs).lower(1.0), {"xla_backend_optimization_level": 1}
    monkeypatch.setattr(compiler, "_CPU_OPTIONS", {"xla_cpu_long_gone": True} | kept)
    assert compiler.compile_tuned(SimpleNamespace(compile=compile), "cpu")(-2.0) == 2
    assert tried[-1] == kept


@pytest.mark.parametrize(
    ("platform", "given", "dtype"),
    [("gpu", None, "float64"), ("tpu", None, "float32"), ("tpu", "float64", "float64")],
)
def test_the_device_chooses_the_default_precision(platform, given, dtype, monkeypatch):
    monkeypatch.setattr(jax, "local_devices", lambda **_: [SimpleNamespace(platform=platform)])
    assert make_plan(problem, dtype=given).describe()["dtype"] == dtype


def exported(problem, algorithm, platform, dtype, **keywords):
    plan = make_plan(problem, algorithm, dtype=dtype, seeds=10, **keywords)
    spec, inputs = plan.spec, plan.inputs(np.arange(10))
    with jax.enable_x64(dtype == "float64"):
        advance = jax.jit(functools.partial(compiler.advance_batch, spec))
        batch = jax.eval_shape(functools.partial(compiler.start_batch, spec), inputs)
        return jax.export.export(advance, platforms=[platform])(batch, inputs, np.int32(1)).mlir_module()


@pytest.mark.parametrize(
    ("algorithm", "platform", "dtype"),
    [("mocboa-plus", "cuda", "float64"), *((name, "tpu", "float32") for name in ALGORITHMS)],
)
def test_every_algorithm_lowers_with_no_call_to_the_host(algorithm, platform, dtype):
    program = exported("sphere" if algorithm == "cboa" else "rwmop22", algorithm, platform, dtype)
    assert "stablehlo.while" in program
    for host_word in (
        "callback",
        "infeed",
        "outfeed",
        "stablehlo.send",
        "stablehlo.recv",
        "is_host_transfer",
    ):
        assert host_word not in program
    assert ("f64>" in program) == (dtype == "float64")


def test_the_program_does_not_grow_with_the_budget():
    short, long = (exported("zdt1", "nsga2", "cuda", "float64", evaluations=n) for n in (100, 10**9))
    assert short.count("stablehlo.") == long.count("stablehlo.")
