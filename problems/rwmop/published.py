"""The organisers' results for the competition's seven baselines."""

from typing import NamedTuple

from .data import read_entries


class PublishedResult(NamedTuple):
    """One baseline on one problem. The scores are `competition_hv`."""

    problem: str
    algorithm: str
    hv_best: float
    hv_mean: float
    hv_sd: float
    feasible_runs_percent: float
    published_is_comparable: bool  # False where a wrong nadir or the moving scale decides the score


def published_results() -> tuple[PublishedResult, ...]:
    """The organisers' results for each of their seven baselines on each RWMOP problem, in order.

    A row has `problem`, `algorithm`, `hv_best`, `hv_mean`, `hv_sd`, `feasible_runs_percent` and
    `published_is_comparable`. The scores are those of `competition_hv`.

    Example:
        >>> from mocboa_problems.rwmop import published_results
        >>> len([row for row in published_results() if row.problem == "rwmop1"])
        7
    """
    return tuple(
        PublishedResult(
            f"rwmop{number}", algorithm, **scores, published_is_comparable=entry["published_is_comparable"]
        )
        for number, entry in read_entries("published").items()
        for algorithm, scores in entry["algorithms"].items()
    )
