"""Rows of names and numbers, lined up for a terminal."""

from collections.abc import Mapping, Sequence


def lined_up(rows: Sequence[Mapping[str, str | float]]) -> str:
    """The keys as a header, then each row: text to the left and numbers to the right."""
    columns = []
    for name, first in rows[0].items():
        cells = [_cell(name), *(_cell(row[name]) for row in rows)]
        width = max(map(len, cells))
        columns.append([cell.ljust(width) if isinstance(first, str) else cell.rjust(width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _cell(value: str | float) -> str:
    if not isinstance(value, str):
        return f"{value:.9g}"
    return value if value.isprintable() else repr(value)
