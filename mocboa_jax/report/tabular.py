"""The comparison as a plain `tabular`: it needs no package, and fits across a two-column page."""

import re
from collections.abc import Sequence

from ..results.plots.style import label
from .markup import Strong, Table, latex_text
from .wording import MINUS

# In points. The text block of LaTeX's two-column article is smaller than IEEE's, Elsevier's or ACM's.
_WIDTH, _HEIGHT = 466, 470
_LEAST_GAP, _MOST_GAP = 1.5, 6
# Computer Modern, the widest of the usual fonts: each size, and the width of a digit at it.
_DIGIT_POINTS = {8: 4.25, 7: 3.99, 6: 3.67}
_IN_DIGITS = {**dict.fromkeys(".,", 0.58), **dict.fromkeys(" -", 0.68), **dict.fromkeys("()", 0.79)}
_IN_DIGITS |= {
    **dict.fromkeys("0123456789/", 1.0),
    **dict.fromkeys("e†‡", 0.9),
    **dict.fromkeys("iljft", 0.7),
}
_MARK_DIGITS = 1.75
_MARKED = re.compile(rf"(.*?)([†‡]*)(?: ([+={MINUS}]))?")
_HEAD_LETTERS, _NAME_LETTERS = 13, 22


def fits(table: Table) -> bool:
    return _gap(_digits_wide(table), len(table.header), min(_DIGIT_POINTS)) >= _LEAST_GAP


def as_tabular(table: Table) -> str:
    digits, columns = _digits_wide(table), len(table.header)
    lines = 2 + sum(len(_lines(row[0], _NAME_LETTERS)) for group in table.groups for row in group)
    sizes = [
        s for s in _DIGIT_POINTS if _gap(digits, columns, s) >= _LEAST_GAP and lines * 1.2 * s <= _HEIGHT
    ]
    size = max(sizes, default=min(_DIGIT_POINTS))
    gap = max(_LEAST_GAP, min(_MOST_GAP, _gap(digits, columns, size)))
    pitch = max(1.15 * size, min(1.35 * size, _HEIGHT / lines))
    has_marks = _marked_columns(table)

    def row(cells: Sequence[str]) -> str:
        numbers = (_number(cell, marked) for cell, marked in zip(cells[1:], has_marks, strict=True))
        return " & ".join([_stacked(cells[0], _NAME_LETTERS, "l"), *numbers]) + r" \\"

    kinds = [*["c"] * (columns - 2), "c@{}"]
    heads = [
        rf"\multicolumn{{1}}{{{kind}}}{{{_stacked(head, _HEAD_LETTERS, 'c')}}}"
        for kind, head in zip(kinds, table.header[1:], strict=True)
    ]
    return "\n".join(
        [
            rf"% \input this in a table*. It needs no package. Its caption is {table.name}-caption.tex.",
            r"\smallskip",
            # Bold that is no wider than the rest keeps the columns narrow and the digits in line.
            rf"\begingroup\renewcommand{{\bfdefault}}{{b}}\fontsize{{{size}}}{{{pitch:.1f}}}\selectfont",
            rf"\setlength{{\tabcolsep}}{{{gap:.1f}pt}}%",
            rf"\begin{{tabular}}{{@{{}}l{'r' * (columns - 1)}@{{}}}}",
            r"\hline",
            " & ".join([table.header[0], *heads]) + r" \\",
            r"\hline",
            *(line for group in table.groups for line in (*map(row, group), r"\hline")),
            r"\end{tabular}\endgroup",
            "",
        ]
    )


def _parts(cell: str) -> tuple[str, str, str]:
    """The number, its daggers and its mark."""
    match = _MARKED.fullmatch(cell)
    assert match
    return match[1].replace(f"e{MINUS}", "e-"), match[2], match[3] or ""


def _marked_columns(table: Table) -> list[bool]:
    columns = zip(*(row[1:] for group in table.groups for row in group), strict=True)
    return [any(_parts(cell)[2] for cell in column) for column in columns]


def _number(cell: str, has_marks: bool) -> str:
    value, daggers, mark = _parts(cell)
    shown = latex_text(Strong(value) if isinstance(cell, Strong) else value)
    if daggers:  # before the number, so that the digits of a column stay in line
        shown = "$^{" + daggers.replace("†", r"\dagger").replace("‡", r"\ddagger") + "}$" + shown
    sign = f"${mark.replace(MINUS, '-')}$" if mark else ""
    return shown + (rf"\makebox[0.95em][r]{{{sign}}}" if has_marks else "")


def _lines(name: str, letters: int) -> list[str]:
    return label(name, letters, lines=len(name) // letters + 3).split("\n")


def _stacked(name: str, letters: int, align: str) -> str:
    lines = [latex_text(line) for line in _lines(name, letters)]
    if len(lines) == 1:
        return lines[0]
    joined = r"\\".join(lines)
    return rf"\begin{{tabular}}{{@{{}}{align}@{{}}}}{joined}\end{{tabular}}"


def _gap(digits: float, columns: int, size: int) -> float:
    """What is left for each side of each gap between columns."""
    return (_WIDTH - digits * _DIGIT_POINTS[size]) / (2 * columns - 2)


def _digits_wide(table: Table) -> float:
    def wide(words: str) -> float:
        usual = (1.1 if letter.islower() else 1.56 for letter in words)
        return sum(
            2.1 if letter in "WM" else 1.7 if letter in "mw%" else _IN_DIGITS.get(letter, other)
            for letter, other in zip(words, usual, strict=True)
        )

    names, *columns = zip(*(row for group in table.groups for row in group), strict=True)
    total = max(wide(line) for name in (table.header[0], *names) for line in _lines(name, _NAME_LETTERS))
    for head, cells, has_marks in zip(table.header[1:], columns, _marked_columns(table), strict=True):
        numbers = max(wide("".join(_parts(cell)[:2])) for cell in cells) + _MARK_DIGITS * has_marks
        total += max(numbers, *map(wide, _lines(head, _HEAD_LETTERS)))
    return total
