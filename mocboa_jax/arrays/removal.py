"""Removing the least useful points of a set, several in each round.

Worth is compared as `picking.ordered_keys` does, so that no two points tie.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .counting import count_below
from .fusion import once, pinned
from .picking import LAST_KEY, ordered_keys, pick, row_of


def leaving(worth: Array, alive: Array, size: int, *neighbours: Array) -> Array:
    """The points that are outside the best `size` of those `alive`, and worth less than their neighbours."""
    keys = once(jnp.where(alive, ordered_keys(pinned(worth)), LAST_KEY))
    leaves = count_below(keys) < alive.sum(dtype=np.int32) - size
    for rows in neighbours:
        leaves &= keys <= pick(keys, rows)
    return once(leaves)


def nearest_alive(distances: Array) -> Callable[[Array], tuple[Array, Array]]:
    """A function from a mask to each point's least distance to another in it, and that one's row."""
    keys = jnp.where(jnp.eye(len(distances), dtype=bool), LAST_KEY, ordered_keys(distances, 1))

    def nearest(alive: Array) -> tuple[Array, Array]:
        least = once(jnp.maximum(keys, once(jnp.where(alive, 0, LAST_KEY).astype(np.int32))[None, :]).min(1))
        return jax.lax.bitcast_convert_type(least, np.float32), row_of(least, len(alive))

    return nearest
