"""One problem's figure: box plots, progress against evaluations, and fronts."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ..indicators.scores import against_best
from ..results.plots.fronts import draw_fronts, projection_for
from ..results.plots.style import (
    AS_TEXT,
    FONT_SIZE,
    GRID_COLOUR,
    PAGE_INCHES,
    Picture,
    Style,
    add_legend,
    inches_wide,
    label,
    set_number_axis,
    style_of,
)
from ..studies.outcome import ProblemOutcome
from ..studies.statistics_of_study import ProblemStatistics
from .tables import FEW_VARIANTS

_MOST_POINTS = 200  # of one front
_PANEL_INCHES = 2.3
_BEST_SHOWN = 8
_ALL_ZERO = (-0.05, 1.05)  # left alone, the axis would offer negative hypervolumes


def problem_figure(problem: ProblemStatistics, reference: int) -> Picture:
    outcome = problem.outcome
    shown = _shown_variants(problem, reference)
    # While all fit, a variant keeps its style from problem to problem.
    styles = [style_of(i) for i in (shown if len(outcome.variants) <= FEW_VARIANTS else range(len(shown)))]
    names = [label(outcome.variants[variant], 38, lines=2) for variant in shown]
    has_fronts, objectives = outcome.best is None, outcome.objective_names
    measure = "Hypervolume" if has_fronts else label(f"Best {objectives[0]}", 36)
    if problem.only_compares:
        measure, volumes = "Hypervolume against best run, %", outcome.hypervolume
        outcome = dataclasses.replace(
            outcome,
            hypervolume=100 * against_best(volumes, volumes),
            history_hypervolume=100 * against_best(outcome.history_hypervolume, volumes),
        )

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
    _draw_boxes(boxes, outcome, shown, styles, measure)
    boxes.set_yticks(range(len(shown)), names, fontsize=FONT_SIZE, **AS_TEXT)

    middle = PAGE_INCHES / 2 - 0.15 if side_by_side else PAGE_INCHES - 0.3
    history = figure.add_axes((0, 0, 1, 1))
    _draw_history(history, outcome, shown, styles, measure)
    place(history, _left_margin(history), middle, history_floor, _PANEL_INCHES)
    caption = (
        "Boxes: quartiles and range, with a mark for each run. Curves: the median over seeds, in a band "
        "between the quartiles."
    )
    if has_fronts:
        space = figure.add_axes((0, 0, 1, 1), projection=projection_for(len(objectives)))
        place(space, 0.1, PAGE_INCHES - 0.1, floor, _PANEL_INCHES)
        fronts = [_median_front(outcome, variant) for variant in shown]
        draw_fronts(space, [_thinned(front) for front in fronts], styles, objectives)
        if len(objectives) == 2:
            place(space, middle + 0.1 + _left_margin(space), PAGE_INCHES - 0.3, floor, _PANEL_INCHES)
        elif len(objectives) == 3:
            place(space, middle + 0.4, PAGE_INCHES - 0.1, floor - 0.3, _PANEL_INCHES + 0.55)
        caption += _fronts_caption(outcome, shown, fronts)
    if len(shown) < outcome.done.any(axis=1).sum():
        caption += f" Shown: the {_BEST_SHOWN} variants with the best mean here, and the one compared with."
    return Picture(figure, caption)


def _shown_variants(problem: ProblemStatistics, reference: int) -> list[int]:
    ran = np.flatnonzero(~np.isnan(problem.places)).tolist()
    if len(ran) <= FEW_VARIANTS:
        return ran
    best = sorted(ran, key=lambda variant: problem.places[variant])[:_BEST_SHOWN]
    return [*best, reference] if reference in ran and reference not in best else best


def _left_margin(axes: Axes) -> float:
    ticks = axes.yaxis.get_major_formatter().format_ticks(list(axes.yaxis.get_majorticklocs()))
    if axes.get_yscale() == "log":
        return 0.85
    return 0.42 + max((inches_wide(tick, FONT_SIZE - 1) for tick in ticks), default=0)


def _spans_decades(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) and values.min() > 0 and values.max() > 1000 * values.min())


def _draw_boxes(
    axes: Axes, outcome: ProblemOutcome, shown: Sequence[int], styles: Sequence[Style], measure: str
) -> None:
    scores = outcome.hypervolume if outcome.best is None else outcome.best
    boxes, colours = [], []
    lines: list[Any] = []
    for row, (variant, style) in enumerate(zip(shown, styles, strict=True)):
        runs = scores[variant, outcome.done[variant]]
        spread = row + np.linspace(-0.2, 0.2, len(runs) + 2)[1:-1]
        axes.plot(runs, spread, style.marker, color=style.colour, markersize=3, fillstyle="none", mew=0.6)
        if np.isfinite(runs).all():  # an infeasible run has no best value, and a box would hide that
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
    if outcome.best is None and not axes.dataLim.x1 and outcome.frame_is_fixed:
        axes.set_xlim(_ALL_ZERO)
    set_number_axis(axes.xaxis, measure, 6)
    if outcome.best is not None and _spans_decades(scores[shown]):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    axes.tick_params(labelsize=FONT_SIZE - 1)
    axes.grid(axis="x", color=GRID_COLOUR, linewidth=0.5)
    axes.set_axisbelow(True)


def _draw_history(
    axes: Axes, outcome: ProblemOutcome, shown: Sequence[int], styles: Sequence[Style], measure: str
) -> None:
    history = outcome.history_hypervolume if outcome.history_best is None else outcome.history_best
    for variant, style in zip(shown, styles, strict=True):
        done = outcome.done[variant]
        evaluations = np.median(outcome.history_evaluations[variant, done], axis=0)
        low, median, high = _quartiles(history[variant, done], worst=outcome.signs[0] * np.inf)
        axes.fill_between(evaluations, low, high, color=style.colour, alpha=0.15, linewidth=0)
        marks: dict[str, Any] = {
            "marker": style.marker,
            "markersize": 3.5,
            "fillstyle": "none",
            "markeredgewidth": 0.7,
        }
        axes.plot(evaluations, median, color=style.colour, linestyle=style.dashes, linewidth=1, **marks)
    axes.set_xlim(left=0)
    axes.set_axisbelow(True)
    if outcome.best is None and not axes.dataLim.y1 and outcome.frame_is_fixed:
        axes.set_ylim(_ALL_ZERO)
    set_number_axis(axes.xaxis, "Evaluations", 4)
    set_number_axis(axes.yaxis, measure, 5)
    if outcome.history_best is not None and _spans_decades(history[shown]):
        axes.set_yscale("log")
        axes.yaxis.set_minor_locator(NullLocator())
    axes.tick_params(labelsize=FONT_SIZE - 1)
    axes.grid(color=GRID_COLOUR, linewidth=0.5)


def _quartiles(runs: np.ndarray, worst: float) -> np.ndarray:
    """Over the first axis. A NaN counts as `worst`, and a quartile that depends on one is NaN."""
    ordered = np.sort(np.where(np.isnan(runs), worst, runs), axis=0)
    ordered[np.isinf(ordered)] = np.nan
    places = np.array([0.25, 0.5, 0.75]) * (len(runs) - 1)
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    return below + (places % 1)[:, None] * (above - below)


def _median_front(outcome: ProblemOutcome, variant: int) -> np.ndarray:
    """The feasible points of the median feasible run; of an even number, the better of the middle two."""
    seeds = np.flatnonzero(outcome.feasible[variant])
    if not len(seeds):
        return np.empty((0, len(outcome.objective_names)))
    order = np.argsort(outcome.hypervolume[variant, seeds], kind="stable")
    front = outcome.read_front(variant, int(seeds[order[len(seeds) // 2]]))
    return front.f[front.violation <= 0]


def _thinned(front: np.ndarray) -> np.ndarray:
    kept = np.linspace(0, len(front) - 1, min(len(front), _MOST_POINTS)).round().astype(int)
    return front[np.argsort(front[:, 0])[kept]]


def _fronts_caption(outcome: ProblemOutcome, shown: Sequence[int], fronts: Sequence[np.ndarray]) -> str:
    caption = " Fronts: the median of each variant's feasible runs"
    if max(map(len, fronts)) > _MOST_POINTS:
        caption += f", thinned to {_MOST_POINTS} points"
    if empty := [outcome.variants[v] for v, front in zip(shown, fronts, strict=True) if not len(front)]:
        caption += f"; there is none for {', '.join(empty)}"
    if maximised := [n for n, sign in zip(outcome.objective_names, outcome.signs, strict=True) if sign < 0]:
        caption += f". Maximised: {', '.join(maximised)}"
    return caption + "."
