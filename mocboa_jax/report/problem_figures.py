"""One problem's figures: box plots, convergence, and the page that joins them to its fronts."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ..indicators.scores import against_best, farthest_points
from ..results.plots.fronts import draw_fronts, projection_for
from ..results.plots.style import (
    AS_TEXT,
    COLUMN_INCHES,
    FONT_SIZE,
    GRID_COLOUR,
    PAGE_INCHES,
    SMALL_FONT_SIZE,
    Picture,
    Style,
    add_legend,
    inches_wide,
    label,
    set_number_axis,
    style_of,
)
from ..studies.outcome import HYPERVOLUME, Measure, ProblemOutcome, scores_by
from ..studies.statistics import ProblemStatistics
from .tables import FEW_VARIANTS, IMPORTED
from .wording import maximised

MOST_POINTS = 200  # of one front
_BEST_SHOWN = 8

ALL_ZERO = (-0.05, 1.05)  # left alone, the axis would offer negative hypervolumes

_PANEL_INCHES = 2.3


class ShownVariants(NamedTuple):
    variants: list[int]
    names: list[str]
    styles: list[Style]
    caption: str  # what a reader must know of this choice


def shown_variants(problem: ProblemStatistics, reference: int) -> ShownVariants:
    outcome, caption = problem.outcome, ""
    shown = ran = np.flatnonzero(~np.isnan(problem.places)).tolist()
    if len(ran) > FEW_VARIANTS:
        best = sorted(ran, key=lambda variant: problem.places[variant])[:_BEST_SHOWN]
        shown = [*best, reference] if reference in ran and reference not in best else best
        caption = f" Shown: the {_BEST_SHOWN} variants with the best mean here, and the one compared with."
    # While all fit, a variant keeps its style from problem to problem.
    styles = [style_of(i) for i in (shown if len(outcome.variants) <= FEW_VARIANTS else range(len(shown)))]
    names = [outcome.variants[variant] for variant in shown]
    if any(name in outcome.imported for name in names):
        caption += f" {IMPORTED} Imported."
    return ShownVariants(
        shown, [name + IMPORTED * (name in outcome.imported) for name in names], styles, caption
    )


def median_front(problem: ProblemStatistics, variant: int) -> np.ndarray:
    """The feasible points of the median feasible run; of an even number, the better of the middle two."""
    outcome = problem.outcome
    seeds = np.flatnonzero(outcome.feasible[variant])
    if not len(seeds):
        return np.empty((0, len(outcome.objective_names)))
    merit = -problem.scores if problem.measure.is_distance else outcome.hypervolume
    order = np.argsort(merit[variant, seeds], kind="stable")
    front = outcome.read_front(variant, int(seeds[order[len(seeds) // 2]]))
    return front.f[front.violation <= 0]


class Convergence(NamedTuple):
    """A measure as figures draw it. A value that an infeasible run lacks is NaN."""

    measure: Measure
    title: str
    final: np.ndarray
    history: np.ndarray

    @property
    def is_all_zero(self) -> bool:
        return self.title == "Hypervolume" and not np.nanmax(self.final)


def convergence_of(problem: ProblemStatistics) -> Convergence:
    """Return the values to draw: the report's measure if it has a history, and otherwise hypervolume."""
    outcome, measure, final = problem.outcome, problem.measure, problem.scores
    if measure.history(outcome) is None:
        measure, final = scores_by(HYPERVOLUME, outcome)
    history, title = np.asarray(measure.history(outcome)), measure.words[0].upper() + measure.words[1:]
    if outcome.best is not None:
        title = label(f"Best {outcome.objective_names[0]}", 30)
    elif measure is HYPERVOLUME and not outcome.frame_is_fixed:
        title = "Hypervolume against best run, %"
        final, history = 100 * against_best(final, final), 100 * against_best(history, final)
    final, history = (np.where(np.isinf(values), np.nan, values) for values in (final, history))
    return Convergence(measure, title, final, history)


def convergence_figure(problem: ProblemStatistics, shown: ShownVariants) -> Picture:
    names = [label(name, 24, lines=2) for name in shown.names]
    widest = 1.05 * max(inches_wide(name, SMALL_FONT_SIZE) for name in names)
    columns = min(len(names), int(COLUMN_INCHES / (widest + 0.4)) or 1)
    row_inches = 0.31 if any("\n" in name for name in names) else 0.175
    floor = 0.5 + row_inches * math.ceil(len(names) / columns)
    height = floor + 2.0
    figure = Figure(figsize=(COLUMN_INCHES, height))
    axes = figure.add_axes((0, 0, 1, 1))
    caption = draw_history(axes, problem, shown, SMALL_FONT_SIZE)
    left = left_margin(axes) / COLUMN_INCHES
    axes.set_position((left, floor / height, 0.93 - left, 1.92 / height))
    placement = {"loc": "lower center", "ncols": columns, "borderaxespad": 0, "columnspacing": 0.8}
    add_legend(figure, names, shown.styles, fontsize=SMALL_FONT_SIZE, **placement)
    return Picture(figure, f"Convergence on {problem.name}. {caption}{shown.caption}")


def draw_history(
    axes: Axes, problem: ProblemStatistics, shown: ShownVariants, size: float = FONT_SIZE
) -> str:
    """Draw the median run and the quartiles against evaluations, and return the words for a caption."""
    outcome, progress = problem.outcome, convergence_of(problem)
    worst, drawn, levels = -progress.measure.sign * np.inf, [], 0
    for variant, style in zip(shown.variants, shown.styles, strict=True):
        done = outcome.done[variant]
        look = dict[str, Any](color=style.colour, marker=style.marker, ms=3.5, fillstyle="none", mew=0.7)
        if outcome.variants[variant] in outcome.imported:
            band = _quartiles(progress.final[variant, done, None], worst)
            if np.isfinite(level := band[1, 0]):
                levels += 1  # each has its marker at another place, since levels can coincide
                across, transform = [0, 1.02 - 0.04 * levels, 1], axes.get_yaxis_transform()
                axes.plot(across, [level] * 3, transform=transform, ls=":", lw=0.9, markevery=[1], **look)
        else:
            evaluations = np.median(outcome.history_evaluations[variant, done], axis=0)
            low, median, high = band = _quartiles(progress.history[variant, done], worst)
            axes.fill_between(evaluations, low, high, color=style.colour, alpha=0.15, linewidth=0)
            axes.plot(evaluations, median, linewidth=1, **look)
        drawn.append(band.ravel())
    axes.set_xlim(0, 1.03 * max(1, outcome.history_evaluations[shown.variants].max()))
    axes.set_axisbelow(True)
    if progress.is_all_zero:
        axes.set_ylim(ALL_ZERO)
    set_number_axis(axes.xaxis, "Evaluations", 4, size)
    set_number_axis(axes.yaxis, progress.title, 5, size)
    use_log_scale(axes.yaxis, progress.measure, np.concatenate(drawn))
    if not outcome.history_evaluations[shown.variants].any():
        axes.set(xticks=[], xlabel="")
    axes.tick_params(labelsize=size - 1)
    axes.grid(color=GRID_COLOUR, linewidth=0.5)
    caption = "Curves: the median over runs, in a band between the quartiles."
    if np.isnan(np.concatenate(drawn)).any():
        caption += " Neither is drawn while it depends on a run with no feasible point."
    return caption + " A dotted level is the final median of imported runs, which have no history." * (
        levels > 0
    )


def use_log_scale(axis: Axis, measure: Measure, values: np.ndarray) -> None:
    """A logarithmic scale, where the values span enough of it."""
    values, ratio = values[np.isfinite(values)], 100 if measure.is_distance else 1000
    if measure is not HYPERVOLUME and len(values) and 0 < ratio * values.min() < values.max():
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
        axis.set_minor_locator(NullLocator())


def left_margin(axes: Axes) -> float:
    if axes.get_yscale() == "log":
        return 0.7
    ticks = axes.yaxis.get_major_formatter().format_ticks(list(axes.yaxis.get_majorticklocs()))
    return 0.42 + max((inches_wide(tick, FONT_SIZE - 1) for tick in ticks), default=0)


def _quartiles(runs: np.ndarray, worst: float) -> np.ndarray:
    """Take quartiles over the runs. A NaN counts as `worst`, and a quartile that depends on one is NaN."""
    ordered = np.sort(np.where(np.isnan(runs), worst, runs), axis=0)
    ordered[np.isinf(ordered)] = np.nan
    places = np.array([0.25, 0.5, 0.75]) * (len(runs) - 1)
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    return below + (places % 1)[:, None] * (above - below)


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
    _draw_boxes(boxes, outcome, chosen, convergence_of(problem))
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
        draw_fronts(space, [farthest_points(front, MOST_POINTS) for front in fronts], styles, objectives)
        if len(objectives) == 2:
            place(space, middle + 0.1 + left_margin(space), PAGE_INCHES - 0.3, floor, _PANEL_INCHES)
        elif len(objectives) == 3:
            place(space, middle + 0.4, PAGE_INCHES - 0.1, floor - 0.3, _PANEL_INCHES + 0.55)
        caption += _fronts_caption(outcome, shown, fronts)
    return Picture(figure, caption + chosen.caption)


def _draw_boxes(axes: Axes, outcome: ProblemOutcome, chosen: ShownVariants, progress: Convergence) -> None:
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
    use_log_scale(axes.xaxis, progress.measure, scores[shown])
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
