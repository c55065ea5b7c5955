"""Small least-squares problems, many at a time.

This does without `jnp.linalg`. On a CPU its batched LAPACK calls wait for XLA's thread pool from
inside that pool, so that two chunks of runs can block each other for ever; and it is no faster.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .fusion import once
from .platforms import two_bodies

_LARGEST_UNROLLED = 3
_LONGEST_ELIMINATION_UNROLLED = 40
_LARGEST_FUSED = 64  # up to here a fused sum of products beats a matrix product


def normalised_rows(matrix: Array) -> tuple[Array, Array]:
    """`matrix` with 0 for any NaN or infinity, and the factor that gives each row a unit size."""
    matrix = once(jnp.where(jnp.isfinite(matrix), matrix, 0))
    size = jnp.abs(matrix).sum(1)
    return matrix, once(jnp.where(size > 0, 1 / size, 0))


def least_norm_solution(matrix: Array, target: Array, rows: Array, columns: Array) -> Array:
    """The shortest s that brings `A @ s` nearest to `target`, where A is `matrix` with these factors.

    A's rows are of about unit size. Slight damping lets them be zero, repeated or in conflict. Of
    the two normal systems, which give the same answer, the smaller is solved.
    """
    rows, columns = once((rows, columns))
    matrix = matrix * rows[:, None] * columns[None, :]
    matrix, transposed = once((matrix, matrix.T))
    solve = two_bodies(_cholesky, _eliminate)
    if matrix.shape[0] <= matrix.shape[1]:
        return times(transposed, solve(_gram(matrix), target))
    return solve(_gram(transposed), times(transposed, target))


def lone_solution(matrix: Array, target: Array) -> Array:
    """The same for one small system a run, without a loop: one so small could not hold `once`."""
    return _eliminate(_gram(matrix.T), times(matrix.T, target))


def times(matrix: Array, vector: Array) -> Array:
    return once((matrix * once(vector)[None, :]).sum(1))


def _gram(rows: Array) -> Array:
    if len(rows) > _LARGEST_FUSED:
        return jnp.matmul(rows, rows.T, precision="highest")
    return once((rows[:, None, :] * rows[None, :, :]).sum(2))


def _damping(dtype: Any) -> float:
    return float(jnp.finfo(dtype).eps) ** 0.75


def _eliminate(gram: Array, target: Array) -> Array:
    """Gauss-Jordan elimination: three times the arithmetic of Cholesky's method, in far fewer kernels.

    Each division comes last, as a quotient that is read many times would take a kernel of its own.
    """
    index, damping = jnp.arange(len(target), dtype=np.int32)[:, None], _damping(gram.dtype)

    def pivoted(rest: Array, k: Any, column: Array, row: Array, pivot: Array, scale: Any = 1) -> Array:
        """`column`, `row` and `pivot` are `scale` times their true values."""
        divisor = scale * (jnp.maximum(pivot, 0) + scale * damping)
        return jnp.where(index == k, 0, rest) - jnp.where(index == k, -scale, column) * row[None, :] / divisor

    def one_column(k: Any, system: Array) -> Array:
        return pivoted(system, k, system[:, k][:, None], system[k], system[k, k])

    def two_columns(k: int, system: Array) -> Array:
        """The first two, which are then dropped."""
        first, scale = system[:, :1], jnp.maximum(system[k, 0], 0) + damping
        rest = pivoted(system[:, 2:], k, first, system[k, 2:], system[k, 0])
        row = scale * system[k + 1] - system[k + 1, 0] * system[k]
        column = jnp.where(index == k, system[k, 1], scale * system[:, 1:2] - first * system[k, 1])
        return pivoted(rest, k + 1, column, row[2:], row[1], scale)

    size, system = len(target), jnp.concatenate([gram, target[:, None]], 1)
    if size > _LONGEST_ELIMINATION_UNROLLED:
        return jax.lax.fori_loop(np.uint32(0), np.uint32(size), one_column, system)[:, -1]
    for k in range(0, size - 1, 2):
        system = two_columns(k, system)
    if size % 2:
        system = pivoted(system[:, 1:], size - 1, system[:, :1], system[-1, 1:], system[-1, 0])
    return system[:, 0]


def _cholesky(gram: Array, target: Array) -> Array:
    """Cholesky's method, a column at a time. `target` rides as a last row, which does the forward solve."""
    size = len(target)
    damping = _damping(gram.dtype)
    system = jnp.concatenate([gram, target[:, None]], 1)
    index = jnp.arange(size + 1, dtype=np.uint32)

    def add_column(k: Array, factor: Array) -> Array:
        column = once(system[k] - times(factor, factor[k]))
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
