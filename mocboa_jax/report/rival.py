"""A study's median IGDs beside those of the rival that a suite records, such as a competition's winner."""

import statistics
from typing import NamedTuple

import numpy as np

from ..errors import counted
from ..problem.benchmark import Rival
from ..studies.outcome import COMPETITION_IGD, StudyOutcome
from .markup import Table
from .wording import listed, number

_LARGEST_RATIO = 10  # or one problem, with its median infinite or decades away, would decide the mean
_DIGITS = 4  # of a rival's recorded median
_SHORTFALL = 0.99  # a run ends up to a generation short of its budget


def ratio(median: float, rival: Rival) -> float:
    return min(max(median / rival.median_igd, 1 / _LARGEST_RATIO), _LARGEST_RATIO)


def wins(median: float, rival: Rival) -> bool:
    """Whether `median` is lower in the digits that are recorded. Runs that stall at one point tie."""
    return float(f"{median:.{_DIGITS}g}") < rival.median_igd


class _Runs(NamedTuple):
    """Those of one variant on one problem."""

    problem: str
    rival: Rival
    median: float
    total: int
    feasible: int
    has_other_budget: bool


class AgainstRival(NamedTuple):
    tables: tuple[Table, Table]  # by problem, and by variant
    cautions: list[str]


def against_rival(outcome: StudyOutcome) -> AgainstRival | None:
    """Set each variant beside the rival. None if no problem with a rival has a finished run."""
    variants = {variant.name: _runs_of(outcome, row) for row, variant in enumerate(outcome.variants)}
    if not (variants := {name: runs for name, runs in variants.items() if runs}):
        return None
    rivals = [one.rival for runs in variants.values() for one in runs]
    rival = listed(list(dict.fromkeys(one.name for one in rivals)), joint="or")
    by_problem = Table(
        "rival-problems",
        f"Median competition IGD, and its ratio to that of {rival}, held within {1 / _LARGEST_RATIO:g} and "
        f"{_LARGEST_RATIO}; lower is better. A run with no feasible point counts as infinite.",
        ["Variant", "Problem", "Median IGD", rival, "Ratio", "Feasible runs"],
        [[[name, *_problem_cells(one)] for one in runs] for name, runs in variants.items()],
        text_columns=(0, 1),
    )
    by_variant = Table(
        "rival",
        f"Against {rival}: the geometric mean of the ratios of median IGD, and the problems on which the "
        "median is lower. Neither is a test of significance.",
        ["Variant", "Geometric mean", "Problems won", "Feasible runs", "Problems with no feasible run"],
        [[[name, *_variant_cells(runs)] for name, runs in variants.items()]],
    )
    cautions = list(dict.fromkeys(one.note for one in rivals))
    if unlike := [name for name, runs in variants.items() if any(one.has_other_budget for one in runs)]:
        budget = listed(
            list(dict.fromkeys(counted(one.evaluations, "evaluation") for one in rivals)), joint="or"
        )
        cautions.append(
            f"{rival} had {budget} a run, and {listed(unlike)} did not, so the ratios are unfair."
        )
    return AgainstRival((by_problem, by_variant), cautions)


def _runs_of(outcome: StudyOutcome, row: int) -> list[_Runs]:
    runs, imported = [], outcome.imports.get(outcome.variants[row].name)
    for problem in outcome.problems:
        rival, done = problem.rival, problem.done[row]
        if not (rival and done.any()) or (scores := COMPETITION_IGD.of(problem)) is None:
            continue
        used = (imported.evaluations or rival.evaluations) if imported else problem.evaluations[row].max()
        is_other = not _SHORTFALL * rival.evaluations <= used <= rival.evaluations
        median = float(np.median(scores[row, done]))
        runs.append(_Runs(problem.name, rival, median, done.sum(), problem.feasible[row].sum(), is_other))
    return runs


def _problem_cells(runs: _Runs) -> list[str]:
    medians = map(number, (runs.median, runs.rival.median_igd))
    return [
        runs.problem,
        *medians,
        f"{ratio(runs.median, runs.rival):.2f}",
        f"{runs.feasible} of {runs.total}",
    ]


def _variant_cells(runs: list[_Runs]) -> list[str]:
    return [
        f"{statistics.geometric_mean(ratio(one.median, one.rival) for one in runs):.3f}",
        f"{sum(wins(one.median, one.rival) for one in runs)} of {len(runs)}",
        f"{sum(one.feasible for one in runs):,} of {sum(one.total for one in runs):,}",
        str(sum(not one.feasible for one in runs)),
    ]
