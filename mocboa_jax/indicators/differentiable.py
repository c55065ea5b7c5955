"""Hypervolume and IGD+ (Ishibuchi et al. 2015) with static shapes, for `jit`, `vmap` and `grad`.

Each point spans a box with the reference. Below, a box is the vector of its side lengths, and a
point that does not count is a box of zeros.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..arrays.jax_settings import keeps_precision
from ..errors import InputError, counted
from .scores import most_quick_points, non_dominated, volume_below

_MAX_OBJECTIVES = 5
_MAX_POINTS = {3: 30_000, 4: 1_000, 5: 200}  # the work is n^(M-1): about 10^9 steps at each limit

_VALUES_AT_ONCE = 2**18


def _as_numbers(name: str, given: Any) -> Any:
    """`given` as an array of real numbers, on the host unless it is a JAX array already."""
    array = given if isinstance(given, jax.Array) else np.asarray(given)
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, jnp.bool_)):
        raise InputError(f"{name} must hold real numbers, got values of type {array.dtype}")
    return array


def _as_point_set(f: Any, mask: Any, objectives: int) -> tuple[Any, Any]:
    """`f` of shape (n, objectives) and its mask of shape (n,). A plain `[]` is the empty set."""
    f = _as_numbers("f", f)
    if f.shape == (0,):
        f = f.reshape(0, objectives)
    if f.ndim != 2 or f.shape[1] != objectives:
        hint = "; use jax.vmap for several sets" if f.ndim > 2 else ""
        raise InputError(
            f"expected f of shape (points, {objectives}), as the reference has, got shape {f.shape}{hint}"
        )
    if mask is None:
        return f, np.ones(len(f), dtype=bool)
    mask = _as_numbers("mask", mask)
    if mask.shape != f.shape[:1] or (mask.size and mask.dtype != bool):
        raise InputError(
            f"expected a mask of {counted(len(f), 'boolean')}, got {mask.dtype} of shape {mask.shape}"
        )
    return f, mask.astype(bool)


def _as_floats(first: Array, second: Array) -> tuple[Array, Array]:
    """Both arrays in one floating-point type."""
    floating = [array.dtype for array in (first, second) if jnp.issubdtype(array.dtype, jnp.floating)]
    dtype = max(floating, key=lambda dtype: dtype.itemsize, default=float)
    return first.astype(dtype), second.astype(dtype)


@keeps_precision
def hypervolume(f: ArrayLike, reference: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """The volume that the points `f`, (n, M), dominate below `reference`, (M,), when minimising.

    Rows that `mask` leaves out, that hold a NaN or an infinity, or that are not below the reference
    add nothing. It works under `jit`, `vmap` and `grad`, for up to 30,000 points of 3 objectives,
    1,000 of 4 and 200 of 5, and any number of 1 or 2. Outside them it takes more points and up to 31
    objectives (docs/scores.md has the limits). It is always exact.

    Args:
        f: the objectives, one row for each point. Negate a maximised objective first.
        reference: a point that is worse than all those that should count.
        mask: the rows that count. By default all do.

    Example:
        >>> float(mj.hypervolume([[1, 3], [2, 2], [3, 1]], reference=[4, 4]))
        6.0
    """
    corner = _as_numbers("reference", reference)
    if corner.ndim != 1 or not corner.size:
        raise InputError(f"reference must hold one number an objective, got shape {corner.shape}")
    if isinstance(corner, np.ndarray) and not np.isfinite(corner).all():
        raise InputError(f"reference must be finite, got {corner.tolist()}")
    points, kept = _as_point_set(f, mask, corner.size)
    count, objectives = points.shape
    if objectives > _MAX_OBJECTIVES:
        excess = f"{_MAX_OBJECTIVES} objectives, got {objectives}"
    elif count > _MAX_POINTS.get(objectives, count):
        excess = f"{_MAX_POINTS[objectives]:,} points of {objectives} objectives, got {count:,}"
    else:
        return _hypervolume(points, corner, kept)
    if any(isinstance(array, jax.core.Tracer) for array in (points, corner, kept)):
        raise InputError(
            f"under jit, vmap or grad, hypervolume takes at most {excess}; outside, it takes more"
        )
    return jax.device_put(_by_moocore(*jax.device_get((points, corner, kept))))


def _by_moocore(f: np.ndarray, reference: np.ndarray, mask: np.ndarray) -> np.floating:
    f, reference = f.astype(np.float64), reference.astype(np.float64)
    if not np.isfinite(reference).all():
        return np.float64(np.nan)
    f = np.unique(f[mask & (np.isfinite(f) & (f < reference)).all(axis=1)], axis=0)
    f = f[non_dominated(f)]
    if len(f) > (most := most_quick_points(len(reference))):
        raise InputError(
            f"hypervolume takes at most {most:,} non-dominated points of {len(reference)} objectives, got "
            f"{len(f):,}; moocore.hv_approx approximates it for more"
        )
    return np.float64(volume_below(f, reference, exact=True))


@jax.jit
def _hypervolume(f: Array, reference: Array, mask: Array) -> Array:
    f, reference = _as_floats(f, reference)
    sides = reference[None, :] - f
    counts = mask & ((sides > 0) & jnp.isfinite(f)).all(axis=1)
    boxes = jnp.where(counts[:, None], sides, 0)
    return jnp.where(jnp.isfinite(reference).all(), _union(boxes), jnp.nan)


def _union(boxes: Array) -> Array:
    points, objectives = boxes.shape
    if points == 0 or objectives == 1:
        return boxes.max(initial=0)
    boxes = boxes[jnp.argsort(boxes[:, 0], descending=True)]
    if objectives == 2:
        return jnp.sum(_slab_widths(boxes) * jax.lax.cummax(boxes[:, 1]))
    return _sweep(boxes) if objectives < 5 else _slice_last_axis(boxes)


def _slab_widths(boxes: Array) -> Array:
    """The widths of the slabs along the first axis; slab i is cut by the boxes up to i."""
    return boxes[:, 0] - jnp.pad(boxes[1:, 0], (0, 1))


def _cells(sides: Array) -> tuple[Array, Array]:
    """The far ends and the lengths of the intervals into which the boxes cut one axis."""
    ends = jnp.sort(sides)
    return ends, ends - jnp.pad(ends[:-1], (1, 0))


def _sweep(boxes: Array) -> Array:
    """Add box after box to a map of heights: the last side, over a grid of the middle axes."""
    ends, lengths = zip(*map(_cells, boxes.T[1:-1]), strict=True)
    grid = jnp.meshgrid(*ends, indexing="ij", sparse=True)

    def add_box(heights: Array, box: Array) -> tuple[Array, Array]:
        height = box[-1]
        for axis, far_ends in enumerate(grid, start=1):
            height = jnp.where(far_ends <= box[axis], height, 0)
        cross_section = heights = jnp.maximum(heights, height)
        for length in reversed(lengths):
            cross_section = jnp.dot(cross_section, length, precision="highest")
        return heights, cross_section

    _, cross_sections = jax.lax.scan(add_box, jnp.zeros((len(boxes),) * len(ends), boxes.dtype), boxes)
    return jnp.sum(_slab_widths(boxes) * cross_sections)


def _slice_last_axis(boxes: Array) -> Array:
    """One slice at a time, as a grid of three axes would take n^3 values for each set of a batch."""
    ends, lengths = _cells(boxes[:, -1])

    @jax.checkpoint  # or a gradient would keep the maps of all slices
    def slice_volume(end: Array) -> Array:
        heights = jnp.where(boxes[:, -1] >= end, boxes[:, -2], 0)
        return _sweep(jnp.column_stack([boxes[:, :-2], heights]))

    return jnp.sum(lengths * jax.lax.map(slice_volume, ends))


@keeps_precision
def igd_plus(f: ArrayLike, reference_front: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """How far the points `f`, (n, M), fall short of `reference_front`, (k, M), when minimising.

    It is the mean, over the reference points, of the distance to the nearest point of `f`, counting
    only the objectives in which that point is worse. Rows that `mask` leaves out, and rows of either
    set with a NaN or an infinity, are ignored. An empty `f` scores infinity. It works under `jit`,
    `vmap` and `grad`.

    Args:
        f: the objectives, one row for each point. Negate a maximised objective first.
        reference_front: points of the true front, or of the best one known.
        mask: the rows of `f` that count. By default all do.

    Example:
        >>> float(mj.igd_plus([[1, 3], [3, 1]], reference_front=[[1, 2], [2, 1]]))
        1.0
    """
    targets = _as_numbers("reference_front", reference_front)
    if targets.ndim != 2 or not targets.size:
        raise InputError(f"expected a reference_front of shape (points, objectives), got {targets.shape}")
    points, kept = _as_point_set(f, mask, targets.shape[1])
    return _igd_plus(points, targets, kept)


@jax.jit
def _igd_plus(f: Array, targets: Array, mask: Array) -> Array:
    f, targets = _as_floats(f, targets)
    counts, is_target = mask & jnp.isfinite(f).all(axis=1), jnp.isfinite(targets).all(axis=1)
    f, targets = jnp.where(counts[:, None], f, 0), jnp.where(is_target[:, None], targets, 0)

    def least_square(target: Array) -> Array:
        squares = jnp.sum(jnp.maximum(f - target[None, :], 0) ** 2, axis=1)
        return jnp.min(squares, where=counts, initial=jnp.inf)

    batch_size = min(len(targets), max(1, _VALUES_AT_ONCE // max(1, f.size)))
    squares = jax.lax.map(least_square, targets, batch_size=batch_size)
    reached = squares == 0  # the root's derivative is infinite there
    distances = jnp.where(reached, 0, jnp.sqrt(jnp.where(reached, 1, squares)))
    return jnp.mean(distances, where=is_target)
