"""What all figures share: colours, markers, legends, and users' names kept as plain text."""

import functools
import io
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.axis import Axis, YAxis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter, MaxNLocator

# Okabe and Ito's colours, with a wine red for their yellow, which is faint on white.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#000000", "#56B4E9", "#D55E00", "#882255")
# Nine markers against eight colours: 72 variants pass before a pair repeats.
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">")
_LINE_BREAKS = (r"(?<=[ ,/])|(?=\[)", r"(?<=[ ,/_=-])|(?=\[)", "")  # the most natural first

DISTINCT_STYLES = len(_COLOURS) * len(_MARKERS)
GRID_COLOUR = "#dddddd"
FONT_SIZE = 9
PAGE_INCHES = 7.2  # a journal's full width, so that type prints at its own size
COLUMN_INCHES = 3.15  # fits a column of LaTeX's own article, which is narrower than most journals'
SMALL_FONT_SIZE = 8
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a `$` in a name is not mathematics


class Style(NamedTuple):
    colour: str
    marker: str


class Picture(NamedTuple):
    figure: Figure
    caption: str


class NotebookFigure(Figure):
    """A figure that a notebook shows although pyplot has never heard of it."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


class _WholeValues(Formatter):
    """Tick labels that stand alone: a shared offset is easy to miss, and collides with long names."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}"

    def format_ticks(self, values: list[float]) -> list[str]:
        step = abs(values[1] - values[0]) if len(values) > 1 else 0.0
        values = [0.0 if abs(value) < step * 1e-6 else value for value in values]
        for digits in range(5, 18):
            labels = [f"{value:.{digits}g}" for value in values]
            if all(abs(float(text) - value) <= step / 50 for text, value in zip(labels, values, strict=True)):
                break
        return [re.sub(r"e\+?(-?)0*", r"e\1", text).replace("-", "\N{MINUS SIGN}") for text in labels]


def set_number_axis(axis: Axis, name: str, intervals: int, size: float = FONT_SIZE) -> None:
    """Call it once the data are drawn: ticks side by side are fewer if they need many digits."""
    axis.set_label_text(name, fontsize=size, **AS_TEXT)
    formatter = _WholeValues()
    axis.set_major_formatter(formatter)
    for most in range(intervals, 1, -1):
        locator = _locator(most)
        axis.set_major_locator(locator)
        letters = max(map(len, formatter.format_ticks(list(locator()))), default=0)
        if isinstance(axis, YAxis) or most * (letters + 1) <= 7 * intervals:
            break


def _locator(intervals: int) -> MaxNLocator:
    return MaxNLocator(intervals, steps=[1, 2, 2.5, 5, 10], min_n_ticks=max(2, intervals - 2))


def tick_inches(low: float, high: float, intervals: int, size: float) -> float:
    """The widest label that `set_number_axis` will give an upright axis."""
    ticks = list(_locator(intervals).tick_values(low, high))
    return max(inches_wide(words, size) for words in _WholeValues().format_ticks(ticks))


def style_of(index: int) -> Style:
    return Style(_COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)])


def printable(name: str) -> str:
    """`name` on one line, with control characters spelled out."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in name)


def label(name: str, width: int, lines: int = 1) -> str:
    """`name` in at most `lines` lines of `width` letters. A cut spares the end, where settings differ."""
    text, room = printable(name), width * lines
    if len(text) > room:
        head = (room - 1) // 2
        text = f"{text[:head]}…{text[head + 1 - room :]}"
    for breaks in _LINE_BREAKS:
        wrapped = [""]
        for piece in re.split(breaks, text):
            if wrapped[-1] and len(wrapped[-1] + piece.rstrip()) > width:
                wrapped.append("")
            wrapped[-1] += piece
        wrapped = [line.rstrip() for line in wrapped]
        if len(wrapped) <= lines and max(map(len, wrapped)) <= width:
            break
    return "\n".join(wrapped)


@functools.lru_cache(maxsize=4096)
def inches_wide(words: str, size: float = FONT_SIZE) -> float:
    font = FontProperties(size=size)
    return (
        max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in words.split("\n"))
        / 72
    )


def add_legend(
    figure: Figure | Axes, labels: Sequence[str], styles: Sequence[Style], **placement: Any
) -> Legend:
    handles = [
        Line2D([], [], color=style.colour, marker=style.marker, linestyle="none", fillstyle="none")
        for style in styles
    ]
    # The labels go in afterwards, as matplotlib drops one that starts with an underscore.
    usual: dict[str, Any] = {"frameon": False, "fontsize": FONT_SIZE, "handletextpad": 0.2}
    legend = figure.legend(handles, ["-"] * len(labels), **usual | placement)
    for text, words in zip(legend.get_texts(), labels, strict=True):
        text.set(text=words, **AS_TEXT)
    return legend
