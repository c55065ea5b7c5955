"""The private names of JAX that the library uses. Each has a fallback, in case a release moves it."""

import contextlib
import importlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import jax
from jax.sharding import Mesh, PartitionSpec

from ..errors import InputError


def distributed_state() -> tuple[int, int, Any]:
    """The number of processes in the job, this one's rank, and their store of keys."""
    state = _private("distributed", "global_state")
    if all(hasattr(state, name) for name in ("num_processes", "process_id", "client")):
        return state.num_processes, state.process_id, state.client
    if jax.distributed.is_initialized():
        raise _unsupported("share a call among processes")
    return 1, 0, None


def outside_jax_cache() -> AbstractContextManager[Any]:
    """A scope in which this thread adds nothing to JAX's cache on disk. Without it, a loop is kept twice."""
    least_seconds = _private("config", "persistent_cache_min_compile_time_secs")
    return contextlib.nullcontext() if least_seconds is None else least_seconds(float("inf"))


def without_varying_types(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, inside a `shard_map`, with no check of the axes over which its values vary."""
    if jax.__version_info__ < (0, 11):  # later ones refuse a shard_map over no new axis
        whole = PartitionSpec()
        return jax.shard_map(function, in_specs=whole, out_specs=whole, axis_names=set(), check_vma=False)
    if (check := _private("config", "_check_vma")) is not None:
        return check(False)(function)
    raise _unsupported("run in a shard_map unless that has check_vma=False")


def current_mesh() -> Mesh | None:
    """The mesh of `jax.set_mesh`. Under a user's `jit` or `vmap` it cannot be changed, and counts as none."""
    if jax.sharding.get_abstract_mesh().empty:
        return None
    get_mesh = getattr(jax.sharding, "get_mesh", None) or _private("mesh", "get_concrete_mesh")  # JAX 0.7
    if get_mesh is None:
        raise _unsupported("run under jax.set_mesh")
    try:
        with jax.set_mesh(mesh := get_mesh()):
            return None if mesh.empty else mesh
    except ValueError:  # under a trace
        return None


def _private(module: str, name: str) -> Any:
    """A name in `jax._src`, or None if it has gone."""
    try:
        return getattr(importlib.import_module(f"jax._src.{module}"), name, None)
    except ImportError:
        return None


def _unsupported(what: str) -> InputError:
    return InputError(f"with JAX {jax.__version__}, mocboa-jax cannot {what}; JAX 0.10.2 can")
