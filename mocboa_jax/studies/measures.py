"""What a report can compare runs by."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError, unknown_name
from ..indicators.distances import DISTANCES
from .outcome import ProblemOutcome


class Measure(NamedTuple):
    field: str  # in CSV files
    words: str
    sign: int  # 1 if higher is better

    def of(self, problem: ProblemOutcome) -> np.ndarray | None:
        """Each run's value, or None if the problem has no such measure. NaN is a missing run."""
        if self is FEASIBLE:
            return np.where(problem.done, problem.feasible, np.nan)
        if self.field == "objective_value":
            return None if problem.best is None else -problem.signs[0] * problem.merit
        if problem.best is not None:
            return None
        if self.is_distance:
            return problem.distances.of(self.field) if problem.distances else None
        return getattr(problem, self.field)

    def history(self, problem: ProblemOutcome) -> np.ndarray | None:
        """The same at each tenth of the budget, where it is kept."""
        if self.is_distance:
            return problem.distances.of(self.field, history=True) if problem.distances else None
        return {"hypervolume": problem.history_hypervolume, "objective_value": problem.history_best}.get(
            self.field
        )

    @property
    def is_distance(self) -> bool:
        return self.field in DISTANCES

    @property
    def is_volume(self) -> bool:
        return self.field in ("hypervolume", "competition_hv")

    @property
    def test(self) -> str:
        return "Fisher's exact test" if self is FEASIBLE else "Wilcoxon's rank-sum test"


HYPERVOLUME = Measure("hypervolume", "hypervolume", 1)
FEASIBLE = Measure("feasible", "share of feasible runs", 1)
MEASURES = {
    "hypervolume": HYPERVOLUME,
    "igd": Measure("igd", "IGD", -1),
    "igd-plus": Measure("igd_plus", "IGD+", -1),
    "epsilon": Measure("epsilon", "additive epsilon", -1),
    "feasible": FEASIBLE,
    "competition-hv": Measure("competition_hv", "competition hypervolume", 1),
}
_ALIASES = {
    "hv": "hypervolume",
    "igd+": "igd-plus",
    "additive-epsilon": "epsilon",
    "feasible-share": "feasible",
}


def find_measure(name: str) -> Measure:
    key = str(name).lower().replace("_", "-")
    if (key := _ALIASES.get(key, key)) not in MEASURES:
        raise unknown_name("measure", name, MEASURES)
    return MEASURES[key]


def objective_value(problem: ProblemOutcome) -> Measure:
    return Measure("objective_value", "objective value", -int(problem.signs[0]))


def scores_by(measure: Measure, problem: ProblemOutcome) -> tuple[Measure, np.ndarray]:
    """With one objective there is no front to measure, and its best value takes the measure's place."""
    if problem.best is not None and measure is not FEASIBLE:
        measure = objective_value(problem)
    if (scores := measure.of(problem)) is None:
        raise InputError(f"{problem.name} has no {measure.words}; choose another measure")
    return measure, scores
