"""Finding the indices in a traced function, since JAX silently clamps one that is out of range."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from ..errors import InputError
from .rewriting import entered, in_place_of, rewritten

# All that `jax.numpy` does to a constant index before it is used.
_FOLDED: dict[str, Callable[..., Any]] = {
    "lt": np.less,
    "add": np.add,
    "select_n": lambda which, *cases: np.choose(np.asarray(which, int), cases),
    "convert_element_type": lambda values: values,
    "broadcast_in_dim": lambda values: values,
}


class Index(NamedTuple):
    """A variable of the traced program that indexes axes of these lengths."""

    variable: Any
    lengths: tuple[int, ...]

    def is_inside(self, values: Array) -> Array:
        limits = np.broadcast_to(np.array(self.lengths).squeeze(), values.shape)
        return jnp.all((values >= 0) & (values < limits))


def computed_indices(traced: ClosedJaxpr, name: str) -> list[Index]:
    """The indices that depend on the function's arguments. A constant one out of range is an error."""
    constants = zip(traced.jaxpr.constvars, traced.consts, strict=True)
    known = {variable: np.asarray(value) for variable, value in constants if _is_whole_constant(value)}

    def value_of(variable: Any) -> Any:
        return np.asarray(variable.val) if isinstance(variable, Literal) else known.get(variable)

    computed = []
    for equation in traced.jaxpr.eqns:
        arguments = [value_of(variable) for variable in equation.invars]
        if equation.primitive.name in _FOLDED and all(value is not None for value in arguments):
            (result,) = equation.outvars
            value, shape = np.asarray(_FOLDED[equation.primitive.name](*arguments)), result.aval.shape
            if value.dtype.kind in "biu" and value.size == np.prod(shape):
                known[result] = value.reshape(shape)
        for index in _indices_of(equation):
            if (value := value_of(index.variable)) is not None:
                _require_inside(value, index.lengths, name)
            elif not equation.primitive.name.startswith("scatter"):  # dropping a write may be meant
                computed.append(index)
    return computed


def with_failing_inner_reads(traced: ClosedJaxpr) -> ClosedJaxpr:
    """Inside the user's own loops, branches and `jit`, a read that is out of range gives NaN."""
    return rewritten(traced, lambda one: one if _is_a_librarys(one) else entered(one, _failing_read))


def _is_a_librarys(equation: JaxprEqn) -> bool:
    """A library's own code may clamp an index on purpose."""
    if equation.primitive.name == "jit":
        return "-packages" in (equation.params["jaxpr"].jaxpr.debug_info.func_filename or "-packages")
    return equation.primitive.name not in ("scan", "while", "cond", "closed_call")


def _failing_read(equation: JaxprEqn) -> JaxprEqn | None:
    result: Any = equation.outvars[0].aval if equation.outvars else None
    indices = [] if equation.primitive.name.startswith("scatter") else list(_indices_of(equation))
    if not indices or not jnp.issubdtype(result.dtype, jnp.floating):
        return equation if _is_a_librarys(equation) else None

    def read(*arguments: Array) -> list[Array]:
        values = equation.primitive.bind(*arguments, **equation.params)
        for index in indices:
            place = next(n for n, one in enumerate(equation.invars) if one is index.variable)
            values = jnp.where(index.is_inside(arguments[place]), values, jnp.nan)
        return [values]

    return in_place_of(equation, read)


def _is_whole_constant(value: Any) -> bool:
    return not isinstance(value, jax.core.Tracer) and getattr(value, "dtype", np.dtype(float)).kind in "biu"


def _indices_of(equation: JaxprEqn) -> Iterator[Index]:
    kind, parameters = equation.primitive.name, equation.params
    if kind not in ("dynamic_slice", "gather", "scatter", "scatter-add"):
        return
    array, *indices = equation.invars
    shape = array.aval.shape  # type: ignore[attr-defined]
    if kind == "dynamic_slice":
        for length, size, index in zip(shape, parameters["slice_sizes"], indices, strict=True):
            if size == 1:
                yield Index(index, (length,))
        return
    numbers = parameters["dimension_numbers"]
    axes = numbers.start_index_map if kind == "gather" else numbers.scatter_dims_to_operand_dims
    # A read in any mode but that of plain brackets has asked for its own treatment.
    if axes and (kind != "gather" or parameters["mode"] == jax.lax.GatherScatterMode.PROMISE_IN_BOUNDS):
        yield Index(indices[0], tuple(shape[axis] for axis in axes))


def _require_inside(values: np.ndarray, lengths: tuple[int, ...], name: str) -> None:
    for column, length in zip(values.reshape(-1, len(lengths)).T, lengths, strict=True):
        for index in column[(column < 0) | (column >= length)]:
            written = index - length if index < 0 else index
            raise InputError(
                f"{name} uses index {written} on an array of length {length}; indices start at 0"
            )
