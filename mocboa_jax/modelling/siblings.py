"""Several problems of one shape as one function, so that an algorithm is compiled once for all of them.

A run must not depend on its problem's siblings, and the compiler rounds by what it can fuse. So a
problem is `condensed` in the same way whether it has siblings or not.
"""

import functools
from dataclasses import dataclass
from typing import Any

import jax
from jax import Array

from ..arrays.fusion import apart
from .evaluation import Evaluation, Sizes
from .population import total_violation
from .tracing import TracedFunction


def condensed_sizes(sizes: Sizes) -> Sizes:
    return Sizes(sizes.objectives, min(sizes.inequalities + sizes.equalities, 1), 0)


def condensed(function: "TracedFunction | Siblings", x: Array, data: Any, tolerance: Array) -> Evaluation:
    """The objectives of each row, and its total violation as the one inequality."""

    def evaluate(function: TracedFunction, data: Any, x: Array) -> tuple[Array, Array | None]:
        f, g, h = function.call_rows(x, data)
        return f, total_violation(g, h, tolerance)[:, None] if any(function.sizes[1:]) else None

    if isinstance(function, Siblings):
        branches = [apart(functools.partial(evaluate, one, None)) for one in function.functions]
        f, violation = jax.lax.switch(data, branches, x)
    else:
        f, violation = apart(functools.partial(evaluate, function, data))(x)
    return Evaluation(f, f[:, :0] if violation is None else violation, f[:, :0])


@dataclass(frozen=True)
class Siblings:
    """It stands for a `TracedFunction` in a run that takes no Jacobians. Its data is a function's index."""

    functions: tuple[TracedFunction, ...]

    @property
    def sizes(self) -> Sizes:
        return condensed_sizes(self.functions[0].sizes)

    @property
    def digest(self) -> tuple[str, ...]:
        return tuple(function.digest for function in self.functions)

    @property
    def is_shareable(self) -> bool:
        return all(function.is_shareable for function in self.functions)
