"""Which variants and runs a problem's figures show."""

from typing import NamedTuple

import numpy as np

from ..results.plots.style import Style, style_of
from ..studies.statistics_of_study import ProblemStatistics
from .comparison import IMPORTED
from .tables import FEW_VARIANTS

MOST_POINTS = 200  # of one front
_BEST_SHOWN = 8


class Shown(NamedTuple):
    variants: list[int]
    names: list[str]
    styles: list[Style]
    caption: str  # what a reader must know of this choice


def shown_variants(problem: ProblemStatistics, reference: int) -> Shown:
    outcome, caption = problem.outcome, ""
    shown = ran = np.flatnonzero(~np.isnan(problem.places)).tolist()
    if len(ran) > FEW_VARIANTS:
        best = sorted(ran, key=lambda variant: problem.places[variant])[:_BEST_SHOWN]
        shown = [*best, reference] if reference in ran and reference not in best else best
        caption = f" Shown: the {_BEST_SHOWN} variants with the best mean here, and the one compared with."
    # While all fit, a variant keeps its style from problem to problem.
    styles = [style_of(i) for i in (shown if len(outcome.variants) <= FEW_VARIANTS else range(len(shown)))]
    names = [outcome.variants[variant] for variant in shown]
    if any(name in outcome.imported for name in names):
        caption += f" {IMPORTED} Imported."
    return Shown(shown, [name + IMPORTED * (name in outcome.imported) for name in names], styles, caption)


def median_front(problem: ProblemStatistics, variant: int) -> np.ndarray:
    """The feasible points of the median feasible run; of an even number, the better of the middle two."""
    outcome = problem.outcome
    seeds = np.flatnonzero(outcome.feasible[variant])
    if not len(seeds):
        return np.empty((0, len(outcome.objective_names)))
    merit = -problem.scores if problem.measure.is_distance else outcome.hypervolume
    order = np.argsort(merit[variant, seeds], kind="stable")
    front = outcome.read_front(variant, int(seeds[order[len(seeds) // 2]]))
    return front.f[front.violation <= 0]
