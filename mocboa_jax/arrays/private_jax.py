"""The private names of JAX that the library uses. Each has a fallback, in case a release moves it."""

from contextlib import AbstractContextManager
from typing import Any


def distributed_state() -> tuple[int, int, Any]:
    """The number of processes in the job, this one's rank, and their store of keys."""
    from jax._src.distributed import global_state

    return global_state.num_processes, global_state.process_id, global_state.client


def outside_jax_cache() -> AbstractContextManager[Any]:
    """A scope in which this thread adds nothing to JAX's cache on disk."""
    from jax._src.config import persistent_cache_min_compile_time_secs

    return persistent_cache_min_compile_time_secs(float("inf"))
