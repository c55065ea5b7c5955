"""Between rounds, on the host: which points a front keeps, and where new ones start."""

from typing import NamedTuple

import moocore
import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

from ..indicators.scores import shared_frame, volume_below
from ..results.front import non_dominated_rows
from .weights import REFERENCE

_MOVED_SHARE = 0.15  # of a full front, from where it is crowded to where it has gaps


class Points(NamedTuple):
    """Feasible points, with every objective minimised."""

    x: np.ndarray
    f: np.ndarray

    def take(self, rows: np.ndarray) -> "Points":
        return Points(self.x[rows], self.f[rows])

    def front(self) -> "Points":
        """The distinct non-dominated points, by rising first objective."""
        return self.take(non_dominated_rows(self.f))


def starting_points(front: Points, count: int, is_movable: np.ndarray, turn: int) -> np.ndarray:
    """`count` points: the front's most useful, and others between neighbours that lie far apart."""
    if len(front.f) == 1:
        return np.repeat(front.x, count, axis=0)
    kept = _most_useful(front, count - int(_MOVED_SHARE * count * (turn > 0)), _far_reference(front.f))
    pairs, lengths = _shortest_tree(kept.f / ranges(kept.f))
    pieces = np.ones(len(pairs), int)
    for _ in range(count - len(kept.f)):
        pieces[np.argmax(lengths / pieces)] += 1
    between = [
        np.where(is_movable, a + share * (b - a), a if share <= 0.5 else b)
        for (a, b), number in zip(kept.x[pairs], pieces, strict=True)
        for share in np.arange(1, number) / number
    ]
    return np.array([*kept.x, *between])


def improved(best: Points, found: Points, count: int, guard: np.ndarray) -> Points:
    """Up to `count` points of both sets, with no less hypervolume than `best` at `guard` or far out."""
    pool = Points(*map(np.concatenate, zip(best, found, strict=True))).front()
    references = [_far_reference(pool.f), guard]
    floors = [volume_below(best.f, reference) for reference in references]
    for chooser in references:
        for offered in (pool, found.front()):
            chosen = _most_useful(offered, count, chooser)
            volumes = [volume_below(chosen.f, reference) for reference in references]
            if len(chosen.f) and all(np.greater_equal(volumes, floors)):
                return chosen
    return best


def ranges(f: np.ndarray) -> np.ndarray:
    """The range of each objective, which is never 0."""
    frame = shared_frame([f])
    assert frame is not None
    return np.subtract(frame.nadir, frame.ideal)


def _far_reference(f: np.ndarray) -> np.ndarray:
    return f.min(0) + REFERENCE * ranges(f)


def _most_useful(points: Points, count: int, reference: np.ndarray) -> Points:
    if len(points.f) <= count:
        return points
    rows, f = np.arange(len(points.f)), np.minimum(points.f - reference, 0) / ranges(points.f)
    if f.shape[1] <= 3:
        while len(rows) > count:
            rows = np.delete(rows, moocore.hv_contributions(f[rows], ref=np.zeros(f.shape[1])).argmin())
        return points.take(rows)
    # Exact contributions cost too much here: take how far the nearest rival is from dominating.
    leads = np.array([np.linalg.norm(np.maximum(f - one, 0), axis=1) for one in f])
    np.fill_diagonal(leads, np.inf)
    while len(rows) > count:
        rows = np.delete(rows, leads[np.ix_(rows, rows)].min(1).argmin())
    return points.take(rows)


def _shortest_tree(f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges that join all points at the least length, and their lengths."""
    tree = minimum_spanning_tree(squareform(pdist(f) + 1e-6)).tocoo()  # SciPy takes about 0 for no edge
    return np.column_stack([tree.row, tree.col]), tree.data
