"""What a function computes beside its objectives and constraints, and the `limits=` that constrain it."""

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, unknown_name
from .evaluation import Names, Sizes

MAX_OUTPUT_VALUES = 1000  # of one call; the log holds them all


class Limit(NamedTuple):
    """One side of a limit, as a constraint."""

    output: str
    relation: str  # "<=", ">=" or "=="
    bound: float

    @property
    def name(self) -> str:
        return f"{self.output} {self.relation} {self.bound:.12g}"

    def constraint(self, values: Mapping[str, Any], source: str, numpy: Any = np) -> Any:
        """Its g or h, from one point's values by name. Of a vector, the worst entry counts."""
        if self.output not in values:
            raise InputError(
                f"{source} no value for its limit: {unknown_name('output', self.output, values)}"
            )
        value = math.nan if values[self.output] is None else values[self.output]
        if isinstance(value, str) or (entries := numpy.asarray(value).ravel()).dtype.kind not in "iuf":
            raise InputError(
                f"{source} {self.output!r} = {value!r:.60}; an output with a limit must be a number"
            )
        if not entries.size:
            raise InputError(f"{source} {self.output!r} with no entries; an output with a limit needs one")
        excess = entries - self.bound
        if self.relation == "==":
            return excess[numpy.abs(excess).argmax()]
        return (excess if self.relation == "<=" else -excess).max()


def constraints_of(limits: Any) -> tuple[list[Limit], list[Limit]]:
    """The inequalities and the equalities that `limits=` states."""
    if not isinstance(limits, Mapping):
        raise InputError(f'limits must be a dict such as {{"stress": (None, 250)}}, got {limits!r:.60}')
    inequalities, equalities = [], []
    for name, pair in limits.items():
        if not (isinstance(name, str) and isinstance(pair, tuple | list) and len(pair) == 2):
            raise InputError(
                f"the limit of {name!r} is {pair!r:.60}; expected (lowest, highest), with None for no limit"
            )
        low, high = (
            none if end is None else end for end, none in zip(pair, (-math.inf, math.inf), strict=True)
        )
        are_numbers = all(isinstance(end, numbers.Real) and not isinstance(end, bool) for end in (low, high))
        if not are_numbers or not low <= high or math.inf in (low, -high):
            raise InputError(
                f"the limit of {name!r} is {pair!r:.60}; expected numbers or None, the lowest first"
            )
        if low == high:
            equalities.append(Limit(name, "==", float(low)))
        else:
            sides = (">=", low), ("<=", high)
            inequalities += [Limit(name, side, float(end)) for side, end in sides if math.isfinite(end)]
    return inequalities, equalities


def names_with_limits(names: Names, sizes: Sizes, limits: tuple[list[Limit], list[Limit]]) -> Names:
    """The names of a function's values, with those of the limits after its own constraints."""
    g, h = (
        (*own, *(limit.name for limit in part))
        for own, part in zip(names.of_constraints(sizes), limits, strict=True)
    )
    return Names(names.f, g, h)


def outputs_by_point(outputs: Any, source: str, points: int | None) -> list[dict[str, Any]]:
    """An evaluation's outputs as JSON values, a dict for each point. `points` is None for one alone."""
    if hasattr(outputs, "iloc"):
        outputs = {name: outputs[name] for name in outputs.keys()}  # noqa: SIM118
    if not isinstance(outputs, Mapping) or not all(isinstance(name, str) for name in outputs):
        raise InputError(f"{source} outputs = {outputs!r:.60}; expected a dict of values by name")
    rows: list[dict[str, Any]] = [{} for _ in range(points or 1)]
    count = 0
    for name, value in outputs.items():
        try:
            array = np.asarray(np.ma.filled(value * 1.0, np.nan) if np.ma.isMaskedArray(value) else value)
        except ValueError:
            raise InputError(f"{source} the output {name!r} with rows of unequal length") from None
        if points is not None and array.shape[:1] != (points,):
            raise InputError(
                f"{source} the output {name!r} of shape {array.shape}; expected {points:,} rows, one a point"
            )
        if (count := count + array.size // (points or 1)) > MAX_OUTPUT_VALUES:
            raise InputError(
                f"{source} more than {MAX_OUTPUT_VALUES:,} values as outputs; write {name!r} to a file, and "
                "return the file's name"
            )
        for row, entry in zip(
            rows, _plain(array, name, source) if points else [_plain(array, name, source)], strict=True
        ):
            row[name] = entry
    return rows


def output_columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """The outputs of some points as an array for each name. One that a point lacks is NaN, or None."""
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        entries = [row.get(name) for row in rows]
        given = [np.asarray(entry) for entry in entries if entry is not None]
        if given and all(one.dtype.kind in "biuf" and one.shape == given[0].shape for one in given):
            missing = np.full(given[0].shape, np.nan)
            columns[name] = np.array([missing if entry is None else entry for entry in entries])
        else:
            columns[name] = np.fromiter(entries, object, len(entries))
    return columns


def split_outputs(values: Any, shapes: Mapping[str, Sequence[int]]) -> dict[str, Any]:
    """A JAX function's outputs by name, from (.., their numbers side by side)."""
    ends = itertools.accumulate(map(math.prod, shapes.values()))
    return {
        name: values[..., end - math.prod(shape) : end].reshape((*values.shape[:-1], *shape))
        for (name, shape), end in zip(shapes.items(), ends, strict=True)
    }


def _plain(array: np.ndarray, name: str, source: str) -> Any:
    if array.dtype.kind in "biuU":
        return array.tolist()
    if array.dtype.kind in "fV":  # V is bfloat16
        return array.astype(float).tolist()

    def plain(entry: Any) -> Any:
        entry = entry.item() if isinstance(entry, np.generic) else entry
        if not isinstance(entry, str | int | float | None) and not hasattr(entry, "__fspath__"):
            raise InputError(
                f"{source} the output {name!r} = {entry!r:.60}; expected numbers, text or a path"
            )
        return str(entry) if hasattr(entry, "__fspath__") else entry

    return np.fromiter(map(plain, array.flat), object, array.size).reshape(array.shape).tolist()
