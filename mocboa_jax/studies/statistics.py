"""Summaries and rank tests on plain arrays.

Higher is better throughout. NaN is a run that is missing, and -inf one that failed: it ranks last.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

LEVEL = 0.05
_DIGITS = 12  # scores that agree this far differ by rounding alone, and tie
_FEW_RUNS = 8  # below this, the normal approximation finds differences that are not there
_MOST_EXACT_RUNS = 30
_VALUES_AT_ONCE = 2**20


class Summary(NamedTuple):
    """Of one variant's runs. The deviation is the sample's, and needs two runs."""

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
    """
    return _pair_tests(scores, _rank_sums)


def share_tests(scores: np.ndarray) -> PairTests:
    """The same for scores of 0 or 1, by Fisher's exact test: ranks that nearly all tie would mislead."""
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
    for method, chosen in (("exact", varied & exact), ("asymptotic", varied & ~exact)):
        if chosen.any():
            results[:, chosen] = stats.mannwhitneyu(one[chosen], other[chosen], axis=1, method=method)
    return results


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
    has_runs = ~np.isnan(scores).all(axis=1)
    keys = np.zeros((len(scores), 2))
    for row in np.flatnonzero(has_runs):
        runs = scores[row][~np.isnan(scores[row])]
        finite = runs[np.isfinite(runs)]
        keys[row] = 1 - len(finite) / len(runs), -finite.mean() if len(finite) else 0
    ranks = np.full(len(scores), np.nan)
    ranks[has_runs] = stats.rankdata(np.unique(rounded(keys[has_runs]), axis=0, return_inverse=True)[1])
    return ranks


def friedman(places_by_problem: np.ndarray) -> RankTest:
    """The test on (problems, variants) places. With two variants it is the exact sign test."""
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
