"""What is known about a benchmark problem. It serves scoring; no algorithm ever sees it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


@dataclass(frozen=True)
class Frame:
    """A fixed scale for hypervolume, with every objective written as one to minimise.

    Args:
        ideal: the best value of each objective, which is scaled to 0.
        nadir: the worst value of each objective on the front, which is scaled to 1.
        best_known_hv: the hypervolume that scores 1.

    Example:
        >>> frame = mj.Frame(ideal=(0, 0), nadir=(1, 1))
        >>> problem = mj.Problem(lambda x: [x[0], 1 - x[0]], [0], [1], benchmark=mj.Benchmark("mine", frame))
        >>> problem.benchmark.frame.nadir
        (1, 1)
    """

    ideal: tuple[float, ...]
    nadir: tuple[float, ...]
    best_known_hv: float = 1.0


def stored_frame(fields: Mapping[str, Any]) -> Frame:
    return Frame(tuple(fields["ideal"]), tuple(fields["nadir"]), fields["best_known_hv"])


class Rival(NamedTuple):
    """Another algorithm's result on a problem, which reports show beside a study's."""

    name: str
    median_igd: float  # of `competition_igd`, to four digits
    evaluations: int
    note: str  # a sentence on where the figure comes from


@dataclass(frozen=True)
class Benchmark:
    """The facts that a suite attaches to a problem as `problem.benchmark`.

    Args:
        family: the name of the group in which reports list the problem.
        frame: the fixed scale of its hypervolume.
        competition_nadir, competition_budget: the nadir and the evaluations of published tables.
        scored: False leaves the problem out of means over a suite.
        front: a function from n to about n points of the true front.
        optimum: the best value of a problem with one objective.
        float32_limit: why float32 cannot solve the problem, if it cannot.
        competition_front: a function that returns the sample of the front from which a competition
            measures IGD.
        competition_rival: the `name` and `median_igd` of that competition's winner.

    Example:
        >>> facts = mj.get_problem("rwmop1").benchmark
        >>> facts.family, facts.competition_budget
        ('mechanical', 20000)
    """

    family: str
    frame: Frame | None = None
    competition_nadir: tuple[float, ...] | None = None
    competition_budget: int | None = None
    scored: bool = True  # False leaves the problem out of means over a suite
    front: Callable[[int], np.ndarray] | None = None  # about n points of the true front
    optimum: float | None = None  # of a problem with one objective
    float32_limit: str | None = None  # why float32 cannot solve it
    competition_front: Callable[[], np.ndarray] | None = None
    competition_rival: Rival | None = None
