"""The words of a command line as numbers, lists and NAME=VALUE pairs, and rows as a table to print."""

import argparse
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import InputError

if TYPE_CHECKING:
    from ..report.markup import Table


def by_name(pairs: list[tuple[str, str]]) -> dict[str, Any]:
    return {name: value_of(text) for name, text in distinct(pairs).items()}


def distinct(pairs: list[tuple[str, str]]) -> dict[str, str]:
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name} is given twice")
    return dict(pairs)


def pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, got {text!r}")
    return name.strip().replace("-", "_"), value.strip()


def words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def value_of(text: str) -> Any:
    """A number or a truth value, if the text is one; the library checks the rest."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def seeds_of(text: str) -> Any:
    if ends := re.fullmatch(r"(\d{1,10})-(\d{1,10})", text):
        return range(int(ends[1]), int(ends[2]) + 1)
    return [value_of(word) for word in words(text)] if "," in text else value_of(text)


PAIRS: dict[str, Any] = {"action": "append", "default": [], "type": pair}


def format_table(rows: Sequence[Mapping[str, str | float]]) -> str:
    """The keys as a header, then each row: text to the left and numbers to the right."""
    columns = []
    for name, first in rows[0].items():
        cells = [_cell(name), *(_cell(row[name]) for row in rows)]
        width = max(map(len, cells))
        columns.append([cell.ljust(width) if isinstance(first, str) else cell.rjust(width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def format_report_table(table: "Table") -> str:
    """A table of a report as plain text, after an empty line and its caption."""
    rows = [dict(zip(table.header, row, strict=True)) for group in table.groups for row in group]
    return f"\n{textwrap.fill(table.caption, 100)}\n{format_table(rows)}"


def _cell(value: str | float) -> str:
    if not isinstance(value, str):
        return f"{value:.9g}"
    return value if value.isprintable() else repr(value)
