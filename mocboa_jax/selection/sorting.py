"""The non-dominated sort (Deb et al. 2002), with constraints."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..arrays import bitsets
from ..arrays.precision import keeps_precision
from ..arrays.stages import stage
from ..errors import InputError
from ..modelling.population import mark_failures
from .comparison import Comparison, compare

MAX_POINTS = 40_000


@stage("sort")
def rank_fronts(comparison: Comparison, mask: Array, needed: int) -> Array:
    """Ranks from 0 of the points in `mask`; the others get n.

    Feasible fronts are peeled until `needed` points have a rank, and those left share the next.
    Infeasible points follow by violation, which takes no loop however many levels there are.
    """
    feasible = mask & comparison.feasible
    spare = jnp.maximum(feasible.sum(dtype=np.int32) - needed, 0)

    def peel(state: tuple[Array, Array]) -> tuple[Array, Array]:
        ranks, left = state
        left &= bitsets.meets(comparison.dominators, left)
        return ranks + left.astype(np.int32), left

    ranks, _ = jax.lax.while_loop(
        lambda state: state[1].sum(dtype=np.int32) > spare, peel, (jnp.zeros(len(mask), np.int32), feasible)
    )
    infeasible = mask & ~feasible
    repeats = comparison.equally_violated & bitsets.earlier(len(mask)) & bitsets.pack(infeasible)
    levels = bitsets.pack(infeasible & ~bitsets.occupied(repeats))
    behind = jnp.max(jnp.where(feasible, ranks + 1, 0)) + bitsets.size(comparison.less_violated & levels)
    return jnp.where(feasible, ranks, jnp.where(mask, behind, len(mask)))


def as_points(f: Any) -> Array:
    """A user's objectives as a float array of shape (points, objectives)."""
    try:
        f = jnp.asarray(f)
    except (TypeError, ValueError):
        raise InputError("f must be an array of numbers, of shape (points, objectives)") from None
    if f.shape == (0,):
        f = f.reshape(0, 1)
    if f.ndim != 2 or f.shape[1] == 0:
        raise InputError(f"f has shape {f.shape}; expected (points, objectives)")
    if len(f) > MAX_POINTS:
        raise InputError(f"f has {len(f):,} points; the limit is {MAX_POINTS:,}, as all pairs are compared")
    return f if jnp.issubdtype(f.dtype, jnp.floating) else f.astype(float)


@keeps_precision
def non_dominated_sort(f: Any, violation: Any = None) -> Array:
    """The rank, from 0, of each row of `f` (points, objectives), all objectives minimised.

    A point with a `violation` above 0 ranks behind every feasible one and every smaller violation.
    A point with NaN or infinity ranks last. It works under `jit` and `vmap`.
    """
    f = as_points(f)
    violation = jnp.zeros(len(f), f.dtype) if violation is None else jnp.asarray(violation)
    if violation.shape != f.shape[:1]:
        raise InputError(f"violation has shape {violation.shape}; expected one number a point, {f.shape[:1]}")
    return _sort(f, violation) if len(f) else jnp.zeros(0, np.int32)


@jax.jit
def _sort(f: Array, violation: Array) -> Array:
    comparison = compare(*mark_failures(f, jnp.maximum(violation, 0)))
    return rank_fronts(comparison, jnp.ones(len(f), bool), len(f))
