"""Scores that can be averaged over problems, and the interval of a gain."""

import dataclasses
import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy import stats

from ..indicators.scores import distance, relative_hv_of_each, shared_frame
from ..problem.benchmark import Frame

_DECIMALS = 12  # a smaller difference is rounding
_HIGHEST = 2.0  # in a drawn frame, which later runs may leave far behind; no one run may decide a race
_REACH = 1e4  # a distance tells runs apart from 1/_REACH to _REACH times the size of the front


def frame_around(read_sets: Callable[[], Iterable[np.ndarray]]) -> Frame | None:
    """A frame in which the best of these runs scores 1, or None if none has a point.

    Each array is (.., points, objectives), minimised and padded with NaN. The nadir is the upper quartile
    of the runs' own, since one wild candidate would otherwise squeeze all the others into a corner.
    """
    lows, highs = (
        np.vstack([extreme.reduce(f, axis=-2).reshape(-1, f.shape[-1]) for f in read_sets()])
        for extreme in (np.fmin, np.fmax)
    )
    found = np.isfinite(lows).all(axis=1)
    for share in (0.75, 1.0) if found.any() else ():
        frame = shared_frame([[lows[found].min(axis=0), np.quantile(highs[found], share, axis=0)]])
        if frame and (best := max(relative_hv_of_each(f, frame).max() for f in read_sets())):
            return dataclasses.replace(frame, best_known_hv=float(best))
    return None


def scores_in(frame: Frame | None, f: np.ndarray, is_drawn: bool) -> np.ndarray:
    """The score of each set in `f`. There is no frame until some run has a feasible point."""
    scores = relative_hv_of_each(f, frame) if frame else np.zeros(f.shape[:-2])
    return np.minimum(scores, _HIGHEST) if is_drawn else scores


def distance_scores(name: str, f: np.ndarray, front: np.ndarray) -> np.ndarray:
    """The score of each set in `f` by its distance d from `front`: log10(1 + _REACH size / d), from 0 to 8.

    Distances span decades, so only their logarithms give each problem the same weight in a mean. The 1
    keeps every feasible run above an infeasible one, whose d is infinite and whose score is 0.
    """
    size = float(np.linalg.norm(np.ptp(front, axis=0))) or 1.0
    distances = np.reshape([distance(name, f[run], front) for run in np.ndindex(f.shape[:-2])], f.shape[:-2])
    return np.log1p(_REACH / np.maximum(distances / size, 1 / _REACH)) / math.log(10)


def gain_interval(gains: np.ndarray, over_problems: bool, level: float) -> tuple[float, float, float]:
    """The mean of `gains`, (problems, seeds), and the ends of Student's interval around it.

    A seed gives every problem the same random numbers, so the units are seeds and never single runs.
    With `over_problems` the problems count as a sample too, as in a two-way model with random effects.
    """
    gains = gains.round(_DECIMALS)
    (problems, seeds), mean = gains.shape, float(gains.mean())
    by_problem, by_seed = gains.mean(axis=1), gains.mean(axis=0)
    variance, freedom = by_seed.var(ddof=1) / seeds, seeds - 1
    if over_problems:
        residuals = gains - by_problem[:, None] - by_seed + mean
        noise = (residuals**2).sum() / ((problems - 1) * (seeds - 1)) / gains.size  # in both variances
        variance = by_problem.var(ddof=1) / problems + max(variance - noise, 0)
        freedom = min(problems, seeds) - 1
    half = float(stats.t.ppf((1 + level) / 2, freedom)) * math.sqrt(variance)
    return mean, mean - half, mean + half
