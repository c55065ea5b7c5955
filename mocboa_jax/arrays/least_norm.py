"""Small least-squares problems, many at a time.

This does without `jnp.linalg`. On a CPU its batched LAPACK calls wait for XLA's thread pool from
inside that pool, so that two chunks of runs can block each other for ever; and it is no faster.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .fusion import once

_LARGEST_UNROLLED = 3
_LARGEST_FUSED = 64  # up to here a fused sum of products beats a matrix product


def least_norm_solution(matrix: Array, target: Array) -> Array:
    """The shortest s that brings `matrix @ s` nearest to `target`, for rows of about unit size.

    Slight damping lets rows be zero, repeated or in conflict. Of the two normal systems, which
    give the same answer, the smaller is solved.
    """
    matrix, transposed = once((matrix, matrix.T))
    if matrix.shape[0] <= matrix.shape[1]:
        return _times(transposed, _solve_damped(_gram(matrix), target))
    return _solve_damped(_gram(transposed), _times(transposed, target))


def _times(matrix: Array, vector: Array) -> Array:
    return once((matrix * once(vector)[None, :]).sum(1))


def _gram(rows: Array) -> Array:
    if len(rows) > _LARGEST_FUSED:
        return jnp.matmul(rows, rows.T, precision="highest")
    return once((rows[:, None, :] * rows[None, :, :]).sum(2))


def _solve_damped(gram: Array, target: Array) -> Array:
    """Cholesky's method, a column at a time. `target` rides as a last row, which does the forward solve."""
    size = len(target)
    damping = float(jnp.finfo(gram.dtype).eps) ** 0.75
    system = jnp.concatenate([gram, target[:, None]], 1)
    index = jnp.arange(size + 1, dtype=np.uint32)

    def add_column(k: Array, factor: Array) -> Array:
        column = once(system[k] - _times(factor, factor[k]))
        pivot = once(jnp.sqrt(jnp.maximum(column[k], 0) + damping))
        column = jnp.where(index > k, column / pivot, jnp.where(index == k, pivot, 0))
        return jax.lax.dynamic_update_index_in_dim(factor, once(column), k, 1)

    def substitute(done: Array, solution: Array) -> Array:
        k = size - 1 - done
        value = once(solution[k] / factor[k, k])
        return jnp.where(index[:-1] == k, value, solution - value * factor[k])

    steps, unroll = (np.uint32(0), np.uint32(size)), size <= _LARGEST_UNROLLED
    factor = jax.lax.fori_loop(*steps, add_column, jnp.zeros((size + 1, size), gram.dtype), unroll=unroll)
    return jax.lax.fori_loop(*steps, substitute, factor[size], unroll=unroll)
