"""What a function that is not JAX returned, checked and as tables with one row a point."""

from typing import Any

import numpy as np

from ...errors import InputError
from ..space import Evaluation


def as_tables(returned: Any, source: str, points: int | None) -> Evaluation:
    """`f, g, h` as float64 arrays of shape (points, values). With `points` None, one point's vectors came."""
    if not isinstance(returned, Evaluation):
        if isinstance(returned, dict) or (isinstance(returned, tuple) and not all(map(_is_number, returned))):
            raise InputError(
                f"{source} a {type(returned).__name__} of arrays; expected the objectives alone, "
                "or Evaluation(f=..., g=..., h=...) to say which are constraints"
            )
        returned = Evaluation(returned)
    return Evaluation(
        *(_as_table(part, letter, source, points) for part, letter in zip(returned, "fgh", strict=True))
    )


def succeeded(tables: Evaluation) -> np.ndarray:
    """A mask of the points whose objectives and violation are finite."""
    return np.isfinite(tables.f).all(1) & (tables.g < np.inf).all(1) & np.isfinite(tables.h).all(1)


def _is_number(value: Any) -> bool:
    return not isinstance(value, list | tuple) and np.ndim(value) == 0


def _as_table(part: Any, letter: str, source: str, points: int | None) -> np.ndarray:
    try:
        values = np.asarray(() if part is None else part)
    except ValueError:
        raise InputError(
            f"{source} {letter} with rows of unequal length; expected numbers alone, with NaN for a failure "
            "and constraints apart from f"
        ) from None
    entries = part if isinstance(part, list | tuple) else ()
    if values.dtype == bool or any(np.asarray(entry).dtype == bool for entry in entries):
        raise InputError(f"{source} true or false as {letter}; expected numbers: write `a <= b` as g = a - b")
    try:
        if values.dtype.kind not in "iufO":
            raise TypeError
        values = values.astype(np.float64)  # None becomes NaN
    except (TypeError, ValueError):
        raise InputError(f"{source} {letter} = {part!r:.60}; expected real numbers") from None
    if points is None:
        if values.ndim > 1:
            raise InputError(f"{source} {letter} of shape {values.shape}; expected a vector for one point")
        return values.reshape(1, -1)
    if values.shape == (0,) and letter != "f":
        return values.reshape(points, 0)
    if values.ndim not in (1, 2) or len(values) != points:
        raise InputError(
            f"{source} {letter} of shape {values.shape}; expected one row for each of {points:,} points"
        )
    return values.reshape(points, -1)
