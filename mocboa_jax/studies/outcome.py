"""What `load_study` returns: a study's scores as NumPy arrays, and the measures that compare them."""

import functools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..core.kernel import HISTORY_POINTS
from ..errors import InputError, some, unknown_name
from ..indicators.scores import (
    DISTANCES,
    TRUE_FRONT_POINTS,
    distance,
    farthest_points,
    non_dominated,
    shared_frame,
)
from ..problem.benchmark import Frame, Rival

# Given whether the history is wanted: where in (variants, seeds) some runs lie, and their feasible
# points, minimised and padded with NaN.
ReadSets = Callable[[bool], Iterable[tuple[Any, np.ndarray]]]


class Distances:
    """The distances of one problem's runs from its reference front, computed when they are asked for."""

    def __init__(
        self,
        shape: tuple[int, ...],
        read_sets: ReadSets,
        read_true_front: Callable[[], np.ndarray] | None,
        read_competition_front: Callable[[], np.ndarray] | None = None,
    ) -> None:
        self._read_competition_front = read_competition_front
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
        return farthest_points(np.unique(best, axis=0), TRUE_FRONT_POINTS) if len(best) else best

    def has(self, name: str) -> bool:
        return name != COMPETITION_IGD.field or self._read_competition_front is not None

    def is_from_runs(self, name: str) -> bool:
        """Whether this distance is from the runs' best points, for want of a known front."""
        return name != COMPETITION_IGD.field and not self.front_is_true

    def reference(self, name: str) -> np.ndarray:
        """The front from which this distance is measured."""
        if name != COMPETITION_IGD.field:
            return self.front
        if not self._read_competition_front:
            raise InputError(f"this problem has no {COMPETITION_IGD.words}")
        return self._read_competition_front()

    def of(self, name: str, history: bool = False) -> np.ndarray:
        """Return each run's distance, (variants, seeds), or with `history` that at each tenth of its budget.

        It is infinite for a run with no feasible point.
        """
        if (name, history) not in self._known:
            # Objectives with no known front come in any units, and the largest would decide alone.
            frame = shared_frame([self.front]) if self.is_from_runs(name) else None
            span = np.subtract(frame.nadir, frame.ideal) if frame else 1.0
            front = self.reference(name) / span
            values = np.full((*self._shape, HISTORY_POINTS) if history else self._shape, np.nan)
            for target, sets in self._read_sets(history):
                runs = [
                    distance(name, sets[run] / span, front) if len(front) else np.inf
                    for run in np.ndindex(sets.shape[:-2])
                ]
                values[target] = np.reshape(runs, sets.shape[:-2])
            self._known[name, history] = values
        return self._known[name, history]


@dataclass(frozen=True)
class Variant:
    """One column of a study's tables: an algorithm with a relation, at one point of its grid."""

    name: str  # unique: "sdr", "nsga2", "mocboa-plus/sdr", "epsilon[epsilon=0.01]"
    algorithm: str  # its label in the study file, which by default is its name
    relation: str | None  # None for an algorithm that uses none
    point: Mapping[str, Any] = field(default_factory=dict)  # {setting: value}, in the grid's order
    ignores_constraints: bool = False
    imported: bool = False  # run by another tool


@dataclass(frozen=True)
class Imported:
    """Where an imported variant's runs came from."""

    source: str
    note: str | None  # how they were made, in the words of the study file
    evaluations: int | None  # of a run, if the study file states it
    reading: list[str]  # what the reader skipped or assumed
    warnings: list[str]  # what the files hold that was not used


class ImportedFacts(NamedTuple):
    """What is known of one imported variant's runs on one problem."""

    names: tuple[str, ...]  # of its runs, in the order of the arrays' columns
    afresh: bool  # whether its variables were given, and evaluated here
    most_points: int  # in one run's front
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Gap:
    """Runs that the study asks for and its folder does not hold."""

    problem: str
    variants: tuple[str, ...]
    seeds: tuple[int, ...]
    error: str | None = None  # why they failed; None if they have not been run yet

    @property
    def runs(self) -> int:
        return len(self.variants) * len(self.seeds)


def find_variant(name: str, names: Sequence[str]) -> str:
    """The variant of this name, or the only one whose name goes on with a relation or a point of a grid."""
    if name in names:
        return name
    longer = [one for one in names if one.startswith((f"{name}/", f"{name}["))]
    if len(longer) > 1:
        raise InputError(f"{name!r} stands for {len(longer):,} variants; name one of {some(longer)}")
    if not longer:
        raise unknown_name("variant", name, names)
    return longer[0]


class RunFront(NamedTuple):
    """The points that one run returned, without padding."""

    x: np.ndarray
    f: np.ndarray  # in the user's signs
    violation: np.ndarray  # the true one; above 0 only where constraints were ignored


@dataclass(frozen=True, eq=False)
class ProblemOutcome:
    """One problem's runs. Arrays are (variants, seeds), in the order of the study's variants.

    Where `done` is false, floats are NaN, counts 0 and `feasible` false. A run that is done but
    infeasible has a hypervolume of 0. Only truly feasible points count, except in `unchecked_*`.
    An imported variant's runs fill its row from the left, and widen the arrays if they outnumber the seeds.
    """

    name: str  # unique: "rwmop1", "zdt1[shift=true]"
    family: str
    scored: bool  # False leaves it out of means and ranks over problems
    objective_names: tuple[str, ...]
    signs: tuple[float, ...]  # 1 to minimise, -1 to maximise
    variants: tuple[str, ...]
    seeds: tuple[int, ...]
    frame: Frame | None  # of `hypervolume`; None if there is no fixed one and no feasible point
    frame_is_fixed: bool  # False: one frame around all of this problem's runs
    done: np.ndarray
    feasible: np.ndarray  # the run returned at least one truly feasible point
    evaluations: np.ndarray
    hypervolume: np.ndarray
    history_evaluations: np.ndarray  # (variants, seeds, 10)
    history_hypervolume: np.ndarray  # (variants, seeds, 10)
    read_front: Callable[[int, int], RunFront] = field(repr=False)  # by the two array indices
    competition_hv: np.ndarray | None = None  # where the problem has the competition's nadir
    # With one objective: its best value in the user's sign, NaN where nothing is feasible.
    best: np.ndarray | None = None
    history_best: np.ndarray | None = None  # (variants, seeds, 10)
    # Where a variant ignores constraints: scores of all returned points, as if they were feasible.
    unchecked_hypervolume: np.ndarray | None = None
    unchecked_competition_hv: np.ndarray | None = None
    feasible_points: np.ndarray | None = None  # the share of those points that truly are
    variables: int | None = None
    approximated: bool = False  # some run has too many points for an exact hypervolume
    imported: Mapping[str, ImportedFacts] = field(default_factory=dict)  # by the variant
    distances: Distances | None = field(default=None, repr=False)
    rival: Rival | None = None

    @property
    def merit(self) -> np.ndarray:
        """What runs are ranked by, higher first: hypervolume, or the one objective (-inf if infeasible)."""
        if self.best is None:
            return self.hypervolume
        return np.where(self.done & ~self.feasible, -np.inf, -self.signs[0] * self.best)

    def front(self, variant: str, seed: int) -> RunFront:
        """One run's points, read from the study's folder. Imported runs count from 0."""
        variant = find_variant(variant, self.variants)
        seeds = range(len(self.imported[variant].names)) if variant in self.imported else self.seeds
        if seed not in seeds:
            raise unknown_name("seed", seed, map(str, seeds))
        place = self.variants.index(variant), seeds.index(seed)
        if not self.done[place]:
            raise InputError(f"{self.name} has no finished run of {variant} with seed {seed}")
        return self.read_front(*place)


@dataclass(frozen=True, eq=False)
class StudyOutcome:
    """A study as its folder holds it, finished or not."""

    title: str
    settings: Mapping[str, Any]  # JSON: population, evaluations or iterations, constraints, ..
    versions: Mapping[str, str]  # of the packages and the device that computed it
    variants: tuple[Variant, ...]
    problems: tuple[ProblemOutcome, ...]
    gaps: tuple[Gap, ...] = ()
    methods: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # each variant's settings
    imports: Mapping[str, Imported] = field(default_factory=dict)
    measure: str = "hypervolume"  # that its report compares runs by, unless it is given another

    @property
    def full_runs(self) -> np.ndarray:
        """The runs that each variant should have on a problem: the seeds, or the most that it imported."""
        most = np.max([problem.done.sum(axis=1) for problem in self.problems], axis=0)
        return np.where([variant.imported for variant in self.variants], most, len(self.problems[0].seeds))

    @property
    def import_warnings(self) -> list[str]:
        """What imported variants lack, and what checking them has found."""
        found: dict[tuple[str, str], dict[str, list[str]]] = {}
        for variant, full in zip(self.variants, self.full_runs, strict=True):
            for problem in self.problems if variant.imported else ():
                facts = problem.imported.get(variant.name)
                warnings = list(facts.warnings) if facts else ["its files have no run under this name"]
                if facts and len(facts.names) < full:
                    warnings.append(f"its files have only {len(facts.names):,} of {full:,} runs")
                for warning in warnings:
                    kind = found.setdefault((variant.name, re.sub(r"\d[\d,]*( points?)?", "", warning)), {})
                    kind.setdefault(warning, []).append(problem.name)
        lines = [f"{name}: {warning}" for name, one in self.imports.items() for warning in one.warnings]
        for (name, _), kind in found.items():  # one line for warnings that differ only in their counts
            (warning, problems), *others = kind.items()
            rest = [problem for _, more in others for problem in more]
            likewise = f" (with other counts, also on {some(rest)})" if rest else ""
            lines.append(f"{name} on {some(problems)}: {warning}{likewise}")
        return lines

    def problem(self, name: str) -> ProblemOutcome:
        """The outcome on the problem of this name."""
        for problem in self.problems:
            if problem.name == name:
                return problem
        raise unknown_name("problem", name, (problem.name for problem in self.problems))


class Measure(NamedTuple):
    """What a report can compare runs by."""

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
            return self._distances(problem, history=False)
        return getattr(problem, self.field)

    def history(self, problem: ProblemOutcome) -> np.ndarray | None:
        """Each run's value at each tenth of the budget, or None if that is not kept."""
        if self.is_distance:
            return self._distances(problem, history=True)
        return {"hypervolume": problem.history_hypervolume, "objective_value": problem.history_best}.get(
            self.field
        )

    def _distances(self, problem: ProblemOutcome, history: bool) -> np.ndarray | None:
        known = problem.distances
        return known.of(self.field, history) if known and known.has(self.field) else None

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
COMPETITION_IGD = Measure("competition_igd", "competition IGD", -1)
MEASURES = {
    "hypervolume": HYPERVOLUME,
    "igd": Measure("igd", "IGD", -1),
    "igd-plus": Measure("igd_plus", "IGD+", -1),
    "epsilon": Measure("epsilon", "additive epsilon", -1),
    "feasible": FEASIBLE,
    "competition-hv": Measure("competition_hv", "competition hypervolume", 1),
    "competition-igd": COMPETITION_IGD,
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
    """Return the measure that applies and each run's score. With one objective, that is its best value."""
    if problem.best is not None and measure is not FEASIBLE:
        measure = objective_value(problem)
    if (scores := measure.of(problem)) is None:
        raise InputError(f"{problem.name} has no {measure.words}; choose another measure")
    return measure, scores
