"""A set of non-dominated points on the host, and the pick of one of them."""

import operator
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import moocore
import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, counted
from ..problem.evaluation import numbered
from .design import Legend, Point


@dataclass(frozen=True, eq=False)
class Front:
    """Non-dominated points, one row each, as `Result.front` and `Result.combined_front` return them.

    `front[row]` is one point, which prints as a design. It has its own `x`, `f`, `g` and `h`, the
    variables by name in `values`, and the names of its tight inequalities in `active`.

    Attributes:
        x: the variables, (points, variables).
        f: the objectives, in the problem's own signs.
        g, h: the inequalities and the equalities.
        violation: 0 for every point, unless the constraints were ignored.
        why_empty: the reason, if there is no point.

    Example:
        >>> front = mj.minimize("zdt1", "nsga2", seeds=2, evaluations=2000).combined_front()
        >>> point = front[front.f[:, 1].argmin()]  # the best in the second objective
        >>> list(point.values)[:3]
        ['x1', 'x2', 'x3']
    """

    x: np.ndarray
    f: np.ndarray
    violation: np.ndarray  # all 0, unless the constraints were ignored
    why_empty: str = ""
    _: KW_ONLY
    g: np.ndarray | None = None  # None in a result of format 1
    h: np.ndarray | None = None
    outputs: dict[str, np.ndarray] = field(default_factory=dict)  # each has a row for each point
    legend: Legend | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.f)

    def __getitem__(self, row: int) -> Point:
        """One point, which prints as a design."""
        row = operator.index(row)
        point = Point(self.x[row], self.f[row])
        point.legend = self.legend
        if self.g is not None and self.h is not None:
            point.g, point.h = self.g[row], self.h[row]
        return point

    def plot(self, *, ax: Any = None) -> Any:
        """A matplotlib figure of these points. With `ax`, it draws into those axes."""
        from .plots.fronts import plot_fronts

        names = self.legend.axis_names if self.legend else numbered("f", self.f.shape[1])
        return plot_fronts({counted(len(self), "point"): self.f}, names, "", ax)


def non_dominated_rows(f: np.ndarray) -> np.ndarray:
    """The distinct non-dominated rows of minimised `f`, by rising first objective."""
    order = np.lexsort(f.T[::-1])
    if len(f) < 2 or f.shape[1] == 1:
        return order[:1]
    return order[moocore.is_nondominated(f[order].astype(np.float64))]


def pick_compromise(front: Front, signs: np.ndarray, weights: ArrayLike | None) -> Point:
    """The least weighted Tchebycheff distance to the front's ideal, which reaches concave parts too."""
    try:
        weight = np.ones(len(signs)) if weights is None else np.array(weights, dtype=np.float64)
    except (TypeError, ValueError):
        weight = np.array(np.nan)
    if weight.shape != signs.shape or not (np.isfinite(weight).all() and weight.min() >= 0 and weight.any()):
        raise InputError(
            f"weights must be {len(signs)} numbers, none negative and not all 0; got {weights!r}"
        )
    if not len(front):
        raise InputError(f"there is no point to pick: {front.why_empty}")
    f = front.f * signs
    spans = np.ptp(f, axis=0)
    distances = weight * (f - f.min(axis=0)) / np.where(spans > 0, spans, 1)
    best = np.lexsort((distances.sum(axis=1), distances.max(axis=1)))[0]
    return front[best]
