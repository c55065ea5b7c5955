"""What happens once JAX has moved a private name: the library does without it, or says what it cannot do."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import mocboa_problems
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec

import mocboa_jax as mj
from mocboa_jax.arrays import private_jax
from mocboa_jax.arrays.shards import on_each_shard

pytestmark = pytest.mark.quick


@pytest.fixture
def moved(monkeypatch):
    private = private_jax._private
    monkeypatch.setattr(private_jax, "_private", lambda module, name: private(f"{module}_moved", name))


def one_device():
    return Mesh(np.array(jax.devices()[:1]), ("runs",))


def files_with(pattern):
    folders = (Path(package.__file__).parent for package in (mj, mocboa_problems))
    paths = (path for folder in folders for path in folder.rglob("*.py"))
    return {path.name for path in paths if re.search(pattern, path.read_text(encoding="utf-8"))}


def test_private_names_stand_in_one_file():
    assert files_with(r"(?<!getLogger\(\")jax\._src") == {"private_jax.py"}


def test_nothing_calls_what_jax_0_7_lacks():
    assert files_with(r"jax\.enable_x64[(.]|jax\.sharding\.get_mesh\(") == set()


def test_this_jax_has_the_private_names():
    assert private_jax._private("distributed", "global_state").num_processes == 1
    with private_jax.outside_jax_cache():
        assert jax.config.jax_persistent_cache_min_compile_time_secs == float("inf")


def test_one_process_needs_no_distributed_state_and_a_job_is_refused(moved, monkeypatch):
    assert private_jax.distributed_state() == (1, 0, None)
    monkeypatch.setattr(jax.distributed, "is_initialized", lambda: True)
    with pytest.raises(mj.InputError, match="cannot share a call among processes"):
        private_jax.distributed_state()


def test_compiling_does_without_the_scope_of_the_cache(moved):
    with private_jax.outside_jax_cache():
        assert jax.config.jax_persistent_cache_min_compile_time_secs < float("inf")


def test_a_shard_map_is_refused_unless_it_checks_no_types(moved, monkeypatch):
    def tripled(check):
        loop = on_each_shard(lambda x: jax.lax.fori_loop(0, 3, lambda _, total: total + x, jnp.zeros(1)))
        runs = PartitionSpec("runs")
        return jax.shard_map(loop, mesh=one_device(), in_specs=runs, out_specs=runs, check_vma=check)

    monkeypatch.setattr(jax, "__version_info__", (0, 11, 0))
    with pytest.raises(mj.InputError, match="check_vma=False"):
        jax.jit(tripled(True))(jnp.ones(1))
    assert jax.jit(tripled(False))(jnp.ones(1)) == 3


def test_a_mesh_that_cannot_be_read_is_refused(moved, monkeypatch):
    monkeypatch.delattr(jax.sharding, "get_mesh", raising=False)
    assert private_jax.current_mesh() is None
    with jax.set_mesh(one_device()), pytest.raises(mj.InputError, match=r"jax\.set_mesh"):
        private_jax.current_mesh()
