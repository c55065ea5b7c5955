"""The critical-difference diagram (Demšar 2006)."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..results.plots.style import AS_TEXT, FONT_SIZE, PAGE_INCHES, Picture, inches_wide, label
from ..studies.statistics_of_study import Ranking, StudyStatistics
from .comparison import IMPORTED, marked_name

_MOST_VARIANTS = 16


def undivided_groups(beats: np.ndarray) -> list[tuple[int, int]]:
    """The first and last of each longest run of variants, in order of rank, that no test divides."""
    groups: list[tuple[int, int]] = []
    for first, row in enumerate(beats):
        last = int(np.flatnonzero(~row)[-1])
        if last > first and (not groups or last > groups[-1][1]):
            groups.append((first, last))
    return groups


def critical_difference_figure(study: StudyStatistics, ranking: Ranking) -> Picture:
    ranks = ranking.test.mean_ranks[:_MOST_VARIANTS]
    difference, count = ranking.test.critical_difference, len(ranks)
    names = [label(marked_name(study, variant), 26, lines=3) for variant in ranking.variants[:count]]
    groups = undivided_groups(ranking.beats[:count, :count])
    low, high = 1, count if count == len(ranking.variants) else math.ceil(ranks[-1]) + 1

    # Heights are in inches, down from the axis.
    row_inches = 0.22 + 0.14 * max(name.count("\n") for name in names)
    first_row, on_left = 0.22 + 0.09 * len(groups), math.ceil(count / 2)
    top, bottom = -0.65, first_row + row_inches * (on_left - 0.4)
    margin = min(0.42, (max(map(inches_wide, names)) + 0.6) / PAGE_INCHES)
    figure = Figure(figsize=(PAGE_INCHES, bottom - top))
    axes = figure.add_axes((margin, 0, 1 - 2 * margin, 1), xlim=(low, high), ylim=(bottom, top))
    axes.set_axis_off()
    inch = (high - low) / (PAGE_INCHES * (1 - 2 * margin))

    def line(x: list[float], y: list[float], width: float = 0.8, colour: str = "#333333") -> None:
        axes.plot(x, y, color=colour, linewidth=width, clip_on=False, solid_capstyle="round")

    line([low, high], [0, 0])
    for tick in MaxNLocator(9, integer=True).tick_values(low, high):
        if low <= tick <= high:
            line([tick, tick], [0, -0.05])
            axes.text(tick, -0.07, f"{tick:g}", ha="center", va="bottom", size=FONT_SIZE)
    words = f"Critical difference {difference:.2f}"
    if difference <= high - low:
        line([low, low + difference], [-0.36, -0.36], 1.5)
    else:
        words += " (longer than the axis)"
    axes.text(low, -0.42, words, size=FONT_SIZE)
    for place, (name, rank) in enumerate(zip(names, ranks, strict=True)):
        left = place < on_left
        y = first_row + row_inches * (place if left else count - 1 - place)
        edge, outward, side = (low, -inch, "right") if left else (high, inch, "left")
        line([rank, rank, edge + 0.4 * outward], [0, y, y])
        axes.text(edge + 0.04 * outward, y - 0.03, f"{rank:.2f}", ha=side, size=FONT_SIZE - 1)
        axes.text(edge + 0.46 * outward, y, name, ha=side, va="center", size=FONT_SIZE, **AS_TEXT)
    for row, (first, last) in enumerate(groups):
        line([ranks[first] - 0.03 * inch, ranks[last] + 0.03 * inch], [0.11 + 0.09 * row] * 2, 3, "#0072B2")

    caption = (
        f"Mean ranks by {study.measure.words} over {len(ranking.problems):,} problems, best on the left."
    )
    if groups:
        caption += " A blue bar joins variants that are not significantly different (Nemenyi's test)."
    if any(study.outcome.variants[variant].imported for variant in ranking.variants[:count]):
        caption += f" {IMPORTED} Imported."
    if count < len(ranking.variants):
        caption += f" Shown: the best {count} of {len(ranking.variants):,}."
    return Picture(figure, caption)
