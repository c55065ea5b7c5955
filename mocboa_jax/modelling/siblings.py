"""Several problems of one shape as one function, so that an algorithm is compiled once for all of them."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
from jax import Array

from .population import total_violation
from .space import Evaluation, Sizes
from .tracing import TracedFunction


def sizes_as_sibling(sizes: Sizes) -> Sizes:
    """All constraints count as one inequality, their total violation."""
    return Sizes(sizes.objectives, min(sizes.inequalities + sizes.equalities, 1), 0)


@dataclass(frozen=True)
class Siblings:
    """It stands for a `TracedFunction` in a run that takes no Jacobians. The functions take no data."""

    functions: tuple[TracedFunction, ...]

    @property
    def sizes(self) -> Sizes:
        return sizes_as_sibling(self.functions[0].sizes)

    @property
    def digest(self) -> tuple[str, ...]:
        return tuple(function.digest for function in self.functions)

    @property
    def is_shareable(self) -> bool:
        return all(function.is_shareable for function in self.functions)

    def call_rows(self, x: Array, data: tuple[Any, Any]) -> Evaluation:
        """`data` is the index of the function, and its problem's tolerance."""
        index, tolerance = data

        def evaluate(function: TracedFunction, x: Array) -> Evaluation:
            f, g, h = function.call_rows(x, None)
            return Evaluation(
                f, total_violation(g, h, tolerance)[:, None][:, : self.sizes.inequalities], h[:, :0]
            )

        return jax.lax.switch(index, [functools.partial(evaluate, one) for one in self.functions], x)
