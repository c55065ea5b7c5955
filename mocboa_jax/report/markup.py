"""One table as HTML, LaTeX or Markdown. Whatever a cell holds comes out as text."""

import html
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from ..results.plots.style import printable
from .wording import MINUS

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


class Strong(str):
    """A cell in bold."""


class Table(NamedTuple):
    name: str  # of its files
    caption: str
    header: Sequence[str]
    groups: Sequence[Sequence[Sequence[str]]]  # of rows, with a rule between them
    text_columns: Sequence[int] = (0,)  # the others hold numbers


def text(words: str) -> str:
    """`words` for an HTML element or attribute."""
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
