import functools
import socket

import jax
import numpy as np
import pytest
from small_runs import assert_same_runs, finish, start_command

import mocboa_jax as mj
from mocboa_jax.algorithms.catalogue import ALGORITHMS
from mocboa_jax.engine.lanes import Lanes
from mocboa_jax.engine.loop import Loop
from mocboa_jax.engine.plan import make_plan

WORDS = ["run", "rwmop8", "--seeds", 7, "--population", 16, "--evaluations", 3000]


@pytest.fixture(scope="module")
def on_one_device():
    return mj.minimize("rwmop8", seeds=7, population=16, evaluations=3000)


def test_four_devices_give_the_fronts_of_one(on_one_device, tmp_path):
    finish(start_command(*WORDS, "--out", tmp_path, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES="4"))
    sharded = mj.load(tmp_path / "result.npz")
    assert sharded.info["device"]["count"] == 4
    assert_same_runs(on_one_device, sharded)


def test_two_processes_give_the_fronts_of_one(on_one_device, tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    words = [*WORDS, "--out", tmp_path, "--coordinator", address, "--processes", 2]
    processes = [start_command(*words, "--process-id", number, JAX_PLATFORMS="cpu") for number in (0, 1)]
    try:
        outputs = [finish(process) for process in processes]
    finally:
        processes[1].kill()
    assert "cone-epsilon" in outputs[0] and "cone-epsilon" not in outputs[1]
    shared = mj.load(tmp_path / "result.npz")
    assert shared.info["device"]["processes"] == 2
    assert_same_runs(on_one_device, shared)


def exported(problem, algorithm, platform, dtype, **keywords):
    plan = make_plan(problem, algorithm, dtype=dtype, **keywords)
    lanes = Lanes.of(plan)
    loop, inputs = lanes.loop, lanes.inputs(np.arange(10))
    with jax.enable_x64(dtype == "float64"):
        advance = jax.jit(functools.partial(Loop.advance, loop))
        batch = jax.eval_shape(loop.start, inputs)
        return jax.export.export(advance, platforms=[platform])(batch, inputs, np.int32(1)).mlir_module()


@pytest.mark.parametrize(("platform", "dtype"), [("cuda", "float64"), ("tpu", "float32")])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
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
    short, long = (exported("zdt1", "mocboa", "cuda", "float64", evaluations=n) for n in (100, 10**9))
    assert short.count("stablehlo.") == long.count("stablehlo.")
