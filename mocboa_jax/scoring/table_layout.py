"""Which rows of a text table are its header, its points, and the text around them."""

import itertools
import re
from collections.abc import Callable

from ..errors import InputError, some
from .front_columns import ColumnNames
from .text_numbers import is_number
from .text_table import Row

HEADER_WITHIN = 100  # rows
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|median|min|max|std|count):?", re.IGNORECASE)


def find_header(rows: list[Row], names: ColumnNames, separator: str) -> Row | None:
    """The early row with the most names, unless it is a sentence that happens to hold some."""
    header, most = None, (0, 0.0)
    for row, following in itertools.pairwise([*rows[:HEADER_WITHIN], rows[-1]] if rows else []):
        count = sum(map(names.is_name, row.cells))
        is_prose = (separator == " " or row.is_comment) and 2 * count <= width_of(row) != width_of(following)
        if count and not is_prose and not is_point(row) and (count, count / width_of(row)) > most:
            header, most = row, (count, count / width_of(row))
    return header


def divide(rows: list[Row], header: Row | None, names: ColumnNames) -> tuple[list[Row], list[Row]]:
    """The rows of points, and the text around them. A mistyped point must not pass for text."""
    numeric = [row for row in rows if not row.is_comment and any(map(names.is_value, row.cells))]
    while len(numeric) > 1 and is_summary(numeric[-1], numeric[-2]):
        numeric.pop()
    if header is None:
        width = next((width_of(row) for row in reversed(numeric) if is_point(row, names.is_value)), 0)
        starts = (row for row in numeric if width_of(row) == width or (is_point(row) and width_of(row) > 1))
    else:
        for row in itertools.takewhile(lambda row: row.line < header.line, numeric):
            if is_point(row) and width_of(row) == width_of(header) > 1:
                raise InputError(
                    f"line {row.line} holds a point above the header on line {header.line}; "
                    f"move it, or pass --skip {header.line - 1}"
                )
        starts = (row for row in numeric if row.line > header.line)
    first = next(starts, None)
    span = range(first.line, numeric[-1].line + 1) if first else range(0)
    body: list[Row] = []
    skipped: list[Row] = []
    for row in rows:
        if header is None or row.cells != header.cells:  # files joined end to end repeat their header
            (body if row.line in span and not row.is_comment else skipped).append(row)
    return body, skipped


def is_summary(row: Row, above: Row) -> bool:
    """Whether a row is a spreadsheet's total, and not a point of a variant that is called "mean"."""
    return bool(_SUMMARY.fullmatch(row.cells[0])) and row.cells[0] != above.cells[0]


def is_point(row: Row, is_value: Callable[[str], bool] = is_number) -> bool:
    return 2 * sum(map(is_value, row.cells)) > width_of(row)


def width_of(row: Row) -> int:
    return sum(map(bool, row.cells))


def numbered_header_notes(body: list[Row]) -> list[str]:
    """pandas heads unnamed columns 0, 1, .., and writes every float with a mark or an exponent."""
    first = body[0].cells
    start = 0 if first[0] else 1  # an index column
    if len(body) < 2 or first[start:] != [str(number) for number in range(len(first) - start)]:
        return []
    if not any(cell.lstrip("-").isdigit() for row in body[1:] for cell in row.cells[start:]):
        settle = f"--skip {body[0].line}" + (" and --columns _,x or _,f" if start else "")
        raise InputError(
            f"line {body[0].line} counts 0, 1, .. as a header of pandas does; "
            f"pass {settle} if it is one, or --skip 0 if it is a point"
        )
    return [f"Line {body[0].line} was read as a point; if it is pandas' header, pass --skip {body[0].line}."]


def refuse_unknown_header(skipped: list[Row], first: Row, names: ColumnNames) -> None:
    for row in skipped:
        if row.line < first.line and not row.is_comment and width_of(row) == width_of(first) > 1:
            raise InputError(
                f"line {row.line} names the columns {some(list(map(repr, row.cells)))}; expected "
                f"{some(names.variables)} or {some(names.objectives or ['f1', '...'])}: "
                "rename them, or take them in order with --columns x or --columns f"
            )


def rectangle(header: Row | None, body: list[Row]) -> tuple[list[str] | None, list[list[str]]]:
    """The header and the rows at one width, without the columns that are empty throughout."""
    rows = body if header is None else [header, *body]
    filled = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})
    for row in rows[1:]:
        if len(row.cells) != len(rows[0].cells) and min(len(row.cells), len(rows[0].cells)) <= filled[-1]:
            expected = f"line {rows[0].line} has {len(rows[0].cells)}"
            raise InputError(f"line {row.line} has {len(row.cells)} cells, but {expected}")
    cells = [[row.cells[index] for index in filled] for row in rows]
    return (cells[0], cells[1:]) if rows[0] is header else (None, cells)
