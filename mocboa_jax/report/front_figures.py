"""Figures at a column's width, with a panel for each variant on shared axes: fronts and attainment."""

import math
from collections.abc import Sequence
from typing import Any

import moocore
import numpy as np
from matplotlib.figure import Figure

from ..indicators.scores import farthest_points
from ..results.plots.style import (
    AS_TEXT,
    COLUMN_INCHES,
    SMALL_FONT_SIZE,
    Picture,
    inches_wide,
    label,
    set_number_axis,
    tick_inches,
)
from ..studies.outcome import ProblemOutcome
from ..studies.statistics import ProblemStatistics
from .problem_figures import MOST_POINTS, ShownVariants, median_front
from .wording import maximised

_REFERENCE_POINTS = {2: 300, 3: 250}
_MOST_LINES = 100  # in parallel coordinates
_MOST_ATTAINING_RUNS = 100
_GREY = "#b4b4b4"
_TICK_SIZE = SMALL_FONT_SIZE - 1


def fronts_figure(problem: ProblemStatistics, shown: ShownVariants) -> Picture:
    outcome, objectives = problem.outcome, len(problem.outcome.signs)
    whole = [median_front(problem, variant) for variant in shown.variants]
    most = MOST_POINTS if objectives <= 3 else _MOST_LINES
    fronts = [farthest_points(front, most) for front in whole]
    reference = farthest_points(_reference(outcome), _REFERENCE_POINTS.get(objectives, _MOST_LINES))
    low, high = _limits([*whole, reference])
    draw = {2: _flat_fronts, 3: _fronts_in_space}.get(objectives, _parallel_fronts)
    figure, panels = draw(outcome, shown, fronts, reference, low, high)
    _name_empty(panels, [len(front) for front in fronts])
    by = problem.measure.words if problem.measure.is_distance else "hypervolume"
    caption = f"Fronts on {outcome.name}: each algorithm's median feasible run by {by}"
    if max(map(len, whole)) > most:
        caption += f", thinned to {most} points"
    if objectives == 3 and _names_in_space(outcome) != list(outcome.objective_names):
        caption += ", with " + ", ".join(
            f"f{n} = {name}" for n, name in enumerate(outcome.objective_names, 1)
        )
    if objectives > 3:
        caption += ", in parallel coordinates, with each objective scaled to the range of all panels"
    return Picture(figure, f"{caption}.{_reference_caption(outcome)}{shown.caption}")


def attainment_figure(problem: ProblemStatistics, shown: ShownVariants) -> Picture:
    outcome, signs = problem.outcome, np.array(problem.outcome.signs)
    surfaces = []
    for variant in shown.variants:
        runs = np.flatnonzero(outcome.done[variant])[:_MOST_ATTAINING_RUNS]
        fronts = [outcome.read_front(variant, int(run)) for run in runs]
        surfaces.append(attainment_surfaces([front.f[front.violation <= 0] * signs for front in fronts]))
    reference = farthest_points(_reference(outcome), _REFERENCE_POINTS[2])
    low, high = _limits([*(points * signs for three in surfaces for points in three), reference])
    corner = np.maximum(low * signs, high * signs)
    figure, panels = _flat_panels(outcome, shown, reference, low, high)
    for axes, three, style in zip(panels, surfaces, shown.styles, strict=True):
        best, median, worst = (_staircase(points, corner) * signs for points in three)
        band = np.vstack([best, worst[::-1] if len(worst) else corner * signs])
        axes.fill(*band.T, color=style.colour, alpha=0.25 if len(worst) else 0.08, linewidth=0)
        axes.plot(*median.T, color=style.colour, linewidth=0.7, zorder=3)
    _name_empty(panels, [len(best) for best, _, _ in surfaces])
    caption = (
        f"Attainment surfaces on {outcome.name}. At least half of an algorithm's runs reach each point of "
        "the line. The band spans from what one run reaches to what all do."
    )
    if any(len(best) and not len(worst) for best, _, worst in surfaces):
        caption += " Where some run is infeasible, the band has no far side."
    if outcome.done[shown.variants].sum(axis=1).max() > _MOST_ATTAINING_RUNS:
        caption += f" The first {_MOST_ATTAINING_RUNS} runs are used."
    return Picture(figure, caption + _reference_caption(outcome) + shown.caption)


def attainment_surfaces(runs: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The corners of what one, half and all of the minimised `runs` reach. An empty run reaches nothing."""
    sets = [run for run in runs if len(run)]
    points = np.vstack([np.empty((0, 2)), *sets])
    numbers = np.repeat(np.arange(len(sets)), [len(run) for run in sets])
    return [
        moocore.eaf(points, numbers, percentiles=[100 * level / len(sets)])[:, :2]
        if level <= len(sets)
        else points[:0]
        for level in (1, math.ceil(len(runs) / 2), len(runs))
    ]


def _staircase(points: np.ndarray, corner: np.ndarray) -> np.ndarray:
    if not len(points):
        return points
    x, y = points[np.argsort(points[:, 0])].T
    return np.column_stack([[*np.repeat(x, 2), corner[0]], [corner[1], *np.repeat(y, 2)]])


def _reference(outcome: ProblemOutcome) -> np.ndarray:
    return outcome.distances.front * outcome.signs if outcome.distances else np.empty((0, len(outcome.signs)))


def _reference_caption(outcome: ProblemOutcome) -> str:
    caption = ""
    if outcome.distances:
        caption = f" Grey: {'the true front' if outcome.distances.front_is_true else 'the best of all runs'}."
    return caption + maximised(outcome)


def _limits(sets: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    points = np.vstack(sets)
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, points.shape[1]))
    margin = 0.05 * np.where(high - low > 1e-12 * abs(high), high - low, np.maximum(abs(high), 1))
    return low - margin, high + margin


def _name_empty(panels: Sequence[Any], sizes: Sequence[int]) -> None:
    for axes, size in zip(panels, sizes, strict=True):
        if not size:
            backing = {"facecolor": "white", "linewidth": 0, "pad": 1}
            write = getattr(axes, "text2D", axes.text)
            place = {"ha": "center", "va": "center", "transform": axes.transAxes, "zorder": 9}
            write(0.5, 0.6, "No feasible point", size=_TICK_SIZE, bbox=backing, **place)


def _grid(
    shown: ShownVariants, columns: int, left: float, bottom: float, gap: float, shape: float, **kind: Any
) -> tuple[Figure, list[Any]]:
    """Panels of height `shape` times their width. Sizes are in inches: a layout engine would draw twice."""
    columns = min(columns, len(shown.names))
    rows = math.ceil(len(shown.names) / columns)
    wide = (COLUMN_INCHES - left - 0.08 - gap * (columns - 1)) / columns
    titles = [label(name, int(wide / 0.068), lines=2) for name in shown.names]
    title_inches = 0.12 + 0.13 * max(title.count("\n") + 1 for title in titles)
    below = bottom * bool(kind)  # in space, every panel has its own labels
    pitch = wide * shape + title_inches + below
    height = bottom + rows * pitch - below
    figure, panels = Figure(figsize=(COLUMN_INCHES, height)), []
    for index, title in enumerate(titles):
        row, column = divmod(index, columns)
        x, y = left + column * (wide + gap), bottom + (rows - 1 - row) * pitch
        box = x / COLUMN_INCHES, y / height, wide / COLUMN_INCHES, wide * shape / height
        panels.append(figure.add_axes(box, **kind))
        place = (x + wide / 2) / COLUMN_INCHES, (y + wide * shape + 0.04) / height
        figure.text(*place, title, ha="center", va="bottom", size=SMALL_FONT_SIZE, **AS_TEXT)
        panels[-1].tick_params(labelsize=_TICK_SIZE, length=2, width=0.5, pad=1.5)
    return figure, panels


def _flat_panels(
    outcome: ProblemOutcome, shown: ShownVariants, reference: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[Figure, list[Any]]:
    left = 0.26 + tick_inches(low[1], high[1], 4, _TICK_SIZE)
    figure, panels = _grid(shown, 2, left, 0.36, 0.12, 0.78)
    columns = min(2, len(panels))
    for index, axes in enumerate(panels):
        axes.plot(*reference.T, "o", color=_GREY, markersize=1.3, markeredgewidth=0, zorder=1)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        outer = index + columns >= len(panels), index % columns == 0
        for axis, name, is_outer, intervals in zip(
            (axes.xaxis, axes.yaxis), outcome.objective_names, outer, (3, 4), strict=True
        ):
            set_number_axis(axis, label(name, 18) if is_outer else "", intervals, SMALL_FONT_SIZE)
            axis.labelpad = 2
        axes.tick_params(labelbottom=outer[0], labelleft=outer[1])
        _drop_overhanging_ticks(axes)
    return figure, panels


def _drop_overhanging_ticks(axes: Any) -> None:
    """A label at a panel's very edge would run into the next panel's, or off the page."""
    (low, high), ticks = axes.get_xlim(), axes.xaxis.get_majorticklocs()
    inch = (high - low) / (axes.get_position().width * COLUMN_INCHES)
    words = axes.xaxis.get_major_formatter().format_ticks(list(ticks))
    room = np.minimum(ticks - low, high - ticks) / inch
    kept = [i for i, text in enumerate(words) if room[i] >= max(0, inches_wide(text, _TICK_SIZE) / 2 - 0.05)]
    axes.set_xticks(ticks[kept], [words[i] for i in kept])


def _flat_fronts(
    outcome: ProblemOutcome,
    shown: ShownVariants,
    fronts: list[np.ndarray],
    reference: np.ndarray,
    *limits: np.ndarray,
) -> tuple[Figure, list[Any]]:
    figure, panels = _flat_panels(outcome, shown, reference, *limits)
    for axes, front, style in zip(panels, fronts, shown.styles, strict=True):
        axes.plot(*front.T, "o", color=style.colour, markersize=2.6, fillstyle="none", markeredgewidth=0.5)
    return figure, panels


def _names_in_space(outcome: ProblemOutcome) -> list[str]:
    """A small slanted axis has room for a few letters; longer names go in the caption."""
    names = outcome.objective_names
    return [label(name, 4) for name in names] if max(map(len, names)) <= 4 else ["f1", "f2", "f3"]


def _fronts_in_space(
    outcome: ProblemOutcome,
    shown: ShownVariants,
    fronts: list[np.ndarray],
    reference: np.ndarray,
    *limits: np.ndarray,
) -> tuple[Figure, list[Any]]:
    low, high = limits
    side = 0.12 + tick_inches(low[2], high[2], 2, _TICK_SIZE)
    figure, panels = _grid(shown, 2, side - 0.08, 0.16, side - 0.08, 1, projection="3d", proj_type="ortho")
    # Seen from the side of the worst values, a front faces the reader and hides little of itself.
    x, y, z = ((low[i], high[i])[:: int(outcome.signs[i])] for i in range(3))
    names = _names_in_space(outcome)
    for axes, front, style in zip(panels, fronts, shown.styles, strict=True):
        axes.plot(*reference.T, "o", color=_GREY, markersize=1.3, markeredgewidth=0)
        axes.plot(*front.T, "o", color=style.colour, markersize=2.6, markeredgecolor="#222222", mew=0.3)
        axes.set(xlim=x, ylim=y, zlim=z, facecolor="none")
        axes.view_init(elev=25, azim=45)
        axes.set_box_aspect((1, 1, 0.9), zoom=1.02)
        axes.grid(False)
        for axis, name in zip((axes.xaxis, axes.yaxis, axes.zaxis), names, strict=True):
            set_number_axis(axis, name, 2, SMALL_FONT_SIZE - 1)
            axis.pane.set(facecolor="#fafafa", edgecolor="#bbbbbb", linewidth=0.4, alpha=1)
            axis.line.set_linewidth(0.5)
            axis.labelpad = -9
        axes.tick_params(pad=-4)
        axes.tick_params(axis="z", pad=-6 + 36 * (side - 0.12))
        axes.set_zlabel("")  # beside its axis, the third name would run into the ticks
        axes.text2D(-0.05, 0.85, names[2], transform=axes.transAxes, size=_TICK_SIZE, **AS_TEXT)
    return figure, panels


def _parallel_fronts(
    outcome: ProblemOutcome,
    shown: ShownVariants,
    fronts: list[np.ndarray],
    reference: np.ndarray,
    *limits: np.ndarray,
) -> tuple[Figure, list[Any]]:
    points, count = np.vstack([*fronts, reference]), len(outcome.signs)
    low, span = points.min(axis=0), np.ptp(points, axis=0)
    figure, panels = _grid(shown, 2, 0.42, 0.36, 0.12, 0.7)
    columns, places = min(2, len(panels)), np.arange(1, count + 1)
    for index, (axes, front, style) in enumerate(zip(panels, fronts, shown.styles, strict=True)):
        for lines, colour in ((reference, "#d4d4d4"), (front, style.colour)):
            heights = np.divide(lines - low, span, out=np.full(lines.shape, 0.5), where=span > 0)
            broken = np.pad(heights, ((0, 0), (0, 1)), constant_values=np.nan)  # one path is quick to draw
            axes.plot(np.tile([*places, np.nan], len(lines)), broken.ravel(), color=colour, linewidth=0.3)
        axes.set(
            xlim=(1 - 0.03 * count, 1.03 * count),
            ylim=(-0.04, 1.04),
            xticks=places[:: math.ceil(count / 8)],
            yticks=[0, 0.5, 1],
        )
        below, beside = index + columns >= len(panels), index % columns == 0
        axes.tick_params(labelbottom=below, labelleft=beside)
        axes.set_xlabel("Objective" * below, size=SMALL_FONT_SIZE, labelpad=2)
        axes.set_ylabel("Scaled value" * beside, size=SMALL_FONT_SIZE, labelpad=2)
    return figure, panels
