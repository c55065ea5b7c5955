"""The statistics of a whole study: tests on each problem, and rankings over groups of problems."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError, unknown_name
from .measures import FEASIBLE, HYPERVOLUME, Measure, find_measure, scores_by
from .outcome import ProblemOutcome, StudyOutcome
from .statistics import (
    PairTests,
    RankTest,
    Summary,
    friedman,
    performance_scores,
    places,
    rank_sum_tests,
    share_tests,
    summarise,
)

MAX_PAIR_TESTS = 10_000_000  # each holds about 100 bytes


@dataclass(frozen=True, eq=False)
class ProblemStatistics:
    """One problem's statistics, by variant. Where a variant has no run they are NaN."""

    outcome: ProblemOutcome
    measure: Measure
    scores: np.ndarray  # (variants, seeds); infinite where an infeasible run has no value
    summaries: list[Summary]
    feasible_share: np.ndarray
    places: np.ndarray
    tests: PairTests

    @property
    def name(self) -> str:
        return self.outcome.name

    @property
    def only_compares(self) -> bool:
        """Whether its hypervolumes are in a frame of the runs' own making, and so are no grades."""
        return self.measure is HYPERVOLUME and not self.outcome.frame_is_fixed

    @property
    def is_approximate(self) -> bool:
        return self.outcome.approximated and self.measure.is_volume

    @property
    def has_own_reference(self) -> bool:
        """Whether its distances are from the runs' best points, for want of a true front."""
        return self.measure.is_distance and not (
            self.outcome.distances and self.outcome.distances.front_is_true
        )

    @property
    def shown_measure(self) -> str:
        words = "approximate " * self.is_approximate + self.measure.words
        return f"{words} against the best run" if self.only_compares else words

    @property
    def digits(self) -> int:
        """How many are worth showing."""
        return 6 if self.measure.field == "objective_value" else 4

    def winner(self, variants: np.ndarray) -> int | None:
        """The one of `variants` that is significantly better than each of the others, if there is one."""
        wins = self.tests.beats[np.ix_(variants, variants)].sum(axis=1)
        return int(variants[wins.argmax()]) if wins.max() == len(variants) - 1 > 0 else None


class Ranking(NamedTuple):
    """Some variants on some problems. Arrays follow `variants`, which is in order of mean rank."""

    family: str | None  # None for all problems
    problems: list[ProblemStatistics]
    variants: np.ndarray
    test: RankTest
    performance_scores: np.ndarray

    @property
    def beats(self) -> np.ndarray:
        """Where the row is significantly better than the column; on one problem, by the rank-sum tests."""
        if len(self.problems) > 1:
            return self.test.beats
        return self.problems[0].tests.beats[np.ix_(self.variants, self.variants)]

    @property
    def leaders(self) -> np.ndarray:
        return self.variants[self.test.mean_ranks == self.test.mean_ranks[0]]

    @property
    def feasible_share(self) -> np.ndarray:
        feasible = sum(problem.outcome.feasible[self.variants].sum(axis=1) for problem in self.problems)
        return np.divide(feasible, sum(p.outcome.done[self.variants].sum(axis=1) for p in self.problems))

    @property
    def has_fixed_scale(self) -> bool:
        """Whether a mean of hypervolumes over these problems says how good a variant is."""
        return all(p.measure is HYPERVOLUME and p.outcome.frame_is_fixed for p in self.problems)

    @property
    def mean_hypervolume(self) -> np.ndarray:
        """NaN if a problem has one objective, as its values share no scale with the others'."""
        if any(problem.outcome.best is not None for problem in self.problems):
            return np.full(len(self.variants), np.nan)
        return np.mean([np.nanmean(p.outcome.hypervolume[self.variants], axis=1) for p in self.problems], 0)


class Contest(NamedTuple):
    """A set of variants, ranked overall and, if there are several, in each family."""

    algorithm: str | None  # whose variants these are; None for all
    overall: Ranking
    families: list[Ranking]


@dataclass(frozen=True, eq=False)
class StudyStatistics:
    outcome: StudyOutcome
    problems: list[ProblemStatistics]  # those with a finished run
    contests: list[Contest]  # that of all variants first; none if no problem has been run by them all
    reference: int  # the variant that the marks compare with
    measure: Measure

    def names(self, variants: Sequence[int] | np.ndarray) -> list[str]:
        return [self.outcome.variants[variant].name for variant in variants]

    @property
    def variants(self) -> list[str]:
        return [variant.name for variant in self.outcome.variants]


def study_statistics(
    outcome: StudyOutcome, against: str | None = None, measure: str = "hypervolume"
) -> StudyStatistics:
    """`against` names the variant that the others are marked against; by default, the first in rank."""
    names, chosen = [variant.name for variant in outcome.variants], find_measure(measure)
    if against is not None and against not in names:
        raise unknown_name("variant", against, names)
    if math.comb(len(names), 2) * len(outcome.problems) > MAX_PAIR_TESTS:
        raise InputError(
            f"a report takes at most {MAX_PAIR_TESTS:,} pairwise tests; "
            f"this study has {len(names):,} variants on {len(outcome.problems):,} problems"
        )
    problems = [_problem_statistics(problem, chosen) for problem in outcome.problems if problem.done.any()]
    if not problems:
        causes = (f"{gap.problem} failed with {gap.error}" for gap in outcome.gaps if gap.error)
        raise InputError(
            f"the study has no finished run to report; {next(causes, 'run `mocboa study` first')}"
        )
    # A variant that has failed everywhere must not keep the others from being ranked.
    present = np.flatnonzero(np.any([problem.outcome.done.any(axis=1) for problem in problems], axis=0))
    if against is not None and names.index(against) not in present:
        raise InputError(f"{against!r} has no finished run to compare with")
    contests = _contests(outcome, problems, present)
    first = contests[0].overall.variants[0] if contests else present[0]
    return StudyStatistics(
        outcome, problems, contests, int(first) if against is None else names.index(against), chosen
    )


def by_family(problems: Sequence[ProblemStatistics]) -> dict[str, list[ProblemStatistics]]:
    families: dict[str, list[ProblemStatistics]] = {}
    for problem in problems:
        families.setdefault(problem.outcome.family, []).append(problem)
    return families


def _problem_statistics(problem: ProblemOutcome, measure: Measure) -> ProblemStatistics:
    measure, scores = scores_by(measure, problem)
    merit = measure.sign * scores
    summaries = [summarise(runs) for runs in merit]
    if measure.sign < 0:
        summaries = [Summary(-s.best, -s.worst, -s.mean, -s.median, s.deviation) for s in summaries]
    runs = problem.done.sum(axis=1)
    share = np.divide(problem.feasible.sum(axis=1), runs, out=np.full(len(runs), np.nan), where=runs > 0)
    tests = share_tests(merit) if measure is FEASIBLE else rank_sum_tests(merit)
    return ProblemStatistics(problem, measure, scores, summaries, share, places(merit), tests)


def _contests(outcome: StudyOutcome, problems: list[ProblemStatistics], present: np.ndarray) -> list[Contest]:
    complete = [problem for problem in problems if not np.isnan(problem.places[present]).any()]
    ranked = [problem for problem in complete if problem.outcome.scored]
    if len(complete) == 1:  # no mean is taken, so it need not be fit for one
        ranked = complete
    if not ranked:
        return []
    entrants: dict[str | None, list[int]] = {None: list(present)}
    for variant in present:
        entrants.setdefault(outcome.variants[variant].algorithm, []).append(variant)
    families = by_family(ranked)
    return [
        Contest(
            algorithm,
            _ranking(None, ranked, variants),
            [_ranking(name, members, variants) for name, members in families.items() if len(families) > 1],
        )
        for algorithm, variants in entrants.items()
        if algorithm is None or 1 < len(variants) < len(present)
    ]


def _ranking(family: str | None, problems: list[ProblemStatistics], variants: list[int]) -> Ranking:
    test = friedman(np.array([problem.places[variants] for problem in problems]))
    order = np.argsort(test.mean_ranks, kind="stable")
    ordered = np.array(variants)[order]
    scores = performance_scores([problem.tests for problem in problems], ordered)
    return Ranking(family, problems, ordered, test._replace(mean_ranks=test.mean_ranks[order]), scores)
