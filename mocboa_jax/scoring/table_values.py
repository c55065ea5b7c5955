"""The cells of a text table as numbers, under one decimal mark."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from ..errors import InputError
from .option_columns import Options
from .text_numbers import is_number, read_number

_MARKS = {".": "decimal point", ",": "decimal comma"}


def without_options(cells: list[list[str]], options: Mapping[int, Options]) -> list[list[str]]:
    """The rows with these columns' text left empty: an option such as "1,5" proves no decimal mark."""

    def kept(cell: str, own: Options | None) -> str:
        return cell if own is None or (own.named(cell) is None and is_number(cell)) else ""

    return [[kept(cell, options.get(n)) for n, cell in enumerate(row)] for row in cells] if options else cells


def _marked_cells(lines: list[int], cells: list[list[str]], mark: str) -> Iterator[tuple[int, str]]:
    return ((line, cell) for line, row in zip(lines, cells, strict=True) for cell in row if mark in cell)


def decimal_mark(lines: list[int], cells: list[list[str]], separator: str) -> str:
    """The mark that some cell proves, as 0,5 or 1.25 does and 1,234 does not."""
    commas, points = (next(_marked_cells(lines, cells, mark), None) for mark in ",.")
    if commas is None and (points is None or separator != ";"):
        return "."
    for _, cell in itertools.chain(_marked_cells(lines, cells, ","), _marked_cells(lines, cells, ".")):
        possible = [mark for mark in _MARKS if read_number(cell, mark) is not None]
        if len(possible) == 1:
            return possible[0]
    line, cell = commas or points or (0, "")
    if not is_number(cell):
        return "."
    raise InputError(
        f"line {line}: {cell!r} may be {read_number(cell, '.'):g} or {read_number(cell, ','):g}; "
        "pass --decimal point or --decimal comma"
    )


def read_values(lines: list[int], cells: list[list[str]], header: list[str], mark: str) -> np.ndarray:
    values = np.empty((len(cells), len(header)))
    for index, row in enumerate(cells):
        numbers = [read_number(cell, mark) for cell in row]
        if None in numbers:
            column = numbers.index(None)
            style = f" with a {_MARKS[mark]}; use one mark throughout" if is_number(row[column]) else ""
            raise InputError(
                f"line {lines[index]}, column {header[column]!r}: {row[column][:40]!r} is not a number{style}"
            )
        values[index] = numbers
    return np.where(np.isfinite(values), values, np.nan)


def grouping_notes(lines: list[int], cells: list[list[str]], mark: str) -> list[str]:
    """How the first cell with a thousands mark was read."""
    first = itertools.islice(_marked_cells(lines, cells, "," if mark == "." else "."), 1)
    return [f"Line {line}: {cell!r} was read as {read_number(cell, mark):.15g}." for line, cell in first]
