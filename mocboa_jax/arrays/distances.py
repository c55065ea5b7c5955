"""SPEA2's two uses of the distances between points: density, and truncation.

Both take a symmetric matrix of distances, or of their squares, with an infinite diagonal. A CPU reads
each one's bits as an integer, which orders them alike and whose minimum it finds far faster.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .fusion import once, pinned
from .loops import settle
from .pairs import whole_type
from .platforms import two_bodies

_REMOVALS_A_TEST = 4


def squared_distances(z: Array, mask: Array) -> Array:
    """Between the rows of `z`; infinite on the diagonal and for rows outside `mask`, and only there."""

    def gap(a: Array, b: Array) -> Array:
        # In a plain a - b the compiler fuses the scaling of one side, and rounds b - a differently.
        return jnp.where(a > b, a, b) - jnp.where(a > b, b, a)

    total = sum(gap(column[:, None], column[None, :]) ** 2 for column in pinned(once(list(z.T))))
    real = mask[:, None] & mask[None, :] & ~jnp.eye(len(z), dtype=bool)
    return jnp.where(real, jnp.fmin(total, jnp.finfo(z.dtype).max), jnp.inf)


def kth_nearest(distances: Array, k: int) -> Array:
    """Each point's distance to its k-th nearest neighbour."""
    return two_bodies(_kth_by_levels, lambda distances, k: -jax.lax.top_k(-distances, k)[0][:, -1])(
        distances, k
    )


def _kth_by_levels(distances: Array, k: int) -> Array:
    bits, far = _as_bits(distances)

    def advance(_: Array, level: Array) -> Array:
        beyond = bits > level[:, None]
        reached = beyond.sum(1, np.int32) <= len(bits) - k
        return jnp.where(reached, level, jnp.where(beyond, bits, far).min(1))

    level = jax.lax.fori_loop(0, k, advance, jnp.full(len(bits), -1, bits.dtype))
    return jax.lax.bitcast_convert_type(level, distances.dtype)


def truncate_by_distance(distances: Array, mask: Array, count: int) -> Array:
    """At most `count` of `mask`: the point whose sorted distances are least, in order, goes in turn."""
    return two_bodies(_truncate_lazily, _truncate_in_blocks)(distances, mask, count)


def _truncate_in_blocks(distances: Array, mask: Array, count: int) -> Array:
    """The two nearest distances nearly always decide. A deeper tie waits for the end of its block."""
    distances = pinned(distances)
    index, far = jnp.arange(len(mask), dtype=np.int32), np.array(np.inf, distances.dtype)

    def two_least(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.minimum(a[0], b[0]), jnp.minimum(jnp.maximum(a[0], b[0]), jnp.minimum(a[1], b[1]))

    def contenders(kept: Array) -> Array:
        among = jnp.where(kept[None, :], distances, far)
        first, second = jax.lax.reduce((among, jnp.full_like(among, far)), (far, far), two_least, (1,))
        is_less = (first[None, :] < first[:, None]) | (
            (first[None, :] == first[:, None]) & (second[None, :] < second[:, None])
        )
        return kept & ~(is_less & kept[None, :]).any(1) & (kept.sum(dtype=np.int32) > count)

    def block(kept: Array) -> Array:
        for _ in range(_REMOVALS_A_TEST - 1):
            least = contenders(kept)
            kept &= ~(least & (least.sum(dtype=np.int32) == 1))
        least = _least_lists(distances, far, kept, contenders(kept))
        return kept & (index != jnp.where(least, index, len(index)).min())

    return settle(lambda kept: kept.sum(dtype=np.int32) > count, block, mask)


def _truncate_lazily(distances: Array, mask: Array, count: int) -> Array:
    """A step seldom reads more than two rows.

    A removal only lengthens distances, so each point's last known nearest distance is a lower bound,
    and is read again only once it is the least. The least is then shared by one pair, whose second
    distances decide. So a step reads two rows, and the whole matrix only for a deeper tie.
    """
    bits, far = _as_bits(distances)
    index = jnp.arange(len(mask), dtype=np.int32)

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        bound, excess = state
        kept, least = bound < far, bound.min()
        tied = bound == least
        pair = jnp.stack([jnp.where(tied, index, len(index)).min(), jnp.where(tied, index, 0).max()])
        rows = jnp.where(kept[None, :], bits.at[pair].get(mode="clip"), far)
        first, second = rows.min(1), jnp.where(rows > least, rows, far).min(1)
        current = (first == least).all()
        deep = current & ((tied.sum(dtype=np.int32) > 2) | (second[0] == second[1])) & (excess > 0)
        plain = index == jnp.where(second[0] < second[1], pair[0], pair[1])
        contenders = _least_lists(bits, far, kept, jnp.where(deep, tied, plain))
        removed = current & (index == jnp.where(contenders, index, len(index)).min())
        known = jnp.where(current & ~deep, second, first)
        bound = jnp.where(index == pair[0], known[0], jnp.where(index == pair[1], known[1], bound))
        return jnp.where(removed, far, bound), excess - current.astype(np.int32)

    nearest = jnp.where(mask[None, :], bits, far).min(1, initial=far - 1)
    start = jnp.where(mask, nearest, far), mask.sum(dtype=np.int32) - count
    return jax.lax.while_loop(lambda state: state[1] > 0, step, start)[0] < far


def _least_lists(bits: Array, far: Any, kept: Array, contenders: Array) -> Array:
    """The `contenders` whose sorted distances to the `kept` points are lexicographically least."""

    def narrow(state: tuple[Array, Array]) -> tuple[Array, Array]:
        contenders, passed = state
        ahead = contenders[:, None] & kept[None, :] & (bits > passed)
        level = jnp.where(ahead, bits, far).min()
        matches = (ahead & (bits == level)).sum(1, np.int32)
        return contenders & (matches == matches.max()), level

    def undecided(state: tuple[Array, Array]) -> Array:
        return (state[0].sum(dtype=np.int32) > 1) & (state[1] < far)

    return jax.lax.while_loop(undecided, narrow, (contenders, jnp.asarray(-1, bits.dtype)))[0]


def _as_bits(distances: Array) -> tuple[Array, int]:
    """The distances as integers, and the integer of infinity."""
    whole = whole_type(distances)
    return jax.lax.bitcast_convert_type(distances, whole), int(np.array(np.inf, distances.dtype).view(whole))
