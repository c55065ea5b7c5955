"""Making a user's `jax.pure_callback` work in a batch, and in float64.

XLA calls back on a thread of its own, outside our scope of float64, where JAX would round the
arguments and refuse the results. So the values cross as 32-bit words, and the scope is opened there.
"""

import functools
from typing import Any

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn

from ..arrays.jax_settings import computing
from .rewriting import in_place_of, rewritten


def with_safe_callbacks(traced: ClosedJaxpr) -> ClosedJaxpr:
    return rewritten(traced, _safe)


def _safe(equation: JaxprEqn) -> JaxprEqn | None:
    if equation.primitive.name not in ("pure_callback", "io_callback"):
        return None
    parameters = equation.params
    takes: list[Any] = [one.aval for one in equation.invars]
    gives: list[Any] = [one.aval for one in equation.outvars]
    x64 = jax.enable_x64.value

    def on_host(*words: Any) -> list[np.ndarray]:
        with computing(x64):
            arguments = [
                _from_words(np.asarray(one), like.dtype) for one, like in zip(words, takes, strict=True)
            ]
            results = parameters["callback"](*jax.device_put(arguments))
        return [_to_words(np.asarray(one, like.dtype)) for one, like in zip(results, gives, strict=True)]

    if equation.primitive.name == "pure_callback":
        call = functools.partial(jax.pure_callback, vmap_method=parameters["vmap_method"] or "sequential")
    else:
        call = functools.partial(jax.experimental.io_callback, ordered=parameters["ordered"])

    def on_device(*arguments: Any) -> list[Any]:
        shapes = [jax.eval_shape(_to_words, jax.ShapeDtypeStruct(like.shape, like.dtype)) for like in gives]
        words = call(on_host, shapes, *map(_to_words, arguments))
        return [_from_words(one, like.dtype) for one, like in zip(words, gives, strict=True)]

    return in_place_of(equation, on_device)


def _is_wide(dtype: Any) -> bool:
    return dtype in (np.float64, np.int64, np.uint64, np.complex128)


def _to_words(values: Any) -> Any:
    if not _is_wide(values.dtype):
        return values
    numpy = np if isinstance(values, np.ndarray) else jnp
    return numpy.array(values[..., None]).view(np.uint32)


def _from_words(words: Any, dtype: Any) -> Any:
    if not _is_wide(dtype):
        return words
    return (np.ascontiguousarray(words) if isinstance(words, np.ndarray) else words).view(dtype)[..., 0]
