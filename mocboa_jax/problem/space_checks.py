"""Checks of single arguments of a `Space`."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, unknown_name
from .variables import MAX_VARIABLES


def checked_bounds(lower: ArrayLike, upper: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    try:
        low, high = np.array(lower, dtype=np.float64), np.array(upper, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"lower and upper must be lists of numbers, got {lower!r} and {upper!r}") from None
    if max(low.ndim, high.ndim) > 1 or (low.ndim and high.ndim and low.shape != high.shape):
        raise InputError(
            f"lower and upper must each hold one number a variable, got shapes {low.shape} and {high.shape}"
        )
    low, high = (np.array(side) for side in np.broadcast_arrays(np.atleast_1d(low), high))
    if not 1 <= low.size <= MAX_VARIABLES:
        raise InputError(f"a problem takes 1 to {MAX_VARIABLES:,} variables, got {low.size:,}")
    with np.errstate(over="ignore", invalid="ignore"):
        unbounded = ~np.isfinite(high - low)
    for index in np.flatnonzero(unbounded | (low > high)):
        wanted = "finite bounds" if unbounded[index] else "lower <= upper"
        raise InputError(
            f"lower[{index}] is {low[index]:g} and upper[{index}] is {high[index]:g}; expected {wanted}"
        )
    low.flags.writeable = high.flags.writeable = False
    return low, high


def as_entries(keyword: str, given: Any) -> list[Any]:
    if given is None:
        return []
    entries = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    for entry in entries:
        if isinstance(entry, bool) or not isinstance(entry, int | np.integer | str):
            raise InputError(f"{keyword} takes indices from 0 or names, such as [0]; got {given!r}")
    return entries


def checked_names(keyword: str, names: Sequence[str] | None) -> tuple[str, ...]:
    if names is None:
        return ()
    if isinstance(names, str) or not np.iterable(names) or not all(isinstance(n, str) for n in names):
        raise InputError(f"{keyword} must be a list of strings, got {names!r}")
    if len(set(names)) < len(names):
        raise InputError(f"{keyword} holds a name twice: {list(names)!r}")
    return tuple(map(str, names))


def checked_indices(keyword: str, given: Iterable[int | str], names: tuple[str, ...]) -> tuple[int, ...]:
    indices = set()
    for entry in as_entries(keyword, given):
        if isinstance(entry, str):
            if entry not in names:
                raise unknown_name(f"name in {keyword}", entry, names)
            indices.add(names.index(entry))
        elif 0 <= entry < len(names):
            indices.add(int(entry))
        else:
            raise InputError(f"{keyword} holds index {entry}; expected 0 to {len(names) - 1}")
    if len(indices) < len(as_entries(keyword, given)):
        raise InputError(
            f"{keyword} names an entry twice in {given!r}; expected indices or names, not a mask"
        )
    return tuple(sorted(indices))
