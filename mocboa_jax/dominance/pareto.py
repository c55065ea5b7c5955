"""Pareto dominance."""

from jax import Array

from ..arrays.pairs import any_other, no_worse
from .relation import Candidates, Relation


def pareto_survivors(f: Array, mask: Array) -> Array:
    """The rows in `mask` than which no other is no worse in every objective and better in one."""
    return mask & ~any_other(lambda a, b: no_worse(a, b) & ~no_worse(b, a), list(f.T), mask)


def _survivors(candidates: Candidates) -> Array:
    return candidates.mask  # the archive has already applied Pareto dominance


PARETO = Relation("pareto", _survivors)
