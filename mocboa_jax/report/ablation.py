"""Heat maps of a grid of settings: each against each other, and against the problems."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..errors import counted
from ..results.plots.style import AS_TEXT, FONT_SIZE, PAGE_INCHES, Picture, inches_wide, label
from ..studies.outcome import Variant
from ..studies.statistics_of_study import StudyStatistics

_MOST_LABELS = 32  # on the horizontal axis
_CELL_INCHES = 0.31  # the narrowest that holds a number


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
    if not study.contests:
        return
    ranking = study.contests[0].overall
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
