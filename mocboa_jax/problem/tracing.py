"""A problem's function as a traced program, which is all that the rest of the library ever runs."""

import functools
import hashlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr

from ..errors import InputError
from .callbacks import with_safe_callbacks
from .data import in_order_of, warn_of_overflow
from .evaluation import Evaluation, Sizes
from .fingerprint import Fingerprint
from .indexing import computed_indices, with_failing_inner_reads
from .shapes import as_evaluation, as_vector, unnamed
from .slips import explained, warn_of_compared_options
from .snapshot import Snapshot
from .space import Space


class TracedFunction(Snapshot):
    """`call(x, data)` gives an `Evaluation` of three vectors. Use it in the precision that it was made in."""

    def __init__(self, function: Callable[..., Any], reach: Fingerprint, space: Space, data: Any) -> None:
        name, variables = space.name, space.lower.size

        def vectors(x: Array, data: Any) -> list[Array]:
            given = [] if data is None else [in_order_of(self.arguments[1], data)]
            returned = function(space.presented(x), *given)
            if returned is None:
                raise InputError(f"{name} returns None; expected its objectives or an Evaluation")
            source = f"{name} returns"
            values, self.names = unnamed(as_evaluation(returned, source), source, space.given_objective_names)
            parts = zip(values, "fgh", strict=True)
            return [as_vector(part, letter, source, jnp) for part, letter in parts]

        def trace() -> ClosedJaxpr:
            with explained(name, ", or wrap the function in BlackBoxProblem"):
                return jax.make_jaxpr(lambda *arguments: vectors(*arguments))(*self.arguments)

        warn_of_compared_options(name, reach.compared, space.declared)
        self.arguments = argument_shapes(variables, data)
        super().__init__(trace, reach, name)
        self.digest = hashlib.sha256(ascii((self.digest, self.names)).encode()).hexdigest()
        self.sizes = Sizes(*(part.shape[0] for part in self.jaxpr.out_avals))
        warn_of_overflow(self.jaxpr, name)
        self.call = jax.jit(_guarded(self.jaxpr, name, self.has_callbacks))

    @functools.cached_property
    def call_rows(self) -> Callable[..., Evaluation]:
        """`call` for (points, variables)."""
        return jax.jit(jax.vmap(self.call, (0, None)))


def argument_shapes(variables: int, data: Any) -> tuple[Any, Any]:
    return shapes_of(np.zeros(variables)), in_order_of(data, shapes_of(data))


def shapes_of(tree: Any) -> Any:
    """The shapes of arrays, with the types that they have in the present precision."""
    return jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype)), tree
    )


def _guarded(traced: ClosedJaxpr, name: str, has_callbacks: bool) -> Callable[..., Evaluation]:
    """The traced function, whose evaluation fails at a point where an index is out of range."""
    traced = with_safe_callbacks(traced) if has_callbacks else traced
    traced = with_failing_inner_reads(traced)
    indices = computed_indices(traced, name)
    extended = traced.jaxpr.replace(outvars=[*traced.jaxpr.outvars, *(index.variable for index in indices)])

    def evaluate(x: Array, data: Any) -> Evaluation:
        f, g, h, *values = jax.core.eval_jaxpr(extended, traced.consts, x, *jax.tree.leaves(data))
        for index, value in zip(indices, values, strict=True):
            f = jnp.where(index.is_inside(value), f, jnp.nan)
        return Evaluation(f, g, h)

    return evaluate
