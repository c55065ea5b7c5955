"""Hypervolumes and distances of finished runs, in NumPy and moocore.

Every `f` holds feasible points with each objective written as one to minimise. It may hold
dominated rows, and a row with a NaN or an infinity is padding. The volume of a large set of
many objectives is approximated, unless `exact` is true.
"""

import math
from collections.abc import Callable, Iterable

import moocore
import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..problem.benchmark import Frame

_MARGIN = 1.1  # both scores put the reference point a tenth of the range beyond the nadir
_MAX_OBJECTIVES = 31  # moocore's limit
_VALUES_AT_ONCE = 2**17

# The most non-dominated points whose volume is exact, by the number of objectives. The cost grows
# as n^(M-2), and at these sizes it overtakes that of the approximation.
_EXACT_POINTS = {5: 5_000, 6: 300, 7: 100, 8: 50, 9: 30, 10: 25}
_EXACT_POINTS_BEYOND = 12
APPROXIMATION_SAMPLES = 2**16
# The most points that moocore takes about a second for, which one can wait for in a few sets.
_QUICK_POINTS = {5: 10_000, 6: 800, 7: 200, 8: 100, 9: 60, 10: 40, 11: 30, 12: 28, 13: 22, 14: 20, 15: 20}
_QUICK_SETS = 10  # of that size

TRUE_FRONT_POINTS = 1_000
COMPETITION_POINTS = 100


def _competition_igd(points: np.ndarray, ref: np.ndarray) -> float:
    """The score of CEC 2024-2026. Dominated or further points would lower an IGD, so they are dropped."""
    return moocore.igd(farthest_points(moocore.filter_dominated(points), COMPETITION_POINTS), ref=ref)


DISTANCES: dict[str, Callable[..., float]] = {
    "igd": moocore.igd,
    "igd_plus": moocore.igd_plus,
    "epsilon": moocore.epsilon_additive,
    "competition_igd": _competition_igd,
}


def relative_hv(f: ArrayLike, frame: Frame, exact: bool = False) -> float:
    """Hypervolume of `f`, (n, M), in a fixed frame, as a share of the best that is known."""
    return float(relative_hv_of_each(_as_points(f, len(frame.ideal)), frame, exact))


def relative_hv_of_each(f: ArrayLike, frame: Frame, exact: bool = False) -> np.ndarray:
    """`relative_hv` of each set in `f`, (..., n, M), as an array of shape (...)."""
    f = np.asarray(f)
    ideal, objectives = np.array(frame.ideal, dtype=np.float64), len(frame.ideal)
    if f.ndim < 2 or f.shape[-1] != objectives:
        raise InputError(f"the frame has {objectives} objectives, but f has shape {f.shape}")
    span = np.subtract(frame.nadir, ideal)
    if not (span > 0).all():
        raise InputError(f"a frame's nadir must lie above its ideal, got {frame.nadir} and {frame.ideal}")
    sets = f.reshape(math.prod(f.shape[:-2]), *f.shape[-2:])
    volumes = np.zeros(len(sets))
    step = max(1, _VALUES_AT_ONCE // max(1, math.prod(f.shape[-2:])))
    for start in range(0, len(sets), step):
        with np.errstate(over="ignore"):
            scaled = (sets[start : start + step] - ideal) / (_MARGIN * span)
        volumes[start : start + step] = _unit_volumes(scaled, exact)
    return (volumes / frame.best_known_hv).reshape(f.shape[:-2])


def competition_hv(f: ArrayLike, nadir: ArrayLike) -> float:
    """The CEC 2021 competition's score of `f`, (n, M). Its scale moves with the set (docs/scores.md).

    Args:
        f: the objectives of feasible points, one row each.
        nadir: the problem's `benchmark.competition_nadir`.

    Example:
        >>> from mocboa_jax.indicators.scores import competition_hv
        >>> round(competition_hv([[0.55, 0.55]], nadir=[1, 1]), 6)
        0.25
    """
    nadir = np.asarray(nadir, dtype=np.float64)
    points = _finite_rows(_as_points(f, nadir.size))
    low = points.min(axis=0, initial=0.0)
    span = _MARGIN * (nadir - low)
    if (span < 0).any():  # a negative scale reverses an objective, and dominated points would count
        points = moocore.filter_dominated(points) if len(points) > 1 else points
    with np.errstate(all="ignore"):  # a scale of zero leaves no finite point
        return _unit_volume((points - low) / span)


def volume_below(f: ArrayLike, reference: ArrayLike, exact: bool = False) -> float:
    """The plain hypervolume of `f`, (n, M), for a set of any size."""
    reference = np.asarray(reference, dtype=np.float64)
    points = _finite_rows(_as_points(f, reference.size))
    points = points[(points < reference).all(axis=1)]
    if not len(points):
        return 0.0
    low = points.min(axis=0)
    return _unit_volume((points - low) / (reference - low), exact) * math.prod((reference - low).tolist())


def shared_frame(fronts: Iterable[ArrayLike]) -> Frame | None:
    """One frame around all the points of `fronts`, each (..., n, M); None if there is no point."""
    lows, highs = [], []
    for front in map(np.asarray, fronts):
        points = _finite_rows(front.reshape(-1, front.shape[-1])) if front.size else front
        if points.size:
            lows.append([column.min() for column in points.T])
            highs.append([column.max() for column in points.T])
    if not lows:
        return None
    if len(counts := sorted({len(low) for low in lows})) > 1:
        raise InputError(f"fronts with {counts[0]} and {counts[-1]} objectives cannot share a frame")
    ideal, nadir = np.min(lows, axis=0).astype(np.float64), np.max(highs, axis=0).astype(np.float64)
    # A range that is only rounding noise must not decide a score, so it is widened as a zero is.
    constant = nadir - ideal <= 16 * np.spacing(np.abs(ideal))
    nadir = np.where(constant, ideal + np.maximum(np.abs(ideal), 1), nadir)
    return Frame(tuple(ideal.tolist()), tuple(nadir.tolist()))


def against_best(volumes: ArrayLike, rivals: np.ndarray) -> np.ndarray:
    """Express `volumes` relative to the best of `rivals`: 0 is as good as that, and -1 is no volume."""
    return np.divide(volumes, np.nanmax(rivals) or 1) - 1


def is_exact(points: int, objectives: int) -> bool:
    """Whether the volume of this many non-dominated points is computed exactly."""
    return objectives <= 4 or points <= _EXACT_POINTS.get(objectives, _EXACT_POINTS_BEYOND)


def most_quick_points(objectives: int) -> float:
    """Return the most non-dominated points whose exact volume takes about a second."""
    return math.inf if objectives <= 4 else _QUICK_POINTS.get(objectives, _EXACT_POINTS_BEYOND)


def are_quick(shapes: Iterable[tuple[int, ...]]) -> bool:
    """Whether the exact volumes of non-dominated sets of these shapes take about ten seconds at most."""
    shares = [shape[0] / most_quick_points(shape[1]) for shape in shapes if not is_exact(*shape)]
    return max(shares, default=0) <= 1 and sum(share**4 for share in shares) <= _QUICK_SETS


def _as_points(f: ArrayLike, objectives: int) -> np.ndarray:
    points = np.asarray(f, dtype=np.float64)
    if points.shape == (0,):
        return points.reshape(0, objectives)
    if points.ndim != 2 or points.shape[1] != objectives:
        raise InputError(f"expected f of shape (points, {objectives}), got shape {points.shape}")
    return points


def _finite_rows(points: np.ndarray) -> np.ndarray:
    finite = np.isfinite(points)
    return points if finite.all() else points[finite.all(axis=1)]


def _unit_volumes(sets: np.ndarray, exact: bool) -> np.ndarray:
    """The volume that each of `sets`, (k, n, M), dominates below (1, .., 1)."""
    if sets.shape[-1] > 2:
        return np.array([_unit_volume(points, exact) for points in sets])
    first, last = 1 - sets[..., 0], 1 - sets[..., -1]
    inside = (first > 0) & (last > 0) & (first < np.inf) & (last < np.inf)
    widths, heights = np.where(inside, first, 0), np.where(inside, last, 0)
    if sets.shape[-1] == 1:
        return widths.max(axis=1, initial=0)
    order = np.arange(len(sets))[:, None], np.argsort(-widths, axis=1)
    tallest = np.maximum.accumulate(heights[order], axis=1)
    tallest[:, 1:] -= tallest[:, :-1].copy()
    return (widths[order] * tallest).sum(axis=1)


def _unit_volume(points: np.ndarray, exact: bool = False) -> float:
    objectives = points.shape[1]
    if objectives > _MAX_OBJECTIVES:
        raise InputError(f"hypervolume takes at most {_MAX_OBJECTIVES} objectives, got {objectives}")
    points = points[((points < 1) & (points > -np.inf)).all(axis=1)]
    if not len(points):
        return 0.0
    if objectives == 1:
        return float(1 - points.min())
    reference = np.ones(objectives)
    if not is_exact(len(points), objectives):
        points = moocore.filter_dominated(points)
    if exact or is_exact(len(points), objectives):
        return float(moocore.hypervolume(points, ref=reference))
    return float(moocore.hv_approx(points, ref=reference, nsamples=APPROXIMATION_SAMPLES))


def distance(name: str, f: np.ndarray, reference_front: np.ndarray) -> float:
    """Compute the indicator `name` of the rows of `f` that are not padding. With none, it is infinite."""
    points = f[np.isfinite(f).all(axis=1)]
    return float(DISTANCES[name](points, ref=reference_front)) if len(points) else np.inf


def non_dominated(f: np.ndarray) -> np.ndarray:
    """A mask of the rows of finite `f` that no other dominates. Equal rows all stay."""
    if len(f) < 2 or f.shape[1] == 1:
        return (f == f.min(axis=0, initial=np.inf)).all(axis=1)
    return moocore.is_nondominated(f, keep_weakly=True)


def farthest_points(f: np.ndarray, most: int) -> np.ndarray:
    """Choose at most `most` evenly spread rows, each the farthest from those chosen before it."""
    if len(f) <= most:
        return f
    scaled = (f / np.where(np.ptp(f, axis=0) > 0, np.ptp(f, axis=0), 1)).T.copy()
    gaps, kept = np.full(len(f), np.inf), [int(f[:, 0].argmin())]
    while len(kept) < most:
        np.minimum(gaps, ((scaled - scaled[:, kept[-1], None]) ** 2).sum(axis=0), out=gaps)
        kept.append(int(gaps.argmax()))
    return f[np.unique(kept)]
