"""Pareto dominance."""

import functools
import operator
from collections.abc import Sequence

from jax import Array

from ..arrays import bitsets
from .relation import Candidates, Relation


def no_worse(a: Sequence[Array], b: Sequence[Array]) -> Array:
    """Whether a <= b in every objective; each is given as one array an objective."""
    return functools.reduce(operator.and_, map(operator.le, a, b))


def pareto_survivors(f: Array, mask: Array) -> Array:
    """The rows in `mask` than which no other is no worse in every objective and better in one."""
    dominators = bitsets.related(lambda a, b: no_worse(a, b) & ~no_worse(b, a), list(f.T))
    return mask & ~bitsets.meets(dominators, mask)


def _survivors(candidates: Candidates) -> Array:
    return candidates.mask  # the archive has already applied Pareto dominance


PARETO = Relation("pareto", _survivors)
