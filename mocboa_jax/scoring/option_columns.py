"""The columns of choices and bits, whose cells name options. A point holds their indices."""

import math
import unicodedata
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..problem.variables import Binary, Choice, Variable
from .text_numbers import read_number

_AGREEMENT = 1e-4  # MATLAB's csvwrite keeps five digits


class Options:
    """Those of one variable, as files spell them."""

    def __init__(self, name: str, labels: Sequence[object]) -> None:
        self._name, self._labels = name, list(labels)
        texts = ["" if label is None else _plain(str(label)) for label in labels]
        # Spreadsheets write TRUE, and keep an apostrophe before what looks like a formula.
        self._exact = _sole(texts)
        self._loose = _sole([_plain(str(label)).casefold() for label in labels])
        self._numbers = np.array([_number_of(label) for label in labels])
        indices = np.arange(len(labels))
        self._look_like_indices = (np.isin(self._numbers, indices) & (self._numbers != indices)).any()

    @classmethod
    def of(cls, name: str, variable: Variable) -> "Options | None":
        if isinstance(variable, Choice):
            return cls(name, variable.labels)
        return cls(name, [False, True]) if isinstance(variable, Binary) else None

    def named(self, cell: str) -> int | None:
        """The index of the option that is spelt so."""
        text = _plain(cell)
        found = self._exact.get(text, self._exact.get(text.removeprefix("'")))
        return self._loose.get(text.removeprefix("'").casefold()) if found is None else found

    def indices(self, cells: Sequence[str], mark: str, has_header: bool) -> np.ndarray:
        """A column's cells are all options, or else all indices. A missing value is NaN."""
        numbers = {cell: read_number(cell, mark) for cell in dict.fromkeys(cells)}
        options = {cell: self._option(cell, number) for cell, number in numbers.items()}
        foreign = next((cell for cell, index in options.items() if index is None), None)
        # Unless it may be a mistyped option, any number is an index, to be rounded or found out of bounds.
        is_strict = (np.isfinite(self._numbers) & (self._numbers != np.arange(len(self._labels)))).any()
        valid = set(range(len(self._labels)))
        are_indices = not (has_header and self._look_like_indices) and all(
            number is not None and (not is_strict or math.isnan(number) or number in valid)
            for number in numbers.values()
        )
        if foreign is not None and not are_indices:
            raise InputError(
                f"{self._name!r} is {foreign[:40]!r} at some point; expected one of {self._labels!r:.80}"
            )
        as_options, as_indices = (np.array([read[c] for c in cells], float) for read in (options, numbers))
        is_either = foreign is None and are_indices and self._look_like_indices
        if is_either and not np.array_equal(as_options, as_indices, equal_nan=True):
            raise InputError(
                f"the numbers of {self._name!r} may be its options {self._labels!r:.60} or their "
                "indices; save the options in a table with a header"
            )
        return as_options if foreign is None else as_indices

    def _option(self, cell: str, number: float | None) -> float | None:
        if (index := self.named(cell)) is not None or number is None:
            return index
        if not math.isfinite(number):
            return math.nan
        misses = np.nan_to_num(np.abs(self._numbers - number), nan=np.inf)
        nearest = int(misses.argmin())
        return nearest if misses[nearest] <= _AGREEMENT * abs(number) else None


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip())


def _sole(texts: list[str]) -> dict[str, int]:
    """The place of each text that comes once."""
    places: dict[str, list[int]] = {}
    for index, text in enumerate(texts):
        places.setdefault(text, []).append(index)
    return {text: found[0] for text, found in places.items() if len(found) == 1}


def _number_of(label: object) -> float:
    number = float(label) if isinstance(label, bool) else read_number(str(label), ".")
    return number if number is not None and math.isfinite(number) else math.nan
