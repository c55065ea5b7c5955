"""Jacobians by one-sided differences, from points inside the box."""

from dataclasses import dataclass

import numpy as np

from ...modelling.black_box.problem import DIFFERENCE_STEP
from ...modelling.space import Space


@dataclass(frozen=True)
class Differences:
    """Fixed and integer variables get no probe and a slope of 0, as under autodiff."""

    space: Space
    dtype: str

    @property
    def columns(self) -> np.ndarray:
        """The variables that are probed: a Jacobian costs one evaluation for each."""
        return np.flatnonzero((self.space.upper > self.space.lower) & ~self.space.is_integer)

    def probes(self, x: np.ndarray) -> np.ndarray:
        """For (points, variables), the points to evaluate, (points * columns, variables)."""
        columns = self.columns
        probes = np.repeat(x[:, None, :], len(columns), axis=1)
        probes[:, np.arange(len(columns)), columns] = self._stepped(x)
        return probes.reshape(-1, x.shape[1])

    def jacobians(self, x: np.ndarray, at_x: np.ndarray, at_probes: np.ndarray) -> np.ndarray:
        """(points, constraints, variables), from the constraints at `x` and at its probes."""
        columns, (points, constraints) = self.columns, at_x.shape
        jacobians = np.zeros((points, constraints, x.shape[1]))
        with np.errstate(all="ignore"):  # a failed probe gives NaN, which the algorithm deals with
            rises = at_probes.reshape(points, len(columns), constraints) - at_x[:, None, :]
            runs = self._stepped(x) - x[:, columns]
            jacobians[:, :, columns] = (rises / runs[:, :, None]).swapaxes(1, 2)
        return jacobians

    def _stepped(self, x: np.ndarray) -> np.ndarray:
        columns = self.columns
        lower, upper, x = self.space.lower[columns], self.space.upper[columns], x[:, columns]
        # A smaller step would drown in the rounding of the values or of the variable itself.
        share = max(getattr(self.space, "difference_step", DIFFERENCE_STEP), np.finfo(self.dtype).eps ** 0.5)
        step = np.maximum(share * (upper - lower), 1e3 * np.spacing(np.abs(x)))
        forward = (x + step <= upper) | (upper - x >= x - lower)
        return np.clip(np.where(forward, x + step, x - step), lower, upper)
