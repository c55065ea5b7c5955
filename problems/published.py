"""The published hypervolumes on MW, LIR-CMOP and DAS-CMOP. published.csv names their sources."""

import csv
import functools
from importlib.resources import files
from typing import NamedTuple

PUBLISHED_BUDGET = 100_000  # the usual one; the sources do not state theirs


class PublishedScores(NamedTuple):
    """Means of `competition_hv`, with `top` for the nadir."""

    top: tuple[float, ...]
    best: float
    best_by: str
    ccmo: float
    ccmo_deviation: float


@functools.cache
def published_scores() -> dict[str, PublishedScores]:
    """The published means on each problem of MW, LIR-CMOP and DAS-CMOP, by the problem's name.

    Each has the highest mean as `best`, its algorithm as `best_by`, and CCMO's mean and standard
    deviation as `ccmo` and `ccmo_deviation`. All are scores of `competition_hv`.

    Example:
        >>> from mocboa_problems.published import published_scores
        >>> published_scores()["lircmop7"].best_by
        'CMOES'
    """
    lines = files(__package__).joinpath("published.csv").read_text(encoding="utf-8").splitlines()
    return {
        name: PublishedScores(tuple(map(float, top.split())), float(best), by, float(ccmo), float(deviation))
        for name, top, best, by, ccmo, deviation in csv.reader(line for line in lines if line[0] != "#")
    }
