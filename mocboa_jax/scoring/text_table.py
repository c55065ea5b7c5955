"""A file as rows of cells, and a cell as a number, whatever the encoding, separator and decimal mark."""

import codecs
import csv
import gzip
import io
import itertools
import lzma
import math
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, first_line
from ..files import read_limited

DECIMAL_MARKS = {"point": ".", "comma": ","}
_SPELLING = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping} '][0-9]{{3}})+)(?:{fraction})?"
        rf"|[{mark}][0-9]+)(?:[ed][+-]?[0-9]+)?"
    )
    # "1." is a number, as NumPy prints it, but "1," is a number and a separator.
    for mark, grouping, fraction in ((".", ",", r"\.[0-9]*"), (",", ".", ",[0-9]+"))
}
_LOOKALIKES = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity|\N{INFINITY})|n/?a|null|none|#n/a|#[a-z/0]+[!?]|")

MAX_BYTES = 64 * 2**20
MAX_LINES = 500_000
MAX_CELLS = 5_000_000

_SEPARATORS = "\t;|, "  # of two that fit equally well, the earlier is taken
_SAMPLE_ROWS = 100
_COMMENT = re.compile(r"[ \t]*(#(?!N/A|[A-Z/0]+[!?])|%|//)[#% ]*")
_INVISIBLE = dict.fromkeys(map(ord, "\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\x1a"))
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BINARY_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook other than .xlsx",
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind, .xls",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
    b"SQLite format 3": "a database",
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
}
_COMPRESSED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open}


def read_number(cell: str, mark: str) -> float | None:
    """The value of a cell whose decimal mark is `mark`: NaN if it is missing, None if it is no number."""
    text = (
        cell.lower() if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES).lower()
    )
    text = text.removeprefix("'")  # a spreadsheet's sign for "keep this as text"
    if not _SPELLING[mark].fullmatch(text):
        return math.nan if _NOT_FINITE.fullmatch(text) else None
    for grouping in ("," if mark == "." else ".", " ", "'"):
        text = text.replace(grouping, "")
    return float(text.replace(mark, ".").replace("d", "e"))


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, NaN or an infinity, under either decimal mark."""
    return bool(cell) and any(read_number(cell, mark) is not None for mark in ".,")


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool


class Table(NamedTuple):
    rows: list[Row]  # none is empty
    separator: str
    blank_lines: list[int]  # not a spreadsheet's empty rows, which keep their separators
    bare_comments: list[int]  # lines with a comment's mark and nothing else
    closings: list[int]  # those of them whose mark is #
    notes: list[str]


def read_table(
    content: bytes, is_name: Callable[[str], bool], *, skip: int, encoding: str | None, decimal: str | None
) -> Table:
    """The rows after the first `skip` lines. `is_name` knows the cells that a header may hold."""
    for start, kind in _BINARY_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"it is {kind}, not text; save the points as CSV")
    text, notes = _decode(content, encoding)
    # On Windows, Python's csv module ends a line with \r\r\n unless it is told otherwise.
    text = text.translate(_INVISIBLE).replace("\r\r\n", "\n")
    lines = list(itertools.islice(io.StringIO(text, newline=None), MAX_LINES + 1))
    if len(lines) > MAX_LINES:
        raise InputError(f"it has more than {MAX_LINES:,} lines; split it")
    lines[:skip] = ["\n"] * len(lines[:skip])
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\1*\s*', lines[0], re.IGNORECASE)):  # Excel's hint
        separator, lines[0] = declared[1], "\n"
    elif re.search(r"^# *NumberOfObjectives *=", text, re.MULTILINE):  # MOEA Framework has commas in cells
        separator = " "
    else:
        # Unquoted, a comma cannot be both the decimal mark and the separator.
        candidates = _SEPARATORS.replace(",", "") if decimal == "," and '"' not in text else _SEPARATORS
        fits = {candidate: _fit(lines, candidate, is_name) for candidate in candidates}
        separator = max(fits, key=fits.__getitem__)
    if separator != " " and text.count(separator) > MAX_CELLS:
        raise _too_many_cells()
    return table_of_lines(lines, separator, notes)


def table_of_lines(lines: list[str], separator: str, notes: list[str]) -> Table:
    blank = [n for n, line in enumerate(lines, 1) if not line.strip() and separator not in line.strip(" ")]
    bare = [n for n, line in enumerate(lines, 1) if _COMMENT.fullmatch(line.rstrip())]
    closings = [n for n in bare if lines[n - 1].strip() == "#"]
    return Table(list(_split(lines, separator)), separator, blank, bare, closings, notes)


def _too_many_cells() -> InputError:
    return InputError(f"it has more than {MAX_CELLS:,} cells; split it")


def read_content(path: Path) -> bytes:
    """A file's bytes, unpacked if it is compressed, as moocore's data sets are."""
    content = read_limited(path, MAX_BYTES, "split it")
    for start, unpack in _COMPRESSED.items():
        if content.startswith(start):
            try:
                content = unpack(io.BytesIO(content)).read(MAX_BYTES + 1)
            except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
                raise InputError(f"it is damaged ({first_line(error)})") from None
            if len(content) > MAX_BYTES:
                raise InputError(f"unpacked, it is larger than {MAX_BYTES / 2**20:g} MiB; split it")
    return content


def _decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    encoding = encoding or _marked_encoding(content)
    notes = []
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown --encoding {encoding!r}; expected one such as utf-8 or cp1252") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"it is not {encoding} text ({error}); give its --encoding") from None
        # Digits are the same in all code pages, so a wrong guess can spoil only a name.
        text = content.decode("cp1252", errors="backslashreplace")
        notes.append("The file is not UTF-8 and was read as Windows-1252; --encoding names another.")
    if "\0" in text:
        raise InputError("it is not text; save the points as CSV")
    return text, notes


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # In UTF-16 with no mark, every other byte of a digit is zero.
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if content[offset::2].count(0) > len(content) / 4:
            return encoding
    return None


def _fit(lines: list[str], separator: str, is_name: Callable[[str], bool]) -> float:
    """Score how well a separator cuts the first rows into numbers and names."""
    fit = 0.0
    try:
        for row in itertools.islice(_split(lines, separator), _SAMPLE_ROWS):
            cells = [cell for cell in row.cells[:_SAMPLE_ROWS] if cell]
            if len(cells) > 1:
                known = sum(is_name(cell) or (is_number(cell) and not row.is_comment) for cell in cells)
                fit += known / len(cells)
    except InputError:
        pass  # if this separator still fits best, reading the file reports the fault
    return fit


def _split(lines: list[str], separator: str) -> Iterator[Row]:
    comments = set()

    def without_comment_marks() -> Iterator[str]:
        for number, line in enumerate(lines, start=1):
            if mark := _COMMENT.match(line):  # NumPy writes its header as a comment
                comments.add(number)
                line = line[mark.end() :].replace('"', "")
            yield line.replace("\t", " ").strip() + "\n" if separator == " " else line
        yield "\n"  # only an open quotation takes this in

    reader = csv.reader(without_comment_marks(), delimiter=separator, skipinitialspace=True)
    line, count = 1, 0
    try:
        for cells in reader:
            if (count := count + len(cells)) > MAX_CELLS:
                raise _too_many_cells()
            if reader.line_num > len(lines) and cells:
                raise InputError(f"line {line} opens a quotation mark that is never closed")
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield Row(line, cells, line in comments)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}") from None
