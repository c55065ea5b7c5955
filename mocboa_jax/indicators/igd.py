"""IGD+ (Ishibuchi, Masuda, Tanigaki and Nojima, 2015)."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ..arrays.precision import keeps_precision
from ..errors import InputError
from .arguments import as_floats, as_numbers, as_point_set

_VALUES_AT_ONCE = 2**18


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
    targets = as_numbers("reference_front", reference_front)
    if targets.ndim != 2 or not targets.size:
        raise InputError(f"expected a reference_front of shape (points, objectives), got {targets.shape}")
    points, counted = as_point_set(f, mask, targets.shape[1])
    return _igd_plus(points, targets, counted)


@jax.jit
def _igd_plus(f: Array, targets: Array, mask: Array) -> Array:
    f, targets = as_floats(f, targets)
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
