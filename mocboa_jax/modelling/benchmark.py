"""What is known about a benchmark problem. It serves scoring; no algorithm ever sees it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Frame:
    """A fixed scale for hypervolume, with every objective written as one to minimise."""

    ideal: tuple[float, ...]
    nadir: tuple[float, ...]
    best_known_hv: float = 1.0


@dataclass(frozen=True)
class Benchmark:
    """The facts that a suite attaches to a problem as `problem.benchmark`."""

    family: str
    frame: Frame | None = None
    competition_nadir: tuple[float, ...] | None = None
    competition_budget: int | None = None
    scored: bool = True  # False leaves the problem out of means over a suite
    front: Callable[[int], np.ndarray] | None = None  # about n points of the true front
    optimum: float | None = None  # of a problem with one objective
    float32_limit: str | None = None  # why float32 cannot solve it
