"""What a function returned for one point, as three vectors. Any shape with one meaning is taken."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from .evaluation import Evaluation, Names, by_labels
from .variables import entry_names


def as_evaluation(returned: Any, source: str) -> Evaluation:
    """`source` begins the sentence of an error, as in "beam returns"."""
    if isinstance(returned, Evaluation):
        return returned
    if isinstance(returned, dict) or (isinstance(returned, tuple) and not all(map(_is_number, returned))):
        raise InputError(
            f"{source} a {type(returned).__name__} of arrays; return the objectives alone, "
            "or Evaluation(f=..., g=..., h=...) to say which are constraints; each may be a dict"
        )
    return Evaluation(returned)


def unnamed(
    returned: Evaluation, source: str, objective_names: Sequence[str], points: int | None = None
) -> tuple[Evaluation, Names]:
    """Each dict as a list of its values, and their names. With `points`, each value has a row for each."""
    parts: list[Any] = []
    names: list[tuple[str, ...]] = []
    for part, letter in zip(returned, "fgh", strict=True):
        if not isinstance(part, Mapping):
            parts.append(by_labels(part, objective_names) if letter == "f" else part)
            names.append(())
            continue
        if letter == "f" and objective_names and set(part) == set(objective_names):
            part = {name: part[name] for name in objective_names}
        own: list[str] = []
        for name, value in part.items():
            if not isinstance(name, str):
                raise InputError(f"{source} {letter} with the key {name!r}; expected names")
            size = sum(math.prod(np.shape(entry)) for entry in _entries([value]))
            if points is not None and _shape(value)[:1] != (points,):
                raise InputError(
                    f"{source} {name!r} of shape {_shape(value)}; expected {points:,} rows, one a point"
                )
            count = size // (points or 1)
            own += entry_names(name, None if count == 1 else count)
        if letter == "f" and objective_names and tuple(own) != tuple(objective_names):
            raise InputError(f"{source} the objectives {own}, but objective_names is {list(objective_names)}")
        values = list(part.values())
        if points is not None and values:
            values = np.column_stack(
                [real_numbers(one, letter, source).reshape(points, -1) for one in values]
            )  # type: ignore[assignment]
        parts.append(values)
        names.append(tuple(own))
    for name in set(names[1]) & set(names[2]):
        raise InputError(f"{source} the name {name!r} twice, in g and in h")
    return Evaluation(*parts), Names(*names)


def as_vector(part: Any, letter: str, source: str, numpy: Any = np) -> Any:
    """`f`, `g` or `h` as one vector. `numpy` is that module, or `jax.numpy`."""
    entries = [real_numbers(entry, letter, source, numpy) for entry in _entries(part)]
    # Every entry of g or h is a constraint. A table of objectives may be several points, or hold constraints.
    if letter == "f" and sum(length > 1 for length in _shape(part)) > 1:
        raise InputError(f"{source} f of shape {_shape(part)}; expected a vector for one point")
    return numpy.concatenate([entry.ravel() for entry in entries]) if entries else numpy.zeros(0)


def real_numbers(part: Any, letter: str, source: str, numpy: Any = np) -> Any:
    """An array of floats. None becomes NaN, and so does a masked value."""
    try:
        values = numpy.asarray(np.ma.filled(part * 1.0, np.nan) if np.ma.isMaskedArray(part) else part)
        if values.dtype.kind not in "biufOV":  # V is bfloat16
            raise TypeError
        floats = values.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{source} {letter} = {part!r:.60}; expected real numbers") from None
    if values.dtype == bool:
        raise InputError(f"{source} true or false as {letter}; expected numbers: write `a <= b` as g = a - b")
    return floats


def _entries(part: Any, depth: int = 0) -> list[Any]:
    if isinstance(part, list | tuple):
        return [entry for inner in part for entry in _entries(inner, depth + 1)]
    return [] if part is None and not depth else [part]


def _shape(part: Any) -> tuple[int, ...]:
    if isinstance(part, list | tuple):
        return (len(part), *max(map(_shape, part), key=math.prod, default=()))
    return np.shape(part)


def _is_number(value: Any) -> bool:
    return not isinstance(value, list | tuple) and math.prod(np.shape(value)) == 1
