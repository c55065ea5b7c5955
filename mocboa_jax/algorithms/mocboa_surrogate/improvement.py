"""The hypervolume that a point of uncertain value is expected to add to a front."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...arrays.loops import in_any_run

_BOXES_FOR_A_POINT = {1: 0, 2: 1, 3: 2, 4: 6, 5: 16}  # by objectives; exact up to 3, and typical above
_MOST_BOXES = 8192
_HEAVY_SHARE = 1e-3


class Boxes(NamedTuple):
    """Disjoint boxes that fill what a front leaves undominated. A spare one has no volume."""

    levels: Array  # (objectives, levels): the coordinates that corners can have
    lower: Array  # (objectives, boxes): places in `levels`
    upper: Array


def undominated_boxes(f: Array, mask: Array, floor: Array, reference: Array) -> Boxes:
    """Split the space between `floor` and `reference` that the points in `mask` do not dominate.

    There is a box for each local upper bound, and they are updated point by point, as in Lacour, Klamroth
    and Fonseca (2017). Where 4 or 5 objectives need more boxes than there is room for, some are left out.
    """
    count, objectives = f.shape
    room = min(_BOXES_FOR_A_POINT[objectives] * count + 1, _MOST_BOXES)
    f = jnp.clip(jnp.where(mask[:, None], f, jnp.inf), floor[None, :], reference[None, :])
    order = jnp.argsort(f, axis=0)
    levels = jnp.vstack([floor, jnp.take_along_axis(f, order, axis=0), reference]).T
    ranks = (jnp.argsort(order, axis=0) + 1).astype(np.int16)  # unlike the values, they have no ties
    rows, own = jnp.argsort(~mask), np.eye(objectives, dtype=bool)[:, :, None]

    # corners[k, j, b] is coordinate j of the point that bounds box b in objective k. A spare box has zeros.
    def upper_of(corners: Array) -> Array:
        return jnp.stack([corners[j, j] for j in range(objectives)])

    def insert(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        number, corners = carry
        point, upper = ranks[rows[number]], upper_of(corners)
        is_cut = (point[:, None] < upper).all(0) & mask[rows[number]]
        is_born = is_cut[None, :] & (point[:, None] > jnp.where(own, 0, corners).max(0))
        # The children take the places of the boxes that were cut, and of spare ones.
        is_free = is_cut | (upper[0] == 0)
        born, turn = jnp.cumsum(is_born.ravel(), dtype=np.int32), jnp.cumsum(is_free, dtype=np.int32)
        side, parent = jnp.divmod(jnp.searchsorted(born, turn), room)
        is_new = np.arange(objectives)[:, None, None] == side[None, None, :]
        children = jnp.where(is_new, point[None, :, None], corners[:, :, parent])
        children = jnp.where((turn <= born[-1])[None, None, :], children, 0)
        return number + 1, jnp.where(is_free[None, None, :], children, corners)

    whole = jnp.zeros((objectives, objectives, room), np.int16)
    whole = whole.at[:, :, 0].set((count + 1) * np.eye(objectives, dtype=np.int16))
    _, corners = jax.lax.while_loop(lambda c: in_any_run(c[0] < mask.sum()), insert, (jnp.int32(0), whole))
    is_earlier = np.triu(np.ones((objectives, objectives), bool), 1)[:, :, None]
    lower = jnp.where(is_earlier, corners, 0).max(0)
    return Boxes(levels, lower.astype(np.int32), upper_of(corners).astype(np.int32))


def expected_shortfall(level: Array, centre: Array, scale: Array) -> Array:
    """The mean of max(level - y, 0), where y is normal but for a small share.

    That share follows Student's t with 4 degrees of freedom, whose tail leaves a slope to climb where the
    normal's has underflowed.
    """
    gap = level - centre
    z = gap / scale
    normal = gap * jax.lax.erfc(-z / math.sqrt(2)) / 2 + scale * jnp.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    root = jnp.sqrt(gap**2 + 4 * scale**2)
    total = root + jnp.abs(gap)
    heavy = jnp.where(gap > 0, total, 4 * scale**2 / total) ** 2 / (4 * root)
    return (1 - _HEAVY_SHARE) * normal + _HEAVY_SHARE * heavy


def _sides(boxes: Boxes, centre: Array, scale: Array) -> list[Array]:
    """For each objective, the expected length, (boxes, points), of the part of each side that is gained."""
    sides = []
    for levels, lower, upper, middle, width in zip(*boxes, centre, scale, strict=True):
        shortfall = expected_shortfall(levels[:, None], middle[None, :], width[None, :])
        sides.append(shortfall[upper] - shortfall[lower])
    return sides


@jax.custom_jvp
def expected_improvement(boxes: Boxes, centre: Array, scale: Array) -> Array:
    """The expected gain in hypervolume of each point. `centre` and `scale` are (objectives, points)."""
    return jnp.maximum(jnp.sum(math.prod(_sides(boxes, centre, scale)), 0), 0)


@expected_improvement.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # Forward derivatives, as a backward pass through `_sides` would scatter, which is slow on a CPU.
    boxes, centre, scale = primals
    sides, linear = jax.linearize(functools.partial(_sides, boxes), centre, scale)
    one, zero = jnp.ones_like(centre), jnp.zeros_like(centre)
    others = [math.prod(sides[:j] + sides[j + 1 :]) for j in range(len(sides))]
    by_centre, by_scale = (
        jnp.stack([(slope * rest).sum(0) for slope, rest in zip(linear(*direction), others, strict=True)])
        for direction in ((one, zero), (zero, one))
    )
    gain = jnp.maximum(jnp.sum(math.prod(sides), 0), 0)
    return gain, (by_centre * tangents[1] + by_scale * tangents[2]).sum(0)
