"""What a function that is not JAX returned, checked and as tables with one row a point."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...errors import InputError, counted
from ..evaluation import Evaluation, Names, Sizes, numbered
from ..limits import constraints_of, names_with_limits, outputs_by_point
from ..shapes import as_evaluation, as_vector, real_numbers, unnamed
from ..space import Space


class Tables(Evaluation):
    """`f, g, h` as float64 arrays of shape (points, values)."""

    names = Names()
    row_outputs: Sequence[dict[str, Any]] = ()  # a dict for each point, unless none has any

    @classmethod
    def of(
        cls, parts: Iterable[np.ndarray], names: Names, row_outputs: Sequence[dict[str, Any]] = ()
    ) -> "Tables":
        tables = cls(*parts)
        tables.names, tables.row_outputs = names, row_outputs if any(row_outputs) else ()
        return tables

    def take(self, rows: np.ndarray) -> "Tables":
        outputs = [self.row_outputs[row] for row in rows] if self.row_outputs else ()
        return Tables.of((table[rows] for table in self), self.names, outputs)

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
            (t if now == was else t[:, [now.index(n) for n in was]] for t, now, was in parts),
            names,
            self.row_outputs,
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
    returned = as_evaluation(returned, source)
    values, names = unnamed(returned, source, objective_names, points)
    outputs = outputs_by_point(returned.outputs, source, points) if "outputs" in vars(returned) else ()
    parts = zip(values, "fgh", strict=True)
    if points is None:
        return Tables.of((as_vector(part, letter, source)[None] for part, letter in parts), names, outputs)
    return Tables.of((_as_table(part, letter, source, points) for part, letter in parts), names, outputs)


def joined(answers: Sequence[Tables], source: str) -> Tables:
    """One below another. A failure, which may be a lone NaN, takes the form of the others."""
    first = next((one for one in answers if succeeded(one).any()), answers[0])
    rows = [
        one.like(first.sizes, first.names, source)
        if one is first or succeeded(one).any()
        else [np.full((len(one.f), size), np.nan) for size in first.sizes]
        for one in answers
    ]
    outputs = [row for one in answers for row in one.row_outputs or [{}] * len(one.f)]
    return Tables.of(map(np.concatenate, zip(*rows, strict=True)), first.names, outputs)


def with_limits(tables: Tables, space: Space, source: str) -> Tables:
    """The tables with the space's `limits` after the function's own constraints, in `g` and in `h`."""
    inequalities, equalities = constraints_of(space.limits)
    if not (limits := inequalities + equalities):
        return tables
    columns = np.full((len(tables.f), len(limits)), np.nan)
    for row in np.flatnonzero(succeeded(tables)).tolist():
        values = named_values(tables, row, space)
        columns[row] = [limit.constraint(values, source) for limit in limits]
    g, h = np.split(columns, [len(inequalities)], axis=1)
    names = names_with_limits(tables.names, tables.sizes, (inequalities, equalities))
    return Tables.of(
        (tables.f, np.hstack([tables.g, g]), np.hstack([tables.h, h])), names, tables.row_outputs
    )


def named_values(tables: Tables, row: int, space: Space) -> dict[str, Any]:
    """What a limit may name at one point: its objectives and its outputs."""
    objectives = space.given_objective_names or tables.names.f or numbered("f", tables.f.shape[1])
    return dict(zip(objectives, tables.f[row], strict=False)) | (
        tables.row_outputs[row] if tables.row_outputs else {}
    )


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
            f"{source} {letter} of shape {values.shape}; expected one row for each of "
            f"{counted(points, 'point')}{hint}"
        )
    return values.reshape(points, -1)
