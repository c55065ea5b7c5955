"""Summaries and rank tests, first of plain arrays and then of a whole study.

In an array of scores, higher is better. NaN is a missing run, and -inf a failed one, which ranks last.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..errors import InputError, counted
from .outcome import (
    FEASIBLE,
    HYPERVOLUME,
    Measure,
    ProblemOutcome,
    StudyOutcome,
    find_measure,
    find_variant,
    scores_by,
)

LEVEL = 0.05
_DIGITS = 12  # scores that agree this far differ by rounding alone, and tie
_FEW_RUNS = 8  # below this, the normal approximation finds differences that are not there
_MOST_EXACT_RUNS = 30
_MOST_EXACT_PROBLEMS = 50
_VALUES_AT_ONCE = 2**20

MAX_PAIR_TESTS = 10_000_000  # each holds about 100 bytes


class Summary(NamedTuple):
    """The statistics of one variant's runs. The deviation is the sample's, and needs two runs."""

    best: float
    worst: float
    mean: float
    median: float
    deviation: float


class PairTests(NamedTuple):
    """Row against column, (variants, variants). NaN on the diagonal and where either has no run."""

    p: np.ndarray
    p_holm: np.ndarray
    effect: np.ndarray  # Vargha and Delaney's A: the chance that the row's run is better, a tie counting half

    @property
    def beats(self) -> np.ndarray:
        """Where the row is significantly better than the column."""
        return (self.p_holm < LEVEL) & (self.effect > 0.5)

    def mark(self, row: int, column: int) -> str:
        """+ for better, - for worse, = for no significant difference, and nothing for no test."""
        if np.isnan(self.p[row, column]):
            return ""
        return "=" if self.p_holm[row, column] >= LEVEL else "+" if self.effect[row, column] > 0.5 else "-"


class SignedRankTests(NamedTuple):
    """Row against column over problems, (variants, variants)."""

    rank_sums: np.ndarray  # R+, of the problems on which the row is better; R- is its transpose
    tests: PairTests  # whose effect is R+ as a share of all ranks


class RankTest(NamedTuple):
    """Friedman's test over problems, and Nemenyi's critical difference."""

    mean_ranks: np.ndarray  # 1 is best
    p: float
    critical_difference: float

    @property
    def beats(self) -> np.ndarray:
        """Where the row is significantly ahead of the column."""
        lead = self.mean_ranks[None, :] - self.mean_ranks[:, None]
        return (lead > self.critical_difference) & (self.p < LEVEL)


def summarise(runs: np.ndarray) -> Summary:
    runs = runs[~np.isnan(runs)]
    if not len(runs):
        return Summary(*[math.nan] * 5)
    deviation = math.nan
    if len(runs) > 1 and np.isfinite(runs).all():
        deviation = float(np.std(runs - runs[0], ddof=1))  # shifted, so that equal runs give exactly 0
    return Summary(runs.max(), runs.min(), runs.mean(), float(np.median(runs)), deviation)


def rounded(scores: np.ndarray) -> np.ndarray:
    return np.array([float(f"{score:.{_DIGITS}g}") for score in scores.flat]).reshape(scores.shape)


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's step-down adjustment of a family of p-values."""
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum(1, np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)))
    return adjusted


def rank_sum_tests(scores: np.ndarray) -> PairTests:
    """Two-sided Wilcoxon rank-sum tests between all rows of `scores`, (variants, seeds).

    Holm's correction covers all pairs, so a variant picked after seeing the results is still tested fairly.
    The distribution is exact for samples of up to 30 runs without ties, and for any of fewer than 8 runs,
    where ties get no allowance. Otherwise it is normal, corrected for ties and continuity.
    """
    return _pair_tests(scores, _rank_sums)


def share_tests(scores: np.ndarray) -> PairTests:
    """Compare all rows of scores of 0 or 1 by Fisher's exact test, since nearly all their ranks tie."""
    return _pair_tests(scores, _shares)


def _shares(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    high = np.maximum(one.max(axis=1), other.max(axis=1))[:, None]
    n, m, a, b = one.shape[1], other.shape[1], (one == high).sum(axis=1), (other == high).sum(axis=1)
    p = [_fisher(int(first), n, int(second), m) for first, second in zip(a, b, strict=True)]
    return np.array([(n * m + a * m - b * n) / 2, p])


@functools.lru_cache(maxsize=4096)
def _fisher(a: int, n: int, b: int, m: int) -> float:
    return stats.fisher_exact([[a, n - a], [b, m - b]]).pvalue


def _pair_tests(scores: np.ndarray, test: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> PairTests:
    counts = (~np.isnan(scores)).sum(axis=1)
    ranks = np.sort(stats.rankdata(rounded(scores), nan_policy="omit").reshape(scores.shape))  # NaN last
    pairs = np.argwhere(np.triu(np.outer(counts, counts), 1))
    p, p_holm, effect = np.full((3, len(scores), len(scores)), np.nan)
    for sizes in np.unique(counts[pairs], axis=0):
        alike = pairs[(counts[pairs] == sizes).all(axis=1)]
        for batch in np.array_split(alike, math.ceil(len(alike) * sizes.sum() / _VALUES_AT_ONCE)):
            one, other = batch.T
            u, p[one, other] = test(ranks[one, : sizes[0]], ranks[other, : sizes[1]])
            effect[one, other] = u / sizes.prod()
    one, other = pairs.T
    p[other, one], effect[other, one] = p[one, other], 1 - effect[one, other]
    p_holm[one, other] = p_holm[other, one] = holm(p[one, other])
    return PairTests(p, p_holm, effect)


def _rank_sums(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """U and p, (2, pairs), for samples of shape (pairs, n) and (pairs, m)."""
    fewer, more = sorted((one.shape[1], other.shape[1]))
    ties = np.diff(np.sort(np.hstack([one, other]))) == 0
    exact = (fewer < _FEW_RUNS) | (~ties.any(axis=1) & (more <= _MOST_EXACT_RUNS))
    varied = ~ties.all(axis=1)
    results = np.tile([[fewer * more / 2], [1.0]], len(one))
    if varied.any():
        results[:, varied] = stats.mannwhitneyu(one[varied], other[varied], axis=1, method="asymptotic")
    if (chosen := varied & exact).any():
        smaller = np.minimum(results[0, chosen], fewer * more - results[0, chosen])
        results[1, chosen] = np.minimum(1, 2 * _u_distribution(fewer, more)[np.ceil(smaller).astype(int)])
    return results


def _u_distribution(fewer: int, more: int) -> np.ndarray:
    """Return P(U <= u) up to the middle u, for two samples of these sizes from one distribution.

    The counts of each U are the coefficients of the product of (1 - q^(more + i)) / (1 - q^i) over
    i = 1..fewer. That takes time in proportion to `more`, where SciPy's way takes its square.
    """
    counts = np.zeros(math.ceil(fewer * more / 2) + 1)
    counts[0] = 1
    for i in range(1, fewer + 1):
        counts[more + i :] -= counts[: -more - i].copy()
        for start in range(i):
            counts[start::i] = np.cumsum(counts[start::i])
    return np.cumsum(counts) / float(math.comb(fewer + more, fewer))


def seeds_needed(variants: int) -> int:
    """The fewest seeds at which one variant's runs, all above another's, are significantly better."""
    seeds = 1
    while 2 / math.comb(2 * seeds, seeds) * max(1, math.comb(variants, 2)) >= LEVEL:
        seeds += 1
    return seeds


def places(scores: np.ndarray) -> np.ndarray:
    """Each row of `scores`, (variants, seeds), ranked by its mean: 1 is best, and ties share.

    A failed run has no value to average, so the share of failures decides first.
    """
    has_runs, ranks = ~np.isnan(scores).all(axis=1), np.full(len(scores), np.nan)
    ranks[has_runs] = stats.rankdata(np.unique(-_standings(scores[has_runs]), axis=0, return_inverse=True)[1])
    return ranks


def _standings(scores: np.ndarray) -> np.ndarray:
    """For each row, which must have a run: the share of its runs that have a value, and their mean."""
    standings = np.zeros((len(scores), 2))
    for row, runs in enumerate(scores):
        finite = runs[np.isfinite(runs)]
        standings[row] = len(finite) / (~np.isnan(runs)).sum(), finite.mean() if len(finite) else 0
    return rounded(standings)


def signed_rank_tests(scores: Sequence[np.ndarray]) -> SignedRankTests:
    """Two-sided Wilcoxon signed-rank tests between all variants, given (variants, seeds) for each problem.

    They take the differences of the means, and drop those that are 0. As in `places`, the share of
    failures decides first: a difference in it is larger than any other. Holm's correction covers all pairs.
    The distribution is exact for up to 50 problems, tied ranks included, and beyond that normal.
    """
    shares, means = np.array([_standings(one) for one in scores]).T
    count = len(means)
    sums, (p, p_holm) = np.zeros((count, count)), np.full((2, count, count), np.nan)
    for row in range(count - 1):
        rest = slice(row + 1, None)
        lead = np.where(shares[row] > shares[rest], np.inf, -np.inf)
        lead = np.where(shares[row] == shares[rest], rounded(means[row] - means[rest]), lead)
        ranks = stats.rankdata(np.where(lead == 0, np.nan, abs(lead)), axis=1, nan_policy="omit")
        sums[row, rest], sums[rest, row] = (np.nansum(ranks * won, axis=1) for won in (lead > 0, lead < 0))
        smaller = np.minimum(sums[row, rest], sums[rest, row])
        p[row, rest] = p[rest, row] = list(map(_signed_rank_p, np.sort(ranks), smaller))
    pairs = np.triu_indices(count, 1)
    p_holm[pairs] = p_holm[pairs[::-1]] = holm(p[pairs])
    effect = np.divide(sums, sums + sums.T, out=np.full_like(sums, 0.5), where=sums + sums.T > 0)
    return SignedRankTests(sums, PairTests(p, p_holm, np.where(np.isnan(p), np.nan, effect)))


def _signed_rank_p(ranks: np.ndarray, smaller_sum: float) -> float:
    ranks = ranks[~np.isnan(ranks)]
    if len(ranks) > _MOST_EXACT_PROBLEMS:
        return math.erfc((ranks.sum() / 2 - smaller_sum) / math.sqrt((ranks**2).sum() / 2))
    below = _signed_rank_distribution(tuple((2 * ranks).astype(int).tolist()))
    return min(1.0, 2 * below[int(2 * smaller_sum)])


@functools.lru_cache(maxsize=1024)
def _signed_rank_distribution(doubled_ranks: tuple[int, ...]) -> np.ndarray:
    """Return P(2 R+ <= r) for each r, if each rank is as likely to have one sign as the other.

    SciPy's exact method knows no ties, and its permutations take seconds.
    """
    chances = np.zeros(sum(doubled_ranks) + 1)
    chances[0] = 1
    for rank in doubled_ranks:
        chances = (chances + np.roll(chances, rank)) / 2
    return np.cumsum(chances)


def friedman(places_by_problem: np.ndarray) -> RankTest:
    """Run Friedman's test on ranks of shape (problems, variants), or with two variants the sign test."""
    ranks = stats.rankdata(places_by_problem, axis=1)
    problems, variants = ranks.shape
    if problems < 2 or variants < 2:
        return RankTest(ranks.mean(axis=0), math.nan, math.nan)
    decided = int((ranks != ranks[:, :1]).any(axis=1).sum())
    if not decided:
        p = 1.0
    elif variants == 2:
        p = stats.binomtest(int((ranks[:, 0] == 1).sum()), decided).pvalue
    else:
        p = stats.friedmanchisquare(*ranks.T).pvalue
    q = stats.studentized_range.ppf(1 - LEVEL, variants, np.inf) / math.sqrt(2)
    return RankTest(ranks.mean(axis=0), float(p), q * math.sqrt(variants * (variants + 1) / (6 * problems)))


def performance_scores(tests: list[PairTests], variants: np.ndarray) -> np.ndarray:
    """The share of rivals that beat each of `variants`, averaged over problems; 0 is best. No correction."""
    if len(variants) < 2:
        return np.full(len(variants), np.nan)
    among = np.ix_(variants, variants)
    losses = [((test.p[among] < LEVEL) & (test.effect[among] < 0.5)).sum(axis=1) for test in tests]
    return np.mean(losses, axis=0) / (len(variants) - 1)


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
    def has_shared_frame(self) -> bool:
        """Whether its hypervolumes are in a frame around the runs themselves, and so only compare them."""
        return self.measure is HYPERVOLUME and not self.outcome.frame_is_fixed

    @property
    def is_approximate(self) -> bool:
        return self.outcome.approximated and self.measure.is_volume

    @property
    def has_own_reference(self) -> bool:
        """Whether its distances are from the runs' best points, for want of a true front."""
        known = self.outcome.distances
        return self.measure.is_distance and (not known or known.is_from_runs(self.measure.field))

    @property
    def shown_measure(self) -> str:
        words = "approximate " * self.is_approximate + self.measure.words
        return f"{words} against the best run" if self.has_shared_frame else words

    @property
    def digits(self) -> int:
        """The number of digits that tables show of a score."""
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
        """Each variant's mean over the problems. It is NaN if one of them has a single objective."""
        if any(problem.outcome.best is not None for problem in self.problems):
            return np.full(len(self.variants), np.nan)
        return np.mean([np.nanmean(p.outcome.hypervolume[self.variants], axis=1) for p in self.problems], 0)


class Comparison(NamedTuple):
    """A set of variants, ranked overall and, if there are several, in each family."""

    algorithm: str | None  # whose variants these are; None for all
    overall: Ranking
    families: list[Ranking]
    signed_ranks: SignedRankTests | None  # in the order of `overall`; None without two problems and variants


@dataclass(frozen=True, eq=False)
class StudyStatistics:
    outcome: StudyOutcome
    problems: list[ProblemStatistics]  # those with a finished run
    comparisons: list[Comparison]  # that of all variants first; none if no problem has been run by them all
    reference: int  # the variant that the marks compare with
    measure: Measure
    feasible_only: bool = False  # whether runs with no feasible point are left out of `problems`

    def names(self, variants: Sequence[int] | np.ndarray) -> list[str]:
        return [self.outcome.variants[variant].name for variant in variants]

    def reference_in(self, ranking: Ranking) -> int:
        """The variant that the others of `ranking` are marked against: the chosen one, or else its first."""
        return self.reference if self.reference in ranking.variants else int(ranking.variants[0])

    @property
    def variants(self) -> list[str]:
        return [variant.name for variant in self.outcome.variants]


def study_statistics(
    outcome: StudyOutcome, against: str | None = None, measure: str | None = None
) -> StudyStatistics:
    """Test and rank a study's variants. They are marked against `against`, or else the first in rank."""
    names = [variant.name for variant in outcome.variants]
    chosen = find_measure(outcome.measure if measure is None else measure)
    against = None if against is None else find_variant(against, names)
    if math.comb(len(names), 2) * len(outcome.problems) > MAX_PAIR_TESTS:
        raise InputError(
            f"a report takes at most {MAX_PAIR_TESTS:,} pairwise tests; "
            f"this study has {len(names):,} variants on {counted(len(outcome.problems), 'problem')}"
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
    comparisons = _comparisons(outcome, problems, present)
    first = comparisons[0].overall.variants[0] if comparisons else present[0]
    return StudyStatistics(
        outcome, problems, comparisons, int(first) if against is None else names.index(against), chosen
    )


def of_feasible_runs(study: StudyStatistics) -> StudyStatistics | None:
    """Compute each problem's statistics again without the infeasible runs, as PlatEMO does.

    Return None if that would change nothing. There are no rankings, since a variant may be left with no run.
    """
    outcomes = [problem.outcome for problem in study.problems]
    if study.measure is FEASIBLE or not any((one.done & ~one.feasible).any() for one in outcomes):
        return None
    problems = [_problem_statistics(one, study.measure, feasible_only=True) for one in outcomes]
    return replace(study, problems=problems, comparisons=[], feasible_only=True)


def by_family(problems: Sequence[ProblemStatistics]) -> dict[str, list[ProblemStatistics]]:
    families: dict[str, list[ProblemStatistics]] = {}
    for problem in problems:
        families.setdefault(problem.outcome.family, []).append(problem)
    return families


def _problem_statistics(
    problem: ProblemOutcome, measure: Measure, feasible_only: bool = False
) -> ProblemStatistics:
    measure, scores = scores_by(measure, problem)
    scores = np.where(problem.feasible, scores, np.nan) if feasible_only else scores
    merit = measure.sign * scores
    summaries = [summarise(runs) for runs in merit]
    if measure.sign < 0:
        summaries = [Summary(-s.best, -s.worst, -s.mean, -s.median, s.deviation) for s in summaries]
    runs = problem.done.sum(axis=1)
    share = np.divide(problem.feasible.sum(axis=1), runs, out=np.full(len(runs), np.nan), where=runs > 0)
    tests = share_tests(merit) if measure is FEASIBLE else rank_sum_tests(merit)
    return ProblemStatistics(problem, measure, scores, summaries, share, places(merit), tests)


def _comparisons(
    outcome: StudyOutcome, problems: list[ProblemStatistics], present: np.ndarray
) -> list[Comparison]:
    complete = [problem for problem in problems if not np.isnan(problem.places[present]).any()]
    ranked = [problem for problem in complete if problem.outcome.scored]
    if len(complete) == 1:  # no mean is taken, so it need not be fit for one
        ranked = complete
    if not ranked:
        return []
    groups: dict[str | None, list[int]] = {None: list(present)}
    for variant in present:
        groups.setdefault(outcome.variants[variant].algorithm, []).append(variant)
    return [
        _comparison(algorithm, ranked, variants)
        for algorithm, variants in groups.items()
        if algorithm is None or 1 < len(variants) < len(present)
    ]


def _comparison(algorithm: str | None, problems: list[ProblemStatistics], variants: list[int]) -> Comparison:
    overall, families = _ranking(None, problems, variants), by_family(problems)
    merits = [problem.measure.sign * problem.scores[overall.variants] for problem in problems]
    return Comparison(
        algorithm,
        overall,
        [_ranking(name, members, variants) for name, members in families.items() if len(families) > 1],
        signed_rank_tests(merits) if len(problems) > 1 and len(variants) > 1 else None,
    )


def _ranking(family: str | None, problems: list[ProblemStatistics], variants: list[int]) -> Ranking:
    test = friedman(np.array([problem.places[variants] for problem in problems]))
    order = np.argsort(test.mean_ranks, kind="stable")
    ordered = np.array(variants)[order]
    scores = performance_scores([problem.tests for problem in problems], ordered)
    return Ranking(family, problems, ordered, test._replace(mean_ranks=test.mean_ranks[order]), scores)
