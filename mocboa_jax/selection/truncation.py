"""An archive that is cut to size by removing its least useful point again and again.

A removal can only raise the worth of the points that stay. So a point that is among the least
useful, and less useful than the neighbours that set its worth, need not wait for its turn: each
round removes all such points, and a few rounds do the work of many single removals.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..arrays import bitsets
from ..arrays.fusion import once
from ..arrays.picking import LAST_KEY, first_rows, ordered_keys, pick, row_of, running_count
from ..arrays.stages import stage
from ..dominance.pareto import no_worse
from ..modelling.population import Population, scale_to_unit
from .archive import Thinning
from .comparison import count_below

_WORTH_OF_AN_END = 2  # more than any area within the unit square


def _leaving(worth: Array, alive: Array, size: int, *neighbours: Array) -> Array:
    keys = once(jnp.where(alive, ordered_keys(worth), LAST_KEY))
    leaves = once(count_below(keys)) < alive.sum(dtype=np.int32) - size
    for rows in neighbours:
        leaves &= keys <= pick(keys, rows)
    return once(leaves)


def truncate_by_hypervolume(f: Array, mask: Array, size: int) -> Array:
    """The `size` that stay, of the distinct and non-dominated points in `mask`, for two objectives.

    A point is worth the area that it alone dominates (Beume, Naujoks and Emmerich 2007). The ends go last.
    """
    count = len(f)
    index = jnp.arange(count, dtype=np.int32)
    place = once(count_below(once(jnp.where(mask, f[:, 0], jnp.inf))))
    order = jnp.zeros_like(index).at[jnp.where(mask, place, count)].set(index, mode="drop")
    # An end is its own neighbour on the outside.
    left = jnp.where(place == 0, index, pick(order, jnp.maximum(place - 1, 0)))
    right = jnp.where(place + 1 >= mask.sum(), index, pick(order, jnp.minimum(place + 1, count - 1)))
    across, down = scale_to_unit(f, mask).T

    def remove(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        alive, left, right = state
        area = (pick(across, right) - across) * (pick(down, left) - down)
        worth = jnp.where((left == index) | (right == index), _WORTH_OF_AN_END, area)
        leaves = _leaving(worth, alive, size, left, right)
        left, right = (jnp.where(pick(leaves, side), pick(side, side), side) for side in (left, right))
        return alive & ~leaves, left, right

    return jax.lax.while_loop(lambda state: state[0].sum() > size, remove, (mask, left, right))[0]


def truncate_by_shifted_distance(f: Array, mask: Array, size: int) -> Array:
    """The `size` that stay, of the distinct and non-dominated points in `mask`, for any number of objectives.

    A point is worth its distance to the nearest other, counting only the objectives in which that
    one is worse (Li, Yang and Liu 2014).
    """
    columns = once(list(scale_to_unit(f, mask).astype(np.float32).T))
    index = jnp.arange(len(f), dtype=np.int32)
    distance = sum(jnp.maximum(column[None, :] - column[:, None], 0) ** 2 for column in columns)
    keys = jnp.where(index[:, None] == index[None, :], LAST_KEY, ordered_keys(jnp.asarray(distance), 1))

    def remove(alive: Array) -> Array:
        nearest = once(
            jnp.maximum(keys, once(jnp.where(alive, 0, LAST_KEY).astype(np.int32))[None, :]).min(1)
        )
        worth = jax.lax.bitcast_convert_type(nearest, np.float32)
        return alive & ~_leaving(worth, alive, size, row_of(nearest, len(f)))

    return jax.lax.while_loop(lambda alive: alive.sum() > size, remove, mask)


@stage("archive")
def update_by_worth(archive: Population, arrivals: Population, thin: Thinning) -> Population:
    """The archive after `arrivals` have been offered to it, its members first.

    While nothing is feasible it holds the least violated points. An arrival takes the place of a
    member with the same objectives, so that the search can drift across a plateau.
    """
    pool, size = arrivals.join(archive), len(archive.f)
    least = pool.violation.min()
    members = (pool.violation == least) & jnp.isfinite(least)

    def removes(other: tuple, own: tuple) -> Array:
        return no_worse(other[0], own[0]) & (~no_worse(own[0], other[0]) | (other[1] < own[1]))

    removers = bitsets.related(removes, (list(pool.f.T), jnp.arange(len(members), dtype=np.int32)))
    members = once(members & ~bitsets.occupied(removers & bitsets.pack(members)))
    survivors = members & (least == 0) & thin(pool.f, members & (least == 0))
    members = once(jnp.where(survivors.any(), survivors, members))
    truncate = truncate_by_hypervolume if pool.f.shape[1] == 2 else truncate_by_shifted_distance
    rows = first_rows(running_count(truncate(pool.f, members, size)), size)
    return pool.take(rows).only(rows < len(members))
