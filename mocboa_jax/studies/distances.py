"""The distances of one problem's runs from its reference front, worked out when they are asked for."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..core.kernel import HISTORY_POINTS
from ..indicators.distances import TRUE_FRONT_POINTS, distance, non_dominated, spread_out
from ..indicators.scores import shared_frame

# Given whether the history is wanted: where in (variants, seeds) some runs lie, and their feasible
# points, minimised and padded with NaN.
ReadSets = Callable[[bool], Iterable[tuple[Any, np.ndarray]]]


class Distances:
    def __init__(
        self, shape: tuple[int, ...], read_sets: ReadSets, read_true_front: Callable[[], np.ndarray] | None
    ) -> None:
        self._shape, self._read_sets, self._read_true_front = shape, read_sets, read_true_front
        self._known: dict[tuple[str, bool], np.ndarray] = {}

    @property
    def front_is_true(self) -> bool:
        return self._read_true_front is not None

    @functools.cached_property
    def front(self) -> np.ndarray:
        """The true front, or else the best points of all runs. It is minimised, and may be empty."""
        if self._read_true_front:
            return self._read_true_front()
        best = np.empty((0, 0))
        for _, sets in self._read_sets(False):
            points = sets[np.isfinite(sets).all(axis=-1)]
            best = np.vstack([best, points]) if len(best) else points
            best = best[non_dominated(best)]
        return spread_out(np.unique(best, axis=0), TRUE_FRONT_POINTS) if len(best) else best

    def of(self, name: str, history: bool = False) -> np.ndarray:
        """(variants, seeds), or with the tenths of the budget. Infinite for a run with no feasible point."""
        if (name, history) not in self._known:
            # Objectives with no known front come in any units, and the largest would decide alone.
            frame = None if self.front_is_true else shared_frame([self.front])
            span = np.subtract(frame.nadir, frame.ideal) if frame else 1.0
            front = self.front / span
            values = np.full((*self._shape, HISTORY_POINTS) if history else self._shape, np.nan)
            for target, sets in self._read_sets(history):
                runs = [
                    distance(name, sets[run] / span, front) if len(front) else np.inf
                    for run in np.ndindex(sets.shape[:-2])
                ]
                values[target] = np.reshape(runs, sets.shape[:-2])
            self._known[name, history] = values
        return self._known[name, history]
