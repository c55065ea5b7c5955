"""Float64 where it is needed, without changing JAX's global setting."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..errors import InputError
from .jax_settings import Arguments, Returned, computing, is_x64


def keeps_precision(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Let a JAX function take NumPy arrays and lists at their full precision.

    With no JAX array among the arguments it works in float64 and returns NumPy arrays, as a JAX
    float64 array would be rounded by the caller's next operation. Under `jit`, `vmap` or `grad`,
    and with float32 JAX arrays, it follows JAX's own setting.
    """

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        with computing(is_x64()):
            args = tuple(map(_list_as_array, args))
            kwargs = {name: _list_as_array(value) for name, value in kwargs.items()}
            leaves = jax.tree.leaves((args, kwargs))
            if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
                return function(*args, **kwargs)
            if all(isinstance(leaf, jax.Array) and leaf.dtype != np.float64 for leaf in leaves):
                return function(*args, **kwargs)
        with computing(True):
            returned = function(*args, **kwargs)
            if all(isinstance(leaf, jax.Array) for leaf in leaves):
                return returned
            return jax.tree.map(_on_host, returned)

    return wrapper


def _list_as_array(value: Any) -> Any:
    if type(value) not in (list, tuple):
        return value
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jax.numpy.asarray(value)
    try:
        return np.asarray(value)
    except ValueError:
        raise InputError("expected an array of numbers, got rows of unequal length") from None


def _on_host(leaf: Any) -> Any:
    # Constant arguments inside somebody's `jit` still give a tracer.
    return leaf if isinstance(leaf, jax.core.Tracer) else np.asarray(leaf)[()]
