"""One problem's figure: box plots, progress against evaluations, and fronts."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from ..indicators.distances import spread_out
from ..results.plots.fronts import draw_fronts, projection_for
from ..results.plots.style import (
    AS_TEXT,
    FONT_SIZE,
    GRID_COLOUR,
    PAGE_INCHES,
    Picture,
    add_legend,
    inches_wide,
    label,
    set_number_axis,
)
from ..studies.outcome import ProblemOutcome
from ..studies.statistics_of_study import ProblemStatistics
from .convergence import ALL_ZERO, Progress, draw_history, left_margin, progress_of, use_decades
from .shown import MOST_POINTS, Shown, median_front, shown_variants
from .wording import maximised

_PANEL_INCHES = 2.3


def problem_figure(problem: ProblemStatistics, reference: int) -> Picture:
    outcome, chosen = problem.outcome, shown_variants(problem, reference)
    shown, styles = chosen.variants, chosen.styles
    names = [label(name, 38, lines=2) for name in chosen.names]
    has_fronts, objectives = outcome.best is None, outcome.objective_names

    # Sizes are worked out here, in inches: a layout engine would draw each of 50 figures twice more.
    name_inches = 1.05 * max(map(inches_wide, names))  # hinting can widen a line
    row_inches = 0.33 if any("\n" in name for name in names) else 0.2
    columns = min(len(shown), int(PAGE_INCHES / (name_inches + 0.65)) or 1)
    legend_inches = 0.1 + row_inches * math.ceil(len(shown) / columns)
    boxes_inches = row_inches * len(shown) + 0.1
    floor = legend_inches + 0.6
    # Parallel coordinates need the whole width, so they get a row to themselves.
    side_by_side = has_fronts and len(objectives) <= 3
    history_floor = floor + (_PANEL_INCHES + 0.6) * (has_fronts and not side_by_side)
    boxes_floor = history_floor + _PANEL_INCHES + 0.7
    height = boxes_floor + boxes_inches + 0.35
    figure = Figure(figsize=(PAGE_INCHES, height))
    figure.suptitle(label(outcome.name, 70), y=1 - 0.08 / height, fontsize=FONT_SIZE + 1, **AS_TEXT)
    add_legend(figure, names, styles, loc="lower center", ncols=columns, borderaxespad=0, columnspacing=1.2)

    def place(axes: Axes, left: float, right: float, bottom: float, tall: float) -> None:
        axes.set_position((left / PAGE_INCHES, bottom / height, (right - left) / PAGE_INCHES, tall / height))

    boxes = figure.add_axes((0, 0, 1, 1))
    margin = 1.15 if (outcome.done & ~outcome.feasible)[shown].any() else 0.3
    place(boxes, name_inches + 0.2, PAGE_INCHES - margin, boxes_floor, boxes_inches)
    _draw_boxes(boxes, outcome, chosen, progress_of(problem))
    boxes.set_yticks(range(len(shown)), names, fontsize=FONT_SIZE, **AS_TEXT)

    middle = PAGE_INCHES / 2 - 0.15 if side_by_side else PAGE_INCHES - 0.3
    history = figure.add_axes((0, 0, 1, 1))
    curves = draw_history(history, problem, chosen)
    place(history, left_margin(history), middle, history_floor, _PANEL_INCHES)
    caption = f"Boxes: quartiles and range, with a mark for each run. {curves}"
    if has_fronts:
        space = figure.add_axes((0, 0, 1, 1), projection=projection_for(len(objectives)))
        place(space, 0.1, PAGE_INCHES - 0.1, floor, _PANEL_INCHES)
        fronts = [median_front(problem, variant) for variant in shown]
        draw_fronts(space, [spread_out(front, MOST_POINTS) for front in fronts], styles, objectives)
        if len(objectives) == 2:
            place(space, middle + 0.1 + left_margin(space), PAGE_INCHES - 0.3, floor, _PANEL_INCHES)
        elif len(objectives) == 3:
            place(space, middle + 0.4, PAGE_INCHES - 0.1, floor - 0.3, _PANEL_INCHES + 0.55)
        caption += _fronts_caption(outcome, shown, fronts)
    return Picture(figure, caption + chosen.caption)


def _draw_boxes(axes: Axes, outcome: ProblemOutcome, chosen: Shown, progress: Progress) -> None:
    scores, shown, styles = progress.final, chosen.variants, chosen.styles
    boxes, colours = [], []
    lines: list[Any] = []
    for row, (variant, style) in enumerate(zip(shown, styles, strict=True)):
        runs = scores[variant, outcome.done[variant]]
        spread = row + np.linspace(-0.2, 0.2, len(runs) + 2)[1:-1]
        axes.plot(runs, spread, style.marker, color=style.colour, markersize=3, fillstyle="none", mew=0.6)
        if np.isfinite(runs).all():  # an infeasible run has no value, and a box would hide that
            low, first, median, third, high = np.quantile(runs, [0, 0.25, 0.5, 0.75, 1])
            top, bottom = row - 0.36, row + 0.36
            boxes.append([(first, top), (third, top), (third, bottom), (first, bottom)])
            lines += [
                [(low, row), (first, row)],
                [(third, row), (high, row)],
                [(median, top), (median, bottom)],
            ]
            colours.append(style.colour)
        if infeasible := len(runs) - outcome.feasible[variant].sum():
            words = f"{infeasible}/{len(runs)} infeasible"
            axes.text(1.01, row, words, transform=axes.get_yaxis_transform(), va="center", size=FONT_SIZE - 1)
    axes.add_collection(PolyCollection(boxes, facecolors=colours, edgecolors=colours, alpha=0.3))
    axes.add_collection(LineCollection(lines, colors="#333333", linewidths=0.8))
    axes.set_ylim(len(shown) - 0.4, -0.6)
    if progress.is_all_zero:
        axes.set_xlim(ALL_ZERO)
    set_number_axis(axes.xaxis, progress.title, 6)
    use_decades(axes.xaxis, progress.measure, scores[shown])
    axes.tick_params(labelsize=FONT_SIZE - 1)
    axes.grid(axis="x", color=GRID_COLOUR, linewidth=0.5)
    axes.set_axisbelow(True)


def _fronts_caption(outcome: ProblemOutcome, shown: list[int], fronts: list[np.ndarray]) -> str:
    caption = " Fronts: the median of each variant's feasible runs"
    if max(map(len, fronts)) > MOST_POINTS:
        caption += f", thinned to {MOST_POINTS} points"
    if empty := [outcome.variants[v] for v, front in zip(shown, fronts, strict=True) if not len(front)]:
        caption += f"; there is none for {', '.join(empty)}"
    return f"{caption}.{maximised(outcome)}"
