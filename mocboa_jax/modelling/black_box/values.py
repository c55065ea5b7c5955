"""What a function that is not JAX returned, checked and as tables with one row a point."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ..shapes import as_evaluation, as_vector, real_numbers
from ..space import Evaluation, by_labels


def as_tables(returned: Any, source: str, points: int | None, names: Sequence[str]) -> Evaluation:
    """`f, g, h` as float64 arrays of shape (points, values). With `points` None, one point's vectors came."""
    f, g, h = as_evaluation(returned, source)
    parts = zip((by_labels(f, names), g, h), "fgh", strict=True)
    if points is None:
        return Evaluation(*(as_vector(part, letter, source)[None] for part, letter in parts))
    return Evaluation(*(_as_table(part, letter, source, points) for part, letter in parts))


def succeeded(tables: Evaluation) -> np.ndarray:
    """A mask of the points whose objectives and violation are finite."""
    return np.isfinite(tables.f).all(1) & (tables.g < np.inf).all(1) & np.isfinite(tables.h).all(1)


def _as_table(part: Any, letter: str, source: str, points: int) -> np.ndarray:
    if isinstance(part, list | tuple) and len(part) == points:
        rows = [as_vector([row], letter, source) for row in part]
        if len({len(row) for row in rows}) > 1:
            raise InputError(
                f"{source} {letter} with rows of unequal length; expected numbers alone, with NaN for a "
                "failure and constraints apart from f"
            )
        return np.array(rows)
    values = real_numbers(() if part is None else part, letter, source)
    if values.shape == (0,) and letter != "f":
        return values.reshape(points, 0)
    if values.shape[:1] != (points,) or (letter == "f" and sum(n > 1 for n in values.shape[1:]) > 1):
        hint = ", as np.column_stack makes" if values.shape[1:2] == (points,) else ""
        raise InputError(
            f"{source} {letter} of shape {values.shape}; expected one row for each of {points:,} points{hint}"
        )
    return values.reshape(points, -1)
