"""Figures over all problems: the critical-difference diagram (Demšar 2006), and heat maps of a grid."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..errors import counted
from ..results.plots.style import AS_TEXT, FONT_SIZE, PAGE_INCHES, Picture, inches_wide, label
from ..studies.outcome import Variant
from ..studies.statistics import Ranking, StudyStatistics
from .tables import IMPORTED, marked_name

_MOST_VARIANTS = 16

_MOST_LABELS = 32  # on the horizontal axis
_CELL_INCHES = 0.31  # the narrowest that holds a number


def cliques(beats: np.ndarray) -> list[tuple[int, int]]:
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
    groups = cliques(ranking.beats[:count, :count])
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


class Factor(NamedTuple):
    """A setting, or the relation, with the variants that have each of its values."""

    name: str
    levels: dict[str, set[int]]


class HeatMap(NamedTuple):
    algorithm: str
    measure: str
    rows: Factor | None  # None where the rows are problems
    row_names: list[str]
    columns: Factor
    values: np.ndarray


def heat_maps(study: StudyStatistics) -> Iterator[HeatMap]:
    if not study.comparisons:
        return
    ranking = study.comparisons[0].overall
    problems, variants = ranking.problems, study.outcome.variants
    if not ranking.has_fixed_scale:
        measure, scores = "rank", np.array([problem.places for problem in problems])
    else:
        measure, scores = "hypervolume", np.array([[s.mean for s in p.summaries] for p in problems])
    for algorithm in dict.fromkeys(variant.algorithm for variant in variants):
        own = {v: variants[v] for v in sorted(ranking.variants) if variants[v].algorithm == algorithm}
        relation, *settings = _factors(own)
        factors = [factor for factor in (relation, *settings) if len(factor.levels) > 1]
        for rows, columns in itertools.combinations(factors, 2):
            cells = [[sorted(a & b) for b in columns.levels.values()] for a in rows.levels.values()]
            values = np.array([[scores[:, cell].mean() if cell else np.nan for cell in row] for row in cells])
            if not np.isnan(values).all():
                yield HeatMap(algorithm, measure, rows, list(rows.levels), columns, values)
        for setting in settings:
            if len(setting.levels) > 1 and (len(problems) > 1 or len(factors) == 1):
                values = np.stack(
                    [scores[:, sorted(cell)].mean(axis=1) for cell in setting.levels.values()], 1
                )
                yield HeatMap(
                    algorithm, measure, None, [problem.name for problem in problems], setting, values
                )


def _factors(variants: dict[int, Variant]) -> list[Factor]:
    """The relation first, then each setting."""
    relation, settings = Factor("relation", {}), dict[str, Factor]()
    for index, variant in variants.items():
        if variant.relation is not None:
            relation.levels.setdefault(variant.relation, set()).add(index)
        for name, value in variant.point.items():
            settings.setdefault(name, Factor(name, {})).levels.setdefault(str(value), set()).add(index)
    return [relation, *settings.values()]


def heat_map_figure(heat: HeatMap, problems: int) -> Picture:
    rows, columns = heat.values.shape
    row_names = _short_values(heat.row_names) if heat.rows else [label(name, 26) for name in heat.row_names]
    step = math.ceil(columns / _MOST_LABELS)
    column_names = _short_values(list(heat.columns.levels))[::step]
    left = max(map(inches_wide, row_names)) + (0.45 if heat.rows else 0.2)
    cell = min(0.9, (PAGE_INCHES - left - 0.85) / columns)
    widest = max(inches_wide(name, FONT_SIZE - 1) for name in column_names)
    upright = widest + 0.06 < cell * step
    bottom, tall = 0.5 if upright else 0.4 + widest, max(1.3, rows * (0.3 if heat.rows else 0.18))
    height = bottom + tall + 0.35
    figure = Figure(figsize=(PAGE_INCHES, height))
    left += (PAGE_INCHES - left - 0.85 - cell * columns) / 2

    def box(start: float, width: float) -> tuple[float, float, float, float]:
        return start / PAGE_INCHES, bottom / height, width / PAGE_INCHES, tall / height

    # Problems differ far more than settings do, so a row of one problem is coloured by its own best.
    shades, scale = heat.values, f"Mean {heat.measure}"
    if heat.rows is None and heat.measure == "hypervolume" and rows > 1:
        shades, scale = heat.values - heat.values.max(axis=1, keepdims=True), "Gap to the row's best"
    colours = colormaps["cividis_r" if heat.measure == "rank" else "cividis"]
    norm = Normalize(np.nanmin(shades), max(np.nanmax(shades), np.nanmin(shades) + 1e-4))
    axes = figure.add_axes(box(left, cell * columns))
    mesh = axes.pcolormesh(np.ma.masked_invalid(shades), cmap=colours, norm=norm)
    bar = figure.colorbar(mesh, figure.add_axes(box(left + cell * columns + 0.08, 0.1)), format="%.4g")
    bar.ax.tick_params(labelsize=FONT_SIZE - 2)
    bar.set_label(scale, size=FONT_SIZE - 1)
    if cell >= _CELL_INCHES:
        decimals = (1 if heat.measure == "rank" else 3) + (cell >= 0.45)
        for (row, column), value in np.ndenumerate(heat.values):
            if not np.isnan(value):
                ink = "black" if colours(norm(shades[row, column]))[1] > 0.5 else "white"
                words, size = f"{value:.{decimals}f}", 6.5 if cell < 0.45 else 8
                axes.text(column + 0.5, row + 0.5, words, ha="center", va="center", size=size, color=ink)
    turn = 0 if upright else 90
    axes.set_xticks(
        np.arange(0, columns, step) + 0.5, column_names, size=FONT_SIZE - 1, rotation=turn, **AS_TEXT
    )
    axes.set_yticks(np.arange(rows) + 0.5, row_names, size=FONT_SIZE, **AS_TEXT)
    axes.set_xlabel(label(heat.columns.name, 40), size=FONT_SIZE, **AS_TEXT)
    axes.set_ylabel(label(heat.rows.name, 20) if heat.rows else "", size=FONT_SIZE, **AS_TEXT)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    figure.suptitle(label(heat.algorithm, 70), y=1 - 0.08 / height, fontsize=FONT_SIZE + 1, **AS_TEXT)

    where = f"over {counted(problems, 'problem')}, by {heat.rows.name} and" if heat.rows else "by problem and"
    caption = (
        f"{heat.algorithm}: mean {heat.measure} {where} {heat.columns.name}, averaged over whatever else "
        "varies. Yellow is better. A difference in colour need not be significant."
    )
    return Picture(figure, caption)


def _short_values(values: Sequence[str]) -> list[str]:
    """Numbers with the fewest digits, from three, that tell them apart."""
    try:
        numbers = [float(value) for value in values]
    except ValueError:
        return [label(value, 20) for value in values]
    for digits in range(3, 18):
        short = [f"{number:.0f}" if number % 1 == 0 else f"{number:.{digits}g}" for number in numbers]
        if len(set(short)) == len(short):
            break
    return short
