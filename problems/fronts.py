"""Points spread over true fronts, and the fronts' hypervolumes."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from mocboa_jax import Frame
from mocboa_jax.errors import whole_number
from mocboa_jax.indicators.scores import relative_hv

MAX_POINTS = 100_000
REFERENCE = 1.1  # of the hypervolume, in a frame's scale
CURVE_SAMPLES = 400_001

# Two objectives, the first rising, as a parameter goes from 0 to 1. Parts of it may be dominated.
Curve = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def checked_points(points: int) -> int:
    return whole_number("the number of points on a front", points, 1, MAX_POINTS)


def sample_curve(curve: Curve) -> tuple[np.ndarray, np.ndarray]:
    """Dense non-dominated points of a curve, and the distance to each along it, gaps not counted."""
    first, second = curve(np.linspace(0, 1, CURVE_SAMPLES))
    kept = np.append(True, second[1:] < np.minimum.accumulate(second)[:-1])
    steps = np.append(0, np.hypot(np.diff(first), np.diff(second)))
    return np.column_stack([first[kept], second[kept]]), np.cumsum(steps[kept])


def along_curve(curve: Curve, shares: np.ndarray) -> np.ndarray:
    """The points at these shares of the length of a curve's non-dominated part."""
    dense, distance = sample_curve(curve)
    return dense[np.searchsorted(distance, shares * distance[-1])]


def curve_front(curve: Curve, points: int) -> np.ndarray:
    return along_curve(curve, np.linspace(0, 1, checked_points(points)))


def curve_frame(curve: Curve) -> Frame:
    dense, _ = sample_curve(curve)
    ideal, nadir = dense.min(axis=0), dense.max(axis=0)
    first, second = ((dense - ideal) / (nadir - ideal)).T
    area = np.sum(np.diff(first, append=REFERENCE) * (REFERENCE - second))
    return Frame(tuple(ideal.tolist()), tuple(nadir.tolist()), float(area) / REFERENCE**2)


def simplex_lattice(objectives: int, points: int) -> np.ndarray:
    """Das and Dennis's lattice on sum(f) = 1, of the size nearest to `points`."""

    def size(divisions: int) -> int:
        return math.comb(divisions + objectives - 1, divisions)

    points = checked_points(points)
    divisions = next(d for d in itertools.count(1) if size(d) * size(d + 1) >= points**2)
    slots = divisions + objectives - 1
    walls = np.array(list(itertools.combinations(range(slots), objectives - 1)))
    return (np.diff(walls, prepend=-1, append=slots) - 1) / divisions


def positions(axes: int, count: int) -> np.ndarray:
    """About `count` points of the unit cube, its corners among them: a grid up to two axes, then Halton's."""
    if axes <= 2:
        ticks = np.linspace(0, 1, round(count ** (1 / axes)))
        return np.stack(np.meshgrid(*[ticks] * axes), axis=-1).reshape(-1, axes)
    from scipy.stats.qmc import Halton  # too slow an import for everyone who lists the suites

    steps = np.tri(axes)
    return np.vstack([steps, 1 - steps, np.eye(axes), Halton(axes, scramble=False).random(count)])


def farthest_first(dense: np.ndarray, points: int) -> np.ndarray:
    """`points` rows of `dense`, each the farthest from those before it; all of them if there are fewer."""
    if points >= len(dense):
        return dense.copy()
    scaled = dense / np.ptp(dense, axis=0)
    rows, gaps = [int(dense[:, 0].argmin())], np.full(len(dense), np.inf)
    while len(rows) < points:
        gaps = np.minimum(gaps, ((scaled - scaled[rows[-1]]) ** 2).sum(axis=1))
        rows.append(int(gaps.argmax()))
    return dense[rows][np.lexsort(dense[rows].T[::-1])]


def frame_of(dense: np.ndarray) -> Frame:
    """The frame that a dense front spans, with that front's hypervolume."""
    frame = Frame(tuple(dense.min(axis=0).tolist()), tuple(dense.max(axis=0).tolist()))
    return Frame(frame.ideal, frame.nadir, relative_hv(dense, frame))
