"""Choosing the best of a pool by rank, then crowding."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..arrays import bitsets
from ..modelling.population import Population
from .comparison import Comparison, compare
from .crowding import best_first, crowding_in_fronts, group_by_rank
from .sorting import rank_fronts


class Ranking(NamedTuple):
    """The chosen rows of a pool, best first, with the rank and crowding distance of each."""

    rows: Array
    rank: Array
    crowding: Array


def rank_and_crowd(comparison: Comparison, count: int) -> Ranking:
    """The best `count` points. Exact copies follow all distinct points, and failed ones come last."""
    ranks = rank_fronts(comparison, ~bitsets.occupied(comparison.copies), count)
    ranks = jnp.where(comparison.f[:, 0] == jnp.inf, len(ranks) + 1, ranks)
    fronts = group_by_rank(ranks)
    crowding = crowding_in_fronts(comparison, fronts)
    rows = best_first(fronts, crowding)[:count]
    return Ranking(rows, ranks[rows], crowding[rows])


def select_best(pool: Population, count: int) -> Population:
    """The best `count` points of `pool`, best first: by Deb's rule, rank and crowding distance."""
    return pool.take(rank_and_crowd(compare(pool.f, pool.violation), count).rows)
