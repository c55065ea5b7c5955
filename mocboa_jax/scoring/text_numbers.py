"""Numbers as people and spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
import unicodedata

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
