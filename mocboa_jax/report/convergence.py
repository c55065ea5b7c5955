"""A measure against evaluations: the median run in a band."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ..indicators.scores import against_best
from ..results.plots.style import (
    COLUMN_INCHES,
    FONT_SIZE,
    GRID_COLOUR,
    SMALL_FONT_SIZE,
    Picture,
    add_legend,
    inches_wide,
    label,
    set_number_axis,
)
from ..studies.measures import HYPERVOLUME, Measure, scores_by
from ..studies.statistics_of_study import ProblemStatistics
from .shown import Shown

ALL_ZERO = (-0.05, 1.05)  # left alone, the axis would offer negative hypervolumes


class Progress(NamedTuple):
    """A measure as figures draw it. A value that an infeasible run lacks is NaN."""

    measure: Measure
    title: str
    final: np.ndarray
    history: np.ndarray

    @property
    def is_all_zero(self) -> bool:
        return self.title == "Hypervolume" and not np.nanmax(self.final)


def progress_of(problem: ProblemStatistics) -> Progress:
    """By the report's measure if it has a history, and otherwise by hypervolume."""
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
    return Progress(measure, title, final, history)


def convergence_figure(problem: ProblemStatistics, shown: Shown) -> Picture:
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


def draw_history(axes: Axes, problem: ProblemStatistics, shown: Shown, size: float = FONT_SIZE) -> str:
    """Returns what a caption should say of it."""
    outcome, progress = problem.outcome, progress_of(problem)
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
    use_decades(axes.yaxis, progress.measure, np.concatenate(drawn))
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


def use_decades(axis: Axis, measure: Measure, values: np.ndarray) -> None:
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
    """Over the first axis. A NaN counts as `worst`, and a quartile that depends on one is NaN."""
    ordered = np.sort(np.where(np.isnan(runs), worst, runs), axis=0)
    ordered[np.isinf(ordered)] = np.nan
    places = np.array([0.25, 0.5, 0.75]) * (len(runs) - 1)
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    return below + (places % 1)[:, None] * (above - below)
