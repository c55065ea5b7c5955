"""One table as HTML, Markdown or LaTeX. Whatever a cell holds comes out as text."""

import functools
import html
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib.font_manager import get_font

from ..results.plots.style import label, printable

MINUS = "\N{MINUS SIGN}"

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
)
_LATEX = str.maketrans(
    {
        **{letter: f"\\{letter}" for letter in "#$%&_{}"},
        # After the \\ that ends a row, a bare [ or * would be read as its option.
        **{letter: f"{{{letter}}}" for letter in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "`": r"\textasciigrave{}",
        "†": r"$\dagger$",
        "‡": r"$\ddagger$",
        MINUS: "$-$",
        # pdfLaTeX has no Greek in text, and this field's names are full of it.
        **{
            unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}"): f"$\\{name}$"
            for name in _GREEK.split()
        },
    }
)
_LATEX_LINE_LETTERS = 80  # about what a page holds in \scriptsize
_LATEX_NARROWEST_LETTERS = 12

# In points. The text block of LaTeX's two-column article is smaller than IEEE's, Elsevier's or ACM's.
_WIDTH, _HEIGHT = 466, 470
_LEAST_GAP, _MOST_GAP = 1.5, 6
# Computer Modern, the widest of the usual fonts: each size, and the width of a digit at it.
_DIGIT_POINTS = {8: 4.25, 7: 3.99, 6: 3.67}
_MARK_DIGITS = 1.75
_MARKED = re.compile(rf"(.*?)([†‡]*)(?: ([+={MINUS}]))?")
_HEAD_LETTERS, _NAME_LETTERS = 13, 22


class Strong(str):
    """A cell in bold."""


class Table(NamedTuple):
    name: str  # of its files
    caption: str
    header: Sequence[str]
    groups: Sequence[Sequence[Sequence[str]]]  # of rows, with a rule between them
    text_columns: Sequence[int] = (0,)  # the others hold numbers


def text(words: str) -> str:
    """Escape `words` for an HTML element or attribute."""
    return html.escape(printable(words))


def _pieces(name: str, letters: int) -> list[str]:
    """A long name, cut where a line may break: between its parts, and within a part of over `letters`."""
    if len(name) <= letters:
        return [name]
    part = rf"[^ ,/\[]{{{letters}}}(?=[^ ,/\[])|[,/](?=[^ \d])|\S(?=\[)"
    return re.sub(part, "\\g<0>\0", printable(name)).split("\0")


def as_html(table: Table) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        marked = []
        for column, cell in enumerate(cells):
            kind = ' class="text"' if column in table.text_columns else ""
            content = "<wbr>".join(map(text, _pieces(cell, 16) if tag == "th" or kind else [cell]))
            marked.append(
                f"<{tag}{kind}>{f'<b>{content}</b>' if isinstance(cell, Strong) else content}</{tag}>"
            )
        return f"<tr>{''.join(marked)}</tr>\n"

    body = "".join(f"<tbody>{''.join(row(cells, 'td') for cells in group)}</tbody>" for group in table.groups)
    return (
        f'<figure><figcaption>{text(table.caption)}</figcaption><div class="scroll"><table>'
        f"<thead>{row(table.header, 'th')}</thead>{body}</table></div></figure>\n"
    )


def markdown_text(words: str) -> str:
    # An underscore inside a word starts nothing; :// @ and www. would start a link.
    special = r"[\\`*\[\]<>|~$&#@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\."
    return re.sub(special, r"\\\g<0>", printable(words))


def as_markdown(table: Table) -> str:
    def row(cells: Sequence[str]) -> str:
        marked = (
            f"**{markdown_text(cell).strip()}**" if isinstance(cell, Strong) else markdown_text(cell)
            for cell in cells
        )
        return f"| {' | '.join(marked)} |"

    rule = "|".join(":--" if column in table.text_columns else "--:" for column in range(len(table.header)))
    rows = [row(cells) for group in table.groups for cells in group]
    return "\n".join(
        [f"Table: {markdown_text(table.caption)}", "", row(table.header), f"|{rule}|", *rows, ""]
    )


def as_latex(table: Table) -> str:
    widths = _latex_widths(table)

    def row(cells: Sequence[str]) -> str:
        return " & ".join(map(latex_text, cells, widths)) + r" \\"

    columns = "".join(_latex_column(width, index in table.text_columns) for index, width in enumerate(widths))
    head = f"\\toprule\n{row(table.header)}\n\\midrule"
    body = "\n\\midrule\n".join("\n".join(map(row, group)) for group in table.groups)
    return "\n".join(
        [
            r"% Needs \usepackage[T1]{fontenc} and \usepackage{array,booktabs,longtable}.",
            r"\begingroup\scriptsize\setlength{\tabcolsep}{3pt}\setlength{\LTcapwidth}{\linewidth}",
            rf"\begin{{longtable}}{{{columns}}}",
            rf"\caption{{{latex_text(table.caption, 40)}}}\label{{tab:{table.name}}} \\",
            *(head, r"\endfirsthead", head, r"\endhead", r"\bottomrule", r"\endfoot", body),
            r"\end{longtable}\endgroup",
            "",
        ]
    )


def latex_text(words: str, width: int | None = None) -> str:
    pieces = _pieces(words, width) if width else [words]
    marked = r"\allowbreak{}".join(printable(piece).translate(_LATEX) for piece in pieces)
    marked = re.sub(r"([-',])(?=\1)", r"\1{}", marked)  # -- would become a dash
    return rf"\textbf{{{marked}}}" if isinstance(words, Strong) else marked


def _latex_widths(table: Table) -> list[int | None]:
    """The letters at which each column wraps, or None. Numbers never wrap; text shares the rest."""
    body = zip(*(cells for group in table.groups for cells in group), strict=True)
    longest = [max(map(len, cells)) for cells in body]
    natural = [max(len(head), letters) for head, letters in zip(table.header, longest, strict=True)]
    limits = [max(letters, _LATEX_NARROWEST_LETTERS) for letters in longest]
    wordy = [column for column in table.text_columns if longest[column] > _LATEX_NARROWEST_LETTERS]
    taken = sum(
        min(pair) + 2 for column, pair in enumerate(zip(natural, limits, strict=True)) if column not in wordy
    )
    for column in wordy:
        limits[column] = max(_LATEX_NARROWEST_LETTERS, (_LATEX_LINE_LETTERS - taken) // len(wordy))
    return [limit if letters > limit else None for letters, limit in zip(natural, limits, strict=True)]


def _latex_column(width: int | None, is_text: bool) -> str:
    if width is None:
        return "l" if is_text else "r"
    ragged = r"\raggedright" if is_text else r"\raggedleft"
    return rf">{{{ragged}\arraybackslash}}p{{{0.55 * width:.1f}em}}"


def fits(table: Table) -> bool:
    return _gap(_digits_wide(table), len(table.header), min(_DIGIT_POINTS)) >= _LEAST_GAP


def as_tabular(table: Table) -> str:
    """Write a table as a plain `tabular`, which needs no package and fits across a two-column page."""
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
        return " & ".join([_multiline_cell(cells[0], _NAME_LETTERS, "l"), *numbers]) + r" \\"

    kinds = [*["c"] * (columns - 2), "c@{}"]
    heads = [
        rf"\multicolumn{{1}}{{{kind}}}{{{_multiline_cell(head, _HEAD_LETTERS, 'c')}}}"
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


def _multiline_cell(name: str, letters: int, align: str) -> str:
    lines = [latex_text(line) for line in _lines(name, letters)]
    if len(lines) == 1:
        return lines[0]
    joined = r"\\".join(lines)
    return rf"\begin{{tabular}}{{@{{}}{align}@{{}}}}{joined}\end{{tabular}}"


def _gap(digits: float, columns: int, size: int) -> float:
    """What is left for each side of each gap between columns."""
    return (_WIDTH - digits * _DIGIT_POINTS[size]) / (2 * columns - 2)


def _digits_wide(table: Table) -> float:
    """Estimate the width of the table's text, in widths of a digit."""
    names, *columns = zip(*(row for group in table.groups for row in group), strict=True)
    total = max(_width(line) for name in (table.header[0], *names) for line in _lines(name, _NAME_LETTERS))
    for head, cells, has_marks in zip(table.header[1:], columns, _marked_columns(table), strict=True):
        numbers = max(_width("".join(_parts(cell)[:2])) for cell in cells) + _MARK_DIGITS * has_marks
        total += max(numbers, *map(_width, _lines(head, _HEAD_LETTERS)))
    return total


def _width(words: str) -> float:
    # In the small sizes, letters and punctuation are a little wider beside the digits than at 10 points.
    widths = (_letter_width(letter) * (1 if letter.isdigit() else 1.04) for letter in words)
    return sum(widths) / _letter_width("0")


@functools.lru_cache(maxsize=1024)
def _letter_width(letter: str) -> float:
    """Measure a letter in the Computer Modern that comes with matplotlib. One that it lacks counts as M."""
    font = get_font(Path(matplotlib.get_data_path(), "fonts", "ttf", "cmr10.ttf"))
    font.set_size(10, 72)
    letter = "e" if letter in "†‡" else letter if letter.isascii() and letter.isprintable() else "M"
    return font.load_char(ord(letter)).linearHoriAdvance
