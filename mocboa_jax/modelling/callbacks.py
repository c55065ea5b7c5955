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
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn


def with_safe_callbacks(value: Any) -> Any:
    """A trace, or a parameter of one of its operations, with every callback in it replaced."""
    if isinstance(value, ClosedJaxpr):
        return ClosedJaxpr(with_safe_callbacks(value.jaxpr), value.consts)
    if isinstance(value, Jaxpr):
        return value.replace(eqns=[_safe(equation) for equation in value.eqns])
    if isinstance(value, tuple) and any(isinstance(one, ClosedJaxpr | Jaxpr) for one in value):
        parts = map(with_safe_callbacks, value)
        return value._make(parts) if hasattr(value, "_make") else tuple(parts)
    return value


def _safe(equation: JaxprEqn) -> JaxprEqn:
    parameters = equation.params
    if equation.primitive.name not in ("pure_callback", "io_callback"):
        return equation.replace(params={name: with_safe_callbacks(one) for name, one in parameters.items()})
    takes: list[Any] = [one.aval for one in equation.invars]
    gives: list[Any] = [one.aval for one in equation.outvars]
    x64 = jax.enable_x64.value

    def on_host(*words: Any) -> list[np.ndarray]:
        with jax.enable_x64(x64):
            arguments = [
                _from_words(np.asarray(one), like.dtype) for one, like in zip(words, takes, strict=True)
            ]
            results = parameters["callback"](*jax.device_put(arguments))
        return [_to_words(np.asarray(one, like.dtype)) for one, like in zip(results, gives, strict=True)]

    if equation.primitive.name == "pure_callback":
        call = functools.partial(jax.pure_callback, vmap_method=parameters["vmap_method"] or "sequential")
    else:
        call = functools.partial(jax.experimental.io_callback, ordered=parameters["ordered"])

    @jax.jit
    def on_device(*arguments: Any) -> list[Any]:
        shapes = [jax.eval_shape(_to_words, jax.ShapeDtypeStruct(like.shape, like.dtype)) for like in gives]
        words = call(on_host, shapes, *map(_to_words, arguments))
        return [_from_words(one, like.dtype) for one, like in zip(words, gives, strict=True)]

    (replacement,) = jax.make_jaxpr(on_device)(*takes).eqns
    return replacement.replace(invars=equation.invars, outvars=equation.outvars)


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
