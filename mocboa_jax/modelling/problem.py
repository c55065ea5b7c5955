"""A problem whose function is written in JAX."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ..arrays.precision import keeps_precision
from ..errors import InputError
from .space import Evaluation, Sizes, Space
from .tracing import TracedFunction


class Problem(Space):
    """Objectives and constraints of one point, in `jax.numpy`, over a box.

    Args:
        function: takes one point, and `data` if that is given. It returns the objectives, or an
            `Evaluation`.
        lower, upper: the bounds. Equal bounds fix a variable.
        data: arrays, or a pytree of them, passed to the function. They are traced, so other values
            of the same shape never compile again.
        integer: indices or names of the variables that take whole values.
        maximize: indices or names of the objectives to maximise.
        tolerance: an equality holds where `|h| <= tolerance`. The default is 1e-4.
        name, variable_names, objective_names: for tables and plots.
        benchmark: what a suite knows of the problem, for scoring.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        data: Any = None,
        **options: Any,
    ) -> None:
        if not callable(function):
            raise InputError(f"a Problem takes a function first, then lower and upper; got {function!r}")
        options.setdefault("name", getattr(function, "__name__", "problem").strip("<>"))
        super().__init__(lower, upper, **options)
        self.function = function
        self.data = as_data(data)
        self._traced: TracedFunction | None = None

    def traced(self) -> TracedFunction:
        """The function as JAX sees it; traced again if a number that it refers to has changed."""
        if self._traced is None or self._traced.is_stale():
            self._traced = TracedFunction(self.function, self.name, self.lower.size, self.data)
        return self._traced

    @property
    def sizes(self) -> Sizes:
        """The numbers of objectives, inequalities and equalities."""
        return self.traced().sizes

    @property
    def objective_names(self) -> tuple[str, ...]:
        return self.name_objectives(self.sizes.objectives)

    def evaluate(self, x: ArrayLike) -> Evaluation:
        """`f, g, h` at one point, in the function's own signs. Integer variables are rounded.

        A NumPy array or a list is evaluated in float64. It works under `jit`, `vmap` and `grad`.
        """
        traced = self.traced()

        @keeps_precision
        def at(point: Any) -> Evaluation:
            point = jnp.asarray(point)
            if point.shape != self.lower.shape:
                raise InputError(
                    f"{self.name} evaluates one point of shape {self.lower.shape}, got shape {point.shape}"
                )
            if not jnp.issubdtype(point.dtype, jnp.floating):
                point = point.astype(float)
            if self.integer:
                point = round_integers(point, self.is_integer)
            return traced.call(point, self.data)

        return at(x)

    def fingerprint(self) -> str:
        """A digest of the mathematics, the box and the data: it changes when the problem does."""
        digest = hashlib.sha256(self.traced().digest.encode())
        digest.update(json.dumps(self.describe()).encode())
        for leaf in jax.tree.leaves(self.data):
            digest.update(leaf.tobytes())
        return digest.hexdigest()


@jax.jit
def round_integers(x: Array, is_integer: Array) -> Array:
    """Round the marked variables to the nearest whole number, halves away from zero."""
    return jnp.where(is_integer, jax.lax.round(x), x)


def as_data(data: Any) -> Any:
    """A copy of a problem's data as a pytree of NumPy arrays. A list of numbers is one array.

    Python's whole numbers become floats, since 64-bit integers overflow in silence.
    """

    def is_numbers(node: Any) -> bool:
        return isinstance(node, list) and all(isinstance(v, int | float) or is_numbers(v) for v in node)

    def as_array(leaf: Any) -> np.ndarray:
        try:
            array = np.array(leaf)
        except ValueError:
            raise InputError(f"data holds rows of unequal length: {leaf!r}") from None
        if array.dtype.kind not in "biufc":
            raise InputError(f"data must hold numbers or arrays, got {leaf!r}")
        return array.astype(float) if isinstance(leaf, int | list) and array.dtype.kind == "i" else array

    return jax.tree.map(as_array, data, is_leaf=is_numbers)
