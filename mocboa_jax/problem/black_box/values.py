"""What a function that is not JAX returned, checked and as tables with one row a point."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ..evaluation import Evaluation, Names, Sizes
from ..shapes import as_evaluation, as_vector, real_numbers, unnamed


class Tables(Evaluation):
    """`f, g, h` as float64 arrays of shape (points, values)."""

    names = Names()

    @classmethod
    def of(cls, parts: Iterable[np.ndarray], names: Names) -> "Tables":
        tables = cls(*parts)
        tables.names = names
        return tables

    @property
    def sizes(self) -> Sizes:
        return Sizes(*(table.shape[1] for table in self))

    def like(self, sizes: Sizes, names: Names, source: str) -> "Tables":
        """The same values in the order of earlier ones, or an error if they are other values."""
        for letter, now, before in zip("fgh", self.names, names, strict=True):
            for name in sorted(set(now) ^ set(before)):
                change = "with" if name in now else "without"
                raise InputError(
                    f"{source} {letter} {change} {name!r}, unlike before; expected {list(before)}"
                )
        if self.sizes != sizes:
            raise InputError(
                f"{source} {self.sizes.objectives} objectives, {self.sizes.inequalities} inequalities and "
                f"{self.sizes.equalities} equalities; expected {', '.join(map(str, sizes))}, as before"
            )
        parts = zip(self, self.names, names, strict=True)
        return Tables.of(
            (t if now == was else t[:, [now.index(n) for n in was]] for t, now, was in parts), names
        )


def as_tables(returned: Any, source: str, points: int | None, objective_names: Sequence[str]) -> Tables:
    """With `points` None, one point's vectors came. Else a row for each, or a list of their `Evaluation`s."""
    if points and isinstance(returned, list) and any(isinstance(one, Evaluation) for one in returned):
        if len(returned) != points:
            raise InputError(
                f"{source} {len(returned):,} evaluations; expected one for each of {points:,} points"
            )
        return joined(
            [as_tables(np.nan if one is None else one, source, None, objective_names) for one in returned],
            source,
        )
    values, names = unnamed(as_evaluation(returned, source), source, objective_names, points)
    parts = zip(values, "fgh", strict=True)
    if points is None:
        return Tables.of((as_vector(part, letter, source)[None] for part, letter in parts), names)
    return Tables.of((_as_table(part, letter, source, points) for part, letter in parts), names)


def joined(answers: Sequence[Tables], source: str) -> Tables:
    """One below another. A failure, which may be a lone NaN, takes the form of the others."""
    first = next((one for one in answers if succeeded(one).any()), answers[0])
    rows = [
        one.like(first.sizes, first.names, source)
        if one is first or succeeded(one).any()
        else [np.full((len(one.f), size), np.nan) for size in first.sizes]
        for one in answers
    ]
    return Tables.of(map(np.concatenate, zip(*rows, strict=True)), first.names)


def succeeded(tables: Evaluation) -> np.ndarray:
    """A mask of the points whose objectives and violation are finite."""
    return np.isfinite(tables.f).all(1) & (tables.g < np.inf).all(1) & np.isfinite(tables.h).all(1)


def violation_of(constraints: np.ndarray, inequalities: int, tolerance: float) -> np.ndarray:
    """`total_violation` on the host, of (points, g then h)."""
    g, h = np.split(constraints, [inequalities], axis=1)
    total = np.maximum(g, 0).sum(1) + np.maximum(np.abs(h) - tolerance, 0).sum(1)
    return np.where(np.isnan(total), np.inf, total)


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
