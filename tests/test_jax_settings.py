"""Every way into the library gives the same numbers under a user's JAX settings, and leaves them in force.

Run as a script, this file does each job in a fresh process with four devices and every setting made globally.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType

import mocboa_jax as mj
from mocboa_jax.arrays.jax_settings import callers_settings, computing

SETTINGS = {
    "debug_nans": True,
    "debug_infs": True,
    "debug_key_reuse": True,
    "disable_jit": True,
    "transfer_guard": "disallow",
    "numpy_rank_promotion": "raise",
    "numpy_dtype_promotion": "strict",
    "default_prng_impl": "rbg",
    "legacy_prng_key": "error",
    "threefry_partitionable": False,
}
SMALL = {"population": 6, "iterations": 3}
POINTS = np.array([[1.0, 3], [2, 2], [3, 1], [3, 3], [np.nan, 0]])


def mesh_of(devices):
    return jax.make_mesh((len(devices),), ("users",), (AxisType.Explicit,), devices=devices)


def present():
    names = [*SETTINGS.keys() - {"transfer_guard"}, "enable_x64", "default_device"]
    values = {name: getattr(jax.config, f"jax_{name}") for name in names}
    guard = jax.config.jax_transfer_guard_host_to_device or "allow"
    return values | {"transfer_guard": guard, "mesh": jax.sharding.get_abstract_mesh().axis_names}


def on_device(values):
    """As the user's own arrays are: under a mesh, it is a part of their type."""
    with jax.transfer_guard("allow"), jax.debug_nans(False):
        return jnp.array(np.asarray(values, np.float32)) * 1


def problem():
    weights = on_device([1, 2])

    def failing_in_a_corner(x):
        f = jnp.stack([x[0], jnp.sqrt(0.9 - x[0]) + jax.nn.relu(weights * x)[1]])
        return mj.Evaluation(f=f, g=x[1] - 0.8)

    return mj.Problem(failing_in_a_corner, [0, 0], [1, 1])


def line(x):
    return np.stack([x[..., 0], 1 - x[..., 0] + x[..., 1]], axis=-1)


def minimized():
    seen = []
    result = mj.minimize(problem(), "nsga2", seeds=2, callback=lambda _: seen.append(present()), **SMALL)
    assert seen and all(settings == present() for settings in seen)
    return result.combined_front().f


def black_box():
    seen = []
    box = mj.BlackBoxProblem(lambda x: seen.append(present()) or line(x), [0, 0], [1, 1])
    front = mj.minimize(box, "nsga2", seeds=1, **SMALL).front()
    assert seen and all(settings == present() for settings in seen)
    return front.f


def asked_and_told():
    optimizer, before = mj.Optimizer(mj.Space([0, 0], [1, 1]), "nsga2", seeds=1, **SMALL), present()
    while not optimizer.done:
        optimizer.tell(line(optimizer.ask()))
        assert present() == before
    return optimizer.result().front().f


def searched():
    search = mj.Search(problem(), "nsga2", **SMALL)
    return np.asarray(search.front(search.step(search.init(3))).f)


def polished():
    four = mj.Problem(
        lambda x: (x - jnp.eye(4)[:, :2]) ** 2 @ jnp.ones(2) + x[0] * jnp.arange(4), [0, 0], [1, 1]
    )
    x = np.array([[0.2, 0.7], [0.6, 0.3], [0.4, 0.4]])
    front = mj.Front(x, four.evaluate(x).f, np.zeros(3))
    return mj.polish(four, front, steps=3, rounds=1).f  # with four objectives, it draws directions


def studied():
    study = {"problems": ["zdt1"], "algorithms": ["nsga2"], "population": 6, "evaluations": 18, "seeds": 2}
    with tempfile.TemporaryDirectory() as folder:
        return np.column_stack(mj.run_study(study, folder).problems[0].front("nsga2", 1))


def scored():
    """Of NumPy arrays, of JAX arrays, and under the user's own `jit`."""
    points = on_device(POINTS[:4])
    ranks = [mj.non_dominated_sort(POINTS)[:4], jax.jit(mj.non_dominated_sort)(points)]
    volumes = [mj.hypervolume(one, [4, 4]) for one in (POINTS, points)]
    distances = [mj.crowding_distance(POINTS[:3]), mj.igd_plus(POINTS[3:4], POINTS[:3])]
    best = mj.select_best(mj.Population(points, points, on_device(np.zeros(4))), 2)
    return np.hstack([*ranks, *volumes, *distances, np.ravel(jax.device_get(best.f))])


JOBS = {
    "minimize": minimized,
    "black box": black_box,
    "Optimizer": asked_and_told,
    "Search": searched,
    "polish": polished,
    "study": studied,
    "evaluate": lambda: problem().evaluate([[0.5, 0.25], [1, 0]]).f,
    "scores": scored,
}


def scopes(with_mesh=True):
    yield from ((name, getattr(jax, name)(value)) for name, value in SETTINGS.items())
    if with_mesh:
        yield "mesh", jax.set_mesh(mesh_of(jax.devices()[:1]))


@pytest.mark.parametrize(
    "job", [pytest.param("evaluate", marks=pytest.mark.quick), *sorted({*JOBS} - {"evaluate"})]
)
def test_each_setting_in_a_block(job, unoptimised):
    expected = JOBS[job]()
    for name, scope in scopes(job not in ("Search", "polish")):  # under a mesh, these two compile again
        with scope:
            before = present()
            np.testing.assert_array_equal(JOBS[job](), expected, name)
            assert present() == before


@pytest.mark.quick
def test_the_users_settings_come_back_inside_ours_and_in_another_thread():
    def inside_ours():
        with computing(True), restored():
            return present()

    with contextlib.ExitStack() as stack:
        for _, scope in scopes():
            stack.enter_context(scope)
        users = present()
        with computing(True):
            restored = callers_settings()
            assert all(present()[name] != users[name] for name in users)
        assert inside_ours() == users
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(inside_ours).result() == users


def test_a_worker_process_has_the_users_settings(unoptimised):
    def settings_there(x):
        is_strict = jax.config.jax_numpy_dtype_promotion == "strict"
        seen = [jax.config.jax_enable_x64, jax.config.jax_debug_nans, is_strict, jax.config.jax_debug_infs]
        return mj.Evaluation(f=x, g=np.array(seen, float) - 1)

    with jax.enable_x64(True), jax.debug_nans(True), jax.numpy_dtype_promotion("strict"):
        box = mj.BlackBoxProblem(settings_there, [0, 0], [1, 1], workers=1)
        front = mj.minimize(box, "nsga2", seeds=1, population=6, iterations=1).front()
    assert front.g[0].tolist() == [0, 0, 0, -1]


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    file = tmp_path_factory.mktemp("settings") / "found"
    environment = os.environ | {f"JAX_{name.upper()}": str(value) for name, value in SETTINGS.items()}
    environment |= {"JAX_NUM_CPU_DEVICES": "4", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    subprocess.run([sys.executable, __file__, file], env=environment, check=True, timeout=600)
    return pickle.loads(file.read_bytes())


@pytest.mark.parametrize("job", JOBS)
def test_all_settings_at_once_in_a_fresh_process(job, fresh, unoptimised):
    np.testing.assert_allclose(fresh[job], JOBS[job](), rtol=1e-5 if job == "Search" else 1e-9)


def test_the_settings_choose_the_devices(fresh):
    assert fresh["on a mesh"] == {"minimize": {2, 3}, "black box": {2}, "Search": {2}}
    assert fresh["on a device"] == {"minimize": {1}, "black box": {1}, "Search": {1}}


def buffers(arrays):
    shards = (shard for array in arrays for shard in array.addressable_shards)
    return {(shard.device.id, shard.data.unsafe_buffer_pointer()) for shard in shards}


def devices_in_use():
    """The numbers of the devices that hold the arrays of a call, while it runs."""
    found, earlier = {}, []

    def note(job):
        new = buffers(jax.live_arrays()) - buffers(earlier)  # reading an old array may make a new view of it
        found.setdefault(job, set()).update(device for device, _ in new)

    earlier = jax.live_arrays()
    mj.minimize(jax_problem := problem(), "nsga2", seeds=2, callback=lambda _: note("minimize"), **SMALL)
    earlier = jax.live_arrays()
    mj.minimize(
        mj.BlackBoxProblem(lambda x: note("black box") or line(x), [0, 0], [1, 1]), "nsga2", seeds=1, **SMALL
    )
    found["Search"] = {
        device.id for device in mj.Search(jax_problem, "nsga2", **SMALL).init(3).evaluations.devices()
    }
    return found


def main(file):
    assert {name: present()[name] for name in SETTINGS} == SETTINGS
    with jax.default_device(jax.devices()[1]):
        found = {"on a device": devices_in_use()}
    jax.set_mesh(mesh_of(jax.devices()[2:]))
    found |= {name: job() for name, job in JOBS.items()} | {"on a mesh": devices_in_use()}
    Path(file).write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    main(sys.argv[1])
