"""What a search must know of its columns beyond their bounds, and how its box maps to points.

The functions work on NumPy's arrays and on JAX's, with any leading axes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .space import Space
from .variables import Choice, Permutation, Real


@dataclass(frozen=True)
class Kinds:
    """It is static, so a problem of plain numbers compiles none of the code for the others."""

    logs: tuple[tuple[int, float, float], ...] = ()  # a column searched by its logarithm, and its bounds
    unordered: tuple[int, ...] = ()  # the columns of choices and bits
    permutations: tuple[tuple[int, int], ...] = ()  # the first column and the size

    @classmethod
    def of(cls, space: Space) -> "Kinds":
        # An integer from 0 to 1 is searched as a bit, however it was declared.
        is_unordered = space.is_integer & (np.ceil(space.lower) == 0) & (np.floor(space.upper) == 1)
        logs: list[tuple[int, float, float]] = []
        permutations = []
        for _, variable, columns in space.declared.places() if space.declared else ():
            if isinstance(variable, Real) and variable.log:
                bounds = space.lower[columns].tolist(), space.upper[columns].tolist()
                logs += zip(range(columns.start, columns.stop), *bounds, strict=True)
            elif isinstance(variable, Choice | Permutation):
                is_unordered[columns] = isinstance(variable, Choice)
                permutations += [(columns.start, variable.size)] if variable.size else []
        return cls(tuple(logs), tuple(np.flatnonzero(is_unordered).tolist()), tuple(permutations))

    def is_log(self, variables: int) -> np.ndarray:
        return np.isin(np.arange(variables), [column for column, _, _ in self.logs])

    def encode(self, x: np.ndarray) -> np.ndarray:
        """The problem's points, or its bounds, as the search holds them."""
        return (
            np.log(x, out=np.array(x, dtype=np.float64), where=self.is_log(x.shape[-1])) if self.logs else x
        )

    def decode(self, x: Any, lower: Any, upper: Any, is_integer: Any) -> Any:
        """Any point of the search box as a valid one: integers whole, and each permutation by its ranks."""
        numpy = x.__array_namespace__()
        for start, size in self.permutations:
            ranks = numpy.argsort(numpy.argsort(x[..., start : start + size], axis=-1, stable=True), axis=-1)
            x = numpy.concatenate([x[..., :start], ranks.astype(x.dtype), x[..., start + size :]], axis=-1)
        whole = numpy.clip(numpy.floor(x + 0.5), numpy.ceil(lower), numpy.floor(upper))
        x = numpy.where(is_integer, whole + 0.0, x)
        if not self.logs:
            return x
        is_log, ends = self.is_log(x.shape[-1]), np.zeros((2, x.shape[-1]), x.dtype)
        ends[:, is_log] = np.array(self.logs)[:, 1:].T
        # The ends come out exactly, which the exponential of their logarithm would not.
        inside = numpy.clip(numpy.exp(numpy.where(is_log, x, 0)), *ends)
        return numpy.where(
            is_log, numpy.where(x <= lower, ends[0], numpy.where(x >= upper, ends[1], inside)), x
        )


def search_box(space: Space) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, half a unit wider for integers, so that rounding gives their ends an equal share."""
    is_integer, kinds = space.is_integer, Kinds.of(space)
    return (
        np.where(is_integer, np.ceil(space.lower) - 0.5, kinds.encode(space.lower)),
        np.where(is_integer, np.floor(space.upper) + 0.5, kinds.encode(space.upper)),
    )


def as_stated(x: Any, space: Space) -> Any:
    """Points of the search box as the problem states them, and inside its bounds."""
    lower, upper = (bound.astype(x.dtype) if space.declared else bound for bound in search_box(space))
    whole = Kinds.of(space).decode(x.astype(float), lower, upper, space.is_integer)
    return x.__array_namespace__().clip(whole, space.lower, space.upper)  # float32 may round a bound outward
