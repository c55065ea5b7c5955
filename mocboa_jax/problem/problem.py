"""A problem whose function is written in JAX."""

import hashlib
import inspect
import json
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ..arrays.jax_settings import computing, in_own_settings, is_x64
from ..arrays.shards import on_each_shard
from ..errors import InputError
from .data import Keyed, as_data, digest_of, key_words
from .evaluation import Evaluation, Names, Sizes
from .fingerprint import fingerprint_of
from .limits import constraints_of, split_outputs
from .space import Space
from .tracing import TracedFunction, argument_shapes, in_batches

_VALUES_AT_ONCE = 2**15


class Problem(Space):
    """Objectives and constraints of one point, in `jax.numpy`, over a box.

    Args:
        function: takes one point, and `data` if that is given. It returns the objectives, or an
            `Evaluation`.
        lower, upper: the bounds. Equal bounds fix a variable.
        data: arrays, or a pytree of them, passed to the function. They are traced, so other values
            of the same shape never compile again. The problem keeps a copy: assign to `problem.data` to
            change it. Python's integers become floats, so give indices as a NumPy array. A JAX key is
            kept as an object whose `key` gives it back.
        options: any of the keywords that follow.
        variables: in place of the bounds, a dict of `Real`, `Integer`, `Choice`, `Binary`,
            `Permutation` and `Tree` by name. The function then takes a dict of their values.
        integer: indices or names of the variables that take whole values, which are stored as floats. One
            that is used as an index past the end of an array fails the evaluation.
        maximize: indices or names of the objectives to maximise.
        limits: the lowest and highest value of an output or objective, by its name, with None for no limit.
            They follow the function's own constraints in `g`, or in `h` if the two are equal, with names such
            as "stress <= 80". Every entry of a vector must hold, and a NaN fails the evaluation.
        tolerance: an equality holds where `abs(h) <= tolerance`. The default is 1e-4.
        noisy: the function takes a JAX key as its last argument, and the means of its values are optimized.
        name, variable_names, objective_names: for tables and plots.
        benchmark: what a suite knows of the problem, for scoring.

    Example:
        >>> def box(x):
        ...     width, height = x
        ...     return mj.Evaluation(f=[width + height, width * height], g=[height - 2 * width])
        >>> problem = mj.Problem(box, lower=[1, 1], upper=[5, 5], maximize=[1])
        >>> problem.evaluate([2, 3]).f.tolist()
        [5.0, 6.0]
    """

    def __init__(
        self,
        function: Callable[..., Any],
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        data: Any = None,
        **options: Any,
    ) -> None:
        if not callable(function):
            raise InputError(f"a Problem takes a function first, then lower and upper; got {function!r}")
        options.setdefault("name", getattr(function, "__name__", "problem").strip("<>"))
        super().__init__(lower, upper, **options)
        self.function = function
        self.data = data
        if self.noisy:
            _require_key_argument(self)
        self._traces: dict[bool, tuple[Any, TracedFunction]] = {}  # by precision

    @property
    def data(self) -> Any:
        """The problem's own copy of its data. Assign to it to solve another instance."""
        return self._data

    @data.setter
    def data(self, given: Any) -> None:
        self._data = as_data(given)
        self._given = given, digest_of(self._data)

    def traced(self, dtype: str = "float64") -> TracedFunction:
        """The function as JAX sees it now. It is traced again unless nothing that it reads has changed."""
        if digest_of(as_data(self._given[0])) != self._given[1]:
            warnings.warn(
                f"the data given to {self.name} has changed since, and the problem keeps its own copy; "
                "assign problem.data to use the new values",
                stacklevel=3,
            )
        if not all(isinstance(leaf, np.ndarray | jax.core.Tracer) for leaf in jax.tree.leaves(self._data)):
            self._data = as_data(self._data)  # as after `problem.data["load"] = 3.0`
        x64, fingerprint = dtype == "float64", fingerprint_of(self.function, *self.code_in_trees)
        with computing(x64):
            # What a trace depends on besides the function's code. The text keeps the order of a dict.
            given = (
                self.function,
                str(argument_shapes(self.lower.size, self.data, self.noisy)),
                constraints_of(self.limits),
            )
            was_given, kept = self._traces.get(x64, (None, None))
            if not (kept and was_given == given and kept.is_current(fingerprint)):
                kept = TracedFunction(self.function, fingerprint, self, self.data)
                self._traces[x64] = given, kept
        self.returned_names = kept.names
        return kept

    @property
    def sizes(self) -> Sizes:
        """The numbers of objectives, inequalities and equalities."""
        return self.traced().sizes

    @property
    def objective_names(self) -> tuple[str, ...]:
        return self.name_objectives(self.sizes.objectives)

    @in_own_settings
    def evaluate(self, x: Any, key: Any = None) -> Evaluation:
        """`f, g, h` at one point, or with one row for each of (points, variables), in the function's signs.

        A point may also be a dict of declared variables, and points a pandas table, whose columns are matched
        by name. It computes in float64, and rounds integer variables. It also works under `jit`, `vmap` and
        `grad`, but there the precision is JAX's own, and it warns if that is float32. A noisy problem needs a
        `key`, and gives all points that one sample.
        """
        if self.noisy and key is None:
            raise InputError(f"{self.name} is noisy, so evaluate needs a key, such as jax.random.key(0)")
        if key is not None and not self.noisy:
            raise InputError(f"{self.name} takes no key, since it was not made with noisy=True")
        words = None if key is None else key_words(key)
        if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((x, self.data, words))):
            with computing(True):
                checked, traced = self.checked_points(x), self.traced()
                with traced.being_called():
                    return self._evaluate_on_host(checked, traced, self._with_key(words))
        if not is_x64():
            warnings.warn(
                f"{self.name} is evaluated in float32 under this jit, vmap or grad, so feasible points may "
                "look infeasible; give evaluate all the points at once, or turn jax_enable_x64 on",
                stacklevel=2,
            )
        points = jnp.asarray(self.as_numbers(x)).astype(float)
        self.require_shape(points.shape)
        traced = self.traced(points.dtype.name)
        points = jnp.where(self.is_integer, jax.lax.round(points), points) if self.integer else points
        values = on_each_shard(traced.call if points.ndim == 1 else traced.call_rows)(
            points, self._with_key(words)
        )
        for is_wrong in self.declared.mistakes(points).values() if self.declared else ():
            values = values._replace(f=jnp.where(is_wrong[..., None], jnp.nan, values.f))
        return values

    def _with_key(self, words: Any) -> Any:
        return Keyed(self.data, words) if self.noisy else self.data

    def _evaluate_on_host(self, points: np.ndarray, traced: TracedFunction, data: Any) -> Evaluation:
        def values_of(function: TracedFunction) -> Evaluation:
            if points.ndim == 1:
                return jax.tree.map(_on_host, function.call(points, data))
            if not len(points):
                return Evaluation(*(np.empty((0, count)) for count in function.sizes))
            # Batches of a power of two, so that few shapes are ever compiled.
            most = max(_VALUES_AT_ONCE // points.shape[1], 1)
            size = 1 if function.has_callbacks else 2 ** (min(len(points), most) - 1).bit_length()
            return in_batches(lambda batch: function.call_rows(batch, data), points, size)

        outputs = traced.of_outputs and split_outputs(values_of(traced.of_outputs).g, traced.output_shapes)
        return values_of(traced)._replace(outputs=outputs)

    def fingerprint(self) -> str:
        """A digest of the mathematics, the box and the data: it changes when the problem does."""
        return self.fingerprint_with(self.traced(), self.data)

    def fingerprint_with(self, function: TracedFunction, data: Any) -> str:
        return hashlib.sha256(
            json.dumps([function.digest, self.describe(), digest_of(data)]).encode()
        ).hexdigest()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_traces": {}, "returned_names": Names()}


def _require_key_argument(problem: Problem) -> None:
    names = ["x", *([] if problem.data is None else ["data"]), "key"]
    try:
        inspect.signature(problem.function).bind(*names)
    except ValueError:  # it has no signature, and tracing will tell
        pass
    except TypeError:
        raise InputError(
            f"with noisy=True, {problem.name} must take ({', '.join(names)}), and draw its noise from that "
            "key; give a function that has noise of its own to BlackBoxProblem"
        ) from None


def _on_host(values: Array) -> Any:
    """A JAX array of float64 would be rounded by the caller's next operation."""
    return values if isinstance(values, jax.core.Tracer) else np.asarray(values)
