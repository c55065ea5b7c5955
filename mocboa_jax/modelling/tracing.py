"""Tracing a user's function once, and explaining in one line why that failed."""

import functools
import hashlib
import os
import pickle
import random
import traceback
import types
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..errors import InputError, first_line
from .indexing import computed_indices
from .space import Evaluation, Sizes

NOT_JAX = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


class TracedFunction:
    """`call(x, data)` gives an `Evaluation` of three vectors. Equal programs compare equal."""

    def __init__(self, function: Callable[..., Any], name: str, variables: int, data: Any) -> None:
        def evaluate(x: Array, data: Any) -> Evaluation:
            returned = function(x) if data is None else function(x, data)
            parts = returned if isinstance(returned, Evaluation) else _objectives_alone(returned, name)
            return Evaluation(
                *(_as_vector(part, letter, name, x) for part, letter in zip(parts, "fgh", strict=True))
            )

        self._function = function
        self.call = jax.jit(_guarded(evaluate, name))
        generators = _generator_states()
        try:
            with jax.enable_x64(True):
                self._trace = self.call.trace(np.zeros(variables), data)
        except InputError:
            raise
        except Exception as error:
            raise InputError(_explain(error, name)) from None
        if generators != _generator_states():
            warnings.warn(
                f"{name} draws random numbers, which JAX freezes at their first values; "
                "wrap a noisy function in BlackBoxProblem",
                stacklevel=2,
            )
        self.sizes = Sizes(*(part.shape[0] for part in self._trace.out_info))
        self._constants = constants_in_reach(function)

    def is_stale(self) -> bool:
        """Whether a global or enclosed number has changed, which JAX alone would not notice."""
        return self._constants != constants_in_reach(self._function)

    @functools.cached_property
    def digest(self) -> str:
        with jax.enable_x64(True):
            return hashlib.sha256(self._trace.lower().as_text().encode()).hexdigest()

    def __hash__(self) -> int:
        return hash(self.sizes)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, TracedFunction) and self.digest == other.digest)


def _guarded(function: Callable[..., Evaluation], name: str) -> Callable[..., Evaluation]:
    """`function`, whose evaluation fails at a point where an index is out of range."""

    def evaluate(*arguments: Any) -> Evaluation:
        traced = jax.make_jaxpr(lambda *given: function(*given))(*arguments)
        # While any trace holds a NumPy array, JAX 0.10 reuses that conversion of it in either
        # precision, so without copies a float32 run would meet float64 constants.
        copies = [np.array(one) if isinstance(one, np.ndarray) else one for one in traced.consts]
        indices = computed_indices(traced, name)
        extended = traced.jaxpr.replace(
            outvars=[*traced.jaxpr.outvars, *(index.variable for index in indices)]
        )
        f, g, h, *values = jax.core.eval_jaxpr(extended, copies, *jax.tree.leaves(arguments))
        for index, value in zip(indices, values, strict=True):
            f = jnp.where(index.is_inside(value), f, jnp.nan)
        return Evaluation(f, g, h)

    return evaluate


def _objectives_alone(returned: Any, name: str) -> Evaluation:
    if isinstance(returned, dict) or (
        isinstance(returned, tuple) and any(isinstance(p, list | tuple) or jnp.ndim(p) for p in returned)
    ):
        raise InputError(
            f"{name} returns a {type(returned).__name__} of arrays; return the objectives alone, "
            "or Evaluation(f=..., g=..., h=...) to say which are constraints"
        )
    if returned is None:
        raise InputError(f"{name} returns None; expected its objectives or an Evaluation")
    return Evaluation(returned)


def _as_vector(part: Any, letter: str, name: str, x: Array) -> Array:
    entries = [jnp.asarray(entry) for entry in part] if isinstance(part, list | tuple) else []
    if len(shapes := sorted({entry.shape for entry in entries})) > 1:
        raise InputError(
            f"{name} returns {letter} with entries of shapes {shapes[0]} and {shapes[-1]}; "
            "join them with jnp.hstack"
        )
    values = jnp.atleast_1d(jnp.asarray(() if part is None else part))
    if values.ndim != 1:
        raise InputError(f"{name} returns {letter} of shape {values.shape}; expected a vector for one point")
    if jnp.iscomplexobj(values):
        raise InputError(f"{name} returns complex {letter}; expected real numbers")
    if any(entry.dtype == bool for entry in (values, *entries)):
        raise InputError(
            f"{name} returns true or false as {letter}; expected numbers: write `a <= b` as g = a - b"
        )
    return values.astype(x.dtype)


def _generator_states() -> tuple[Any, ...]:
    return random.getstate(), pickle.dumps(np.random.get_state())


def place_of(error: Exception) -> str:
    """The last line of the user's own code on the way to `error`, in brackets."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = os.path.dirname(os.path.dirname(__file__))
    own = [f for f in frames if not f.filename.startswith(ours) and "-packages" not in f.filename]
    return f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""


def _explain(error: Exception, name: str) -> str:
    place = place_of(error)
    if isinstance(error, NOT_JAX) or isinstance(error.__cause__, NOT_JAX):
        return (
            f"{name} is plain Python or NumPy code that JAX cannot trace{place}: write it with "
            "jax.numpy and jnp.where, or wrap it in BlackBoxProblem"
        )
    return f"{name} failed on one point{place}: {first_line(error)}"


def constants_in_reach(function: Any, seen: set[int] | None = None) -> list[Any]:
    """The numbers and arrays that a function, or one of its module that it calls, refers to."""
    seen = set() if seen is None else seen
    if not isinstance(function, types.FunctionType) or id(function) in seen:
        return []
    seen.add(id(function))
    values = [function.__globals__.get(name) for name in _global_names(function.__code__)]
    for cell in function.__closure__ or ():
        try:
            values.append(cell.cell_contents)
        except ValueError:  # an enclosing variable that is not yet assigned
            continue
    constants: list[Any] = []
    for value in values:
        if isinstance(value, int | float | np.number):
            constants.append(repr(value))
        elif isinstance(value, np.ndarray | jax.Array) and not isinstance(value, jax.core.Tracer):
            constants.append(hash(value.tobytes()) if isinstance(value, np.ndarray) else id(value))
        elif isinstance(value, types.FunctionType) and value.__module__ == function.__module__:
            constants += [value.__code__, *constants_in_reach(value, seen)]
    return constants


def _global_names(code: types.CodeType) -> list[str]:
    nested = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return [*code.co_names, *(name for inner in nested for name in _global_names(inner))]
