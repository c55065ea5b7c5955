"""Pictures of fronts: on a line, in a plane, in space, or in parallel coordinates."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ...errors import InputError
from .style import (
    AS_TEXT,
    DISTINCT_STYLES,
    FONT_SIZE,
    GRID_COLOUR,
    NotebookFigure,
    Style,
    add_legend,
    label,
    set_number_axis,
    style_of,
)

_NO_POINT = "no feasible point"
_NUMBER_INCHES = 0.58  # the width of -1.23e+04
_LETTER_INCHES = 0.08  # a generous mean width at FONT_SIZE


def plot_fronts(
    fronts: Mapping[str, np.ndarray], objective_names: Sequence[str], title: str, ax: Any = None
) -> Figure:
    """One picture of each variant's front, an (n, M) array that may be empty; into `ax` if given."""
    objectives = len(objective_names)
    points = [_checked(name, front, objectives) for name, front in fronts.items()]
    styles = [style_of(index) for index in range(len(points))]
    labels = [front_label(name, front) for name, front in zip(fronts, points, strict=True)][:DISTINCT_STYLES]
    if len(points) > len(labels):
        title = f"{title} (the legend names {len(labels)} of {len(points)} variants)"

    if ax is not None:
        if not isinstance(ax, Axes):
            raise InputError(f"ax must be one matplotlib Axes, got a {type(ax).__name__}")
        if ax.name == "3d" and objectives != 3:
            raise InputError(f"3-D axes take three objectives, and this problem has {objectives}")
        draw_fronts(ax, points, styles, objective_names)
        if len(labels) > 1:
            add_legend(ax, labels, styles[: len(labels)])
        return ax.figure.figure  # of a subfigure too

    width = max(7.0, 0.8 * objectives)
    lines = [line for words in labels for line in words.splitlines()]
    column_inches = 0.6 + _LETTER_INCHES * max(map(len, lines), default=0)
    columns = max(1, min(len(labels), int(width / column_inches)))
    tallest = max((words.count("\n") + 1 for words in labels), default=0)
    height = 4.6 + math.ceil(len(labels) / columns) * (0.07 + 0.15 * tallest)

    figure = NotebookFigure(figsize=(width, height), layout="constrained")
    axes = figure.add_subplot(projection=projection_for(objectives))
    draw_fronts(axes, points, styles, objective_names)
    figure.suptitle(label(title, 70, lines=2), fontsize=FONT_SIZE + 2, **AS_TEXT)
    if labels:
        add_legend(figure, labels, styles[: len(labels)], loc="outside lower center", ncols=columns)
    return figure


def front_label(name: str, front: np.ndarray) -> str:
    return label(name, 60, lines=2) + ("" if len(front) else f" ({_NO_POINT})")


def projection_for(objectives: int) -> str | None:
    return "3d" if objectives == 3 else None


def draw_fronts(
    axes: Axes, fronts: Sequence[np.ndarray], styles: Sequence[Style], names: Sequence[str]
) -> None:
    """Draw finite (n, M) `fronts` on `axes`. Three objectives on flat axes get parallel coordinates."""
    axes.tick_params(labelsize=FONT_SIZE - 1)
    if not any(map(len, fronts)):
        axes.set_axis_off()
        Axes.text(axes, 0.5, 0.5, _NO_POINT.capitalize(), ha="center", va="center", transform=axes.transAxes)
    elif len(names) == 1:
        _on_a_line(axes, fronts, styles, names[0])
    elif len(names) == 2 or axes.name == "3d":
        _scattered(axes, fronts, styles, names)
    else:
        _in_parallel(axes, fronts, styles, names)


def _checked(name: str, front: np.ndarray, objectives: int) -> np.ndarray:
    points = np.asarray(front, dtype=np.float64)
    if not points.size:
        return np.empty((0, objectives))
    if points.ndim != 2 or points.shape[1] != objectives:
        raise InputError(f"the front of {name!r} has shape {points.shape}; expected (points, {objectives})")
    return points[np.isfinite(points).all(axis=1)]


def _marks(style: Style, size: float = 4.5) -> dict[str, Any]:
    # Hollow, since good fronts lie on top of each other.
    return {
        "color": style.colour,
        "marker": style.marker,
        "markersize": size,
        "markeredgewidth": 0.8,
        "fillstyle": "none",
        "linestyle": "none",
    }


def _on_a_line(axes: Axes, fronts: Sequence[np.ndarray], styles: Sequence[Style], name: str) -> None:
    for row, (front, style) in enumerate(zip(fronts, styles, strict=True)):
        axes.plot(front[:, 0], np.full(len(front), row), **_marks(style, size=7))
    axes.set(yticks=[], ylim=(len(fronts) - 0.5, -0.5))
    set_number_axis(axes.xaxis, label(name, 40), 4)
    axes.grid(color=GRID_COLOUR, linewidth=0.5)


def _scattered(
    axes: Any, fronts: Sequence[np.ndarray], styles: Sequence[Style], names: Sequence[str]
) -> None:
    in_space = len(names) == 3
    for front, style in zip(fronts, styles, strict=True):
        if len(front):
            axes.plot(*front.T, **_marks(style))
    for letter, name in zip("xyz", names, strict=False):
        axis = getattr(axes, f"{letter}axis")
        set_number_axis(axis, label(name, 26 if in_space else 36), 3 if in_space else 5)
    if in_space:
        # Beside its axis, the third name would run into long tick labels.
        axes.set_zlabel("")
        axes.text2D(-0.05, 0.9, label(names[2], 36), transform=axes.transAxes, size=FONT_SIZE, **AS_TEXT)
        ticks = axes.zaxis.get_major_formatter().format_ticks(list(axes.get_zticks()))
        axes.tick_params(axis="z", pad=1.5 * max(map(len, ticks)) - 2)
        axes.xaxis.labelpad = axes.yaxis.labelpad = 8
        axes.view_init(elev=22, azim=40)
        axes.set_box_aspect(None, zoom=0.88)
    else:
        axes.grid(color=GRID_COLOUR, linewidth=0.5)


def _in_parallel(
    axes: Axes, fronts: Sequence[np.ndarray], styles: Sequence[Style], names: Sequence[str]
) -> None:
    every = np.concatenate(fronts)
    low, high = every.min(axis=0), every.max(axis=0)
    places = np.arange(len(names))
    for front, style in zip(fronts, styles, strict=True):
        heights = np.divide(front - low, high - low, out=np.full(front.shape, 0.5), where=high > low)
        paths = np.stack(np.broadcast_arrays(places, heights), axis=-1)
        axes.add_collection(LineCollection(list(paths), colors=style.colour, linewidths=0.6, alpha=0.4))
        axes.plot(*paths.reshape(-1, 2).T, **_marks(style, size=3))
    axes.vlines(places, 0, 1, color="#555555", linewidth=0.8)
    inches = axes.bbox.width / axes.figure.dpi / len(names)
    turn, room = (0, 0.1) if inches >= _NUMBER_INCHES else (90, 0.5)
    for place in range(len(names)):
        for y, value, side in ((1.03, high[place], "bottom"), (-0.03, low[place], "top")):
            axes.text(place, y, f"{value:.3g}", ha="center", va=side, size=FONT_SIZE - 1, rotation=turn)
    shape = (8, 1) if turn else (int(inches / _LETTER_INCHES), 3)
    axes.set_xticks(places, [label(name, *shape) for name in names], rotation=turn, **AS_TEXT)
    axes.set(yticks=[], xlim=(-0.5, len(names) - 0.5), ylim=(-room, 1 + room), frame_on=False)
    axes.tick_params(length=0, labelsize=FONT_SIZE)
