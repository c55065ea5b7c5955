"""An Excel workbook (.xlsx) as a table. openpyxl reads it, and comes with the extra `excel`.

Hidden sheets are left out, and a formula gives the value that was saved with it. If several sheets hold
points, they need the same header, and a column `worksheet` tells them apart.
"""

import csv
import io
import itertools
import warnings
import zipfile
from collections.abc import Callable
from contextlib import closing

from ..errors import InputError, first_line, some
from .rows import is_summary
from .text_table import MAX_BYTES, MAX_CELLS, MAX_LINES, Table, is_number, table_of_lines

_Rows = list[list[str]]


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


def read_workbook(content: bytes, is_name: Callable[[str], bool], skip: int) -> Table:
    """Read the sheets that hold points. Several become one table, with a column `worksheet`."""
    try:
        sheets = _sheets(content)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on the errors of zipfile and of its XML parser
        raise InputError(f"it is a damaged workbook ({first_line(error)})") from None
    for rows in sheets.values():
        rows[:skip] = [[] for _ in rows[:skip]]
    used = [title for title, rows in sheets.items() if any(map(is_name, itertools.chain(*rows)))]
    used = used or [title for title, rows in sheets.items() if any(map(is_number, itertools.chain(*rows)))]
    headers = [header for title in used if (header := _header(sheets[title], is_name))]
    # A sheet with that header and nothing else is a run that found no point.
    used = [title for title, rows in sheets.items() if title in used or _header(rows, is_name) in headers]
    notes = []
    if skipped := [
        repr(title) for title, rows in sheets.items() if title not in used and any(map(any, rows))
    ]:
        notes.append(f"Sheets skipped: {some(skipped)}.")
    if len(used) > 1:
        rows = _stacked({title: sheets[title] for title in used}, is_name)
        notes.append("The sheets were read as one table, so a line's number counts the rows of them all.")
    else:
        rows = sheets[used[0]] if used else []
    width = max([2, *map(len, rows)])
    _check_size(len(rows), len(rows) * width)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        row + [""] * (width - len(row)) for row in rows
    )
    return table_of_lines(list(io.StringIO(text.getvalue())), "\t", notes)


def _sheets(content: bytes) -> dict[str, _Rows]:
    """Return the cells of each visible sheet as text. A formula gives the value that was saved with it."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            "reading a workbook needs openpyxl: pip install openpyxl, or save the points as CSV"
        ) from None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"unpacked, it is larger than {MAX_BYTES / 2**20:g} MiB; split it")
    sheets: dict[str, _Rows] = {}
    lines = cells = 0
    with warnings.catch_warnings(action="ignore"):  # they are about styles and charts
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        with closing(book):
            for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
                sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
                rows = sheets[sheet.title] = []
                for row in sheet.iter_rows(values_only=True):
                    lines, cells = lines + 1, cells + len(row)
                    _check_size(lines, cells)
                    rows.append(["" if value is None else " ".join(str(value).split()) for value in row])
                    while rows[-1] and not rows[-1][-1]:
                        rows[-1].pop()
    return sheets


def _check_size(lines: int, cells: int) -> None:
    if lines > MAX_LINES or cells > MAX_CELLS:
        raise InputError(f"it has more than {MAX_LINES:,} rows or {MAX_CELLS:,} cells; split it")


def _header(rows: _Rows, is_name: Callable[[str], bool]) -> list[str]:
    """Return the row above the first number that has the most known names, or else the most cells."""
    above = itertools.takewhile(lambda row: not any(map(is_number, row)), rows)
    return max(above, key=lambda row: (sum(map(is_name, row)), sum(map(bool, row))), default=[])


def _stacked(sheets: dict[str, _Rows], is_name: Callable[[str], bool]) -> _Rows:
    header = _header(next(iter(sheets.values())), is_name)
    if not header or any(_header(rows, is_name) != header for rows in sheets.values()):
        raise InputError(
            f"its sheets {some(list(map(repr, sheets)))} do not share a header; "
            "give them the same one, or hide all but one"
        )
    no_point = ["NaN" if is_name(cell) or not any(map(is_name, header)) else "" for cell in header]
    stacked = [[*header, "worksheet"]]
    for title, rows in sheets.items():
        below = [row for row in rows[rows.index(header) + 1 :] if any(row)]
        if below and is_summary(below[-1], [header, *below][-2]):
            below.pop()
        for row in below or [no_point]:
            if len(row) > len(header):
                raise InputError(f"sheet {title!r} has cells to the right of its header")
            stacked.append([*row, *[""] * (len(header) - len(row)), title])
    return stacked
