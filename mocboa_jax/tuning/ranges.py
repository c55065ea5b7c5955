"""The `[tune]` table of a study file: the range of each setting, and the options of the race."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..algorithms.base import Algorithm
from ..algorithms.settings import checked_setting, is_traced, setting_fields
from ..errors import InputError, shortened, unknown_name
from ..scoring.front_file import error_prefix
from ..studies.study import RUN_KEYS, WHOLE_STUDY_KEYS, Arm

OPTIONS = ("candidates", "first_seeds", "test_problems")
_LOG_RATIO = 20  # of a range's ends, from which its scale is logarithmic
_STEPS = 1_000  # at least, between a range's ends; values are rounded so that they are short to write


class Range(NamedTuple):
    low: float
    high: float
    log: bool

    def value(self, place: float) -> float:
        """The value at a `place` from 0 to 1."""
        if not 0 < place < 1:
            return self.low if place <= 0 else self.high
        low, high = self._ends
        value = math.exp(low + place * (high - low)) if self.log else low + place * (high - low)
        step = math.log10(high - low) + (math.log10(value) if self.log else 0) - math.log10(_STEPS)
        return min(max(round(float(value), -math.floor(step)), self.low), self.high) + 0.0

    def place(self, value: float | None) -> float:
        """Where the nearest value of the range lies, from 0 to 1. A derived default has no place: NaN."""
        if value is None:
            return math.nan
        (low, high), value = self._ends, min(max(value, self.low), self.high)
        return ((math.log(value) if self.log else value) - low) / (high - low)

    @property
    def _ends(self) -> tuple[float, float]:
        return (math.log(self.low), math.log(self.high)) if self.log else (self.low, self.high)


def read_ranges(table: Mapping[str, Any], arms: Sequence[Arm]) -> list[dict[str, Range]]:
    """For each arm, the ranges of those settings in `table` that its algorithm has."""
    floats = dict.fromkeys(name for arm in arms for name in _float_fields(arm.algorithm))
    given = {name: value for name, value in table.items() if name not in OPTIONS}
    for name in given:
        if name in floats:
            continue
        if name in RUN_KEYS or any(name in setting_fields(arm.algorithm) for arm in arms):
            raise InputError(
                f"{name} is not a float setting, so it takes no range; list its values in [grid], "
                "and each is tuned on its own"
            )
        if name in (*WHOLE_STUDY_KEYS, "algorithms", "relations", "grid"):
            raise InputError(f"{name} is a key of the whole study; move it above [tune]")
        raise unknown_name("float setting or option", name, [*floats, *OPTIONS])
    if not given:
        raise InputError(f"it has no range; the float settings are: {', '.join(floats) or '(none)'}")
    return [_ranges_of(arm, given) for arm in arms]


def _float_fields(algorithm: Algorithm) -> dict[str, dataclasses.Field]:
    return {name: field for name, field in setting_fields(algorithm).items() if is_traced(field)}


def _ranges_of(arm: Arm, given: Mapping[str, Any]) -> dict[str, Range]:
    ranges = {}
    for name, field in _float_fields(arm.algorithm).items():  # the file's order must not change a race
        if name in given:
            if name in arm.grid:
                raise InputError(f"{name} has both a range and a grid; remove one of them")
            with error_prefix(f"range of {name} for {arm.label}"):
                ranges[name] = _range(given[name], field)
    return ranges


def _range(given: Any, field: dataclasses.Field) -> Range:
    ends, log = given, None
    if isinstance(given, Mapping):
        for key in given.keys() - {"low", "high", "log"}:
            raise unknown_name("key", key, ("low", "high", "log"))
        ends, log = [given.get("low"), given.get("high")], given.get("log")
    if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2 or any(end is None for end in ends):
        raise InputError(f"expected its two ends, as in [0.001, 0.3], got {shortened(repr(given))}")
    low, high = (checked_setting(field, end) for end in ends)
    if not isinstance(log, bool | None):
        raise InputError(f"log must be true or false, got {shortened(repr(log))}")
    if log and low <= 0:
        raise InputError(f"a logarithmic range must start above 0, got {low:g}")
    if not low < high or math.isclose(low, high):
        raise InputError(f"the first end must lie below the second, got {low:g} and {high:g}")
    if math.isinf(high - low):
        raise InputError(f"the range from {low:g} to {high:g} is too wide")
    return Range(low, high, low > 0 and high / low >= _LOG_RATIO if log is None else log)
