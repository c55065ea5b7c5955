"""The JAX settings under which the library computes, whatever the user's own are."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import jax


def computing(x64: bool) -> AbstractContextManager[Any]:
    """A scope for the library's own tracing and running, in float64 or float32. Each thread needs its own."""
    return jax.enable_x64(x64)


def callers_settings() -> Callable[[], AbstractContextManager[Any]]:
    """Note the present settings, and return a scope that restores them around a user's callback."""
    x64 = jax.enable_x64.value
    return lambda: jax.enable_x64(x64)


def local_devices() -> tuple[Any, ...]:
    """The devices on which this process runs a call. Ask in the caller's thread."""
    return tuple(jax.local_devices())
