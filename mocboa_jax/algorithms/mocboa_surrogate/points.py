"""Points of the search box: rounding them, telling them apart, and scaling them for the models."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..base import Task


def rounded(x: Array, task: Task) -> Array:
    """The points with whole integers and proper permutations. Logarithms stay logarithms."""
    box = task.lower[None, :], task.upper[None, :], task.is_integer[None, :]
    return dataclasses.replace(task.kinds, logs=()).decode(x, *box)


def is_inside(x: Array, task: Task) -> Array:
    return ((x >= task.lower[None, :]) & (x <= task.upper[None, :])).all(1)


def is_new(x: Array, seen: Array, task: Task) -> Array:
    """Whether each point differs by more than rounding from all rows of `seen`, whose spare rows are NaN."""
    rounding = 4 * jnp.finfo(x.dtype).eps * jnp.maximum(jnp.abs(task.lower), jnp.abs(task.upper))
    span = task.upper - task.lower
    near = jnp.where(task.is_integer, 0.25, jnp.clip(rounding, 1e-7 * span, 1e-3 * span))
    is_same = jnp.ones((), bool)
    for column in range(x.shape[1]):
        is_same &= jnp.abs(x[:, None, column] - seen[None, :, column]) <= near[column]
    return ~is_same.any(1)


def enumerated(count: int, task: Task) -> Array:
    """The first `count` settings of the discrete variables, which repeat only if there are no more."""
    first = jnp.where(task.is_integer, jnp.ceil(task.lower), task.lower)
    options = jnp.where(task.is_integer, jnp.minimum(jnp.floor(task.upper) - first + 1, count), 1)
    for start, size in task.kinds.permutations:
        options = options.at[start : start + size].set(np.arange(size, 0, -1))
    numbers = jnp.arange(count, dtype=np.int32)
    digits = jax.lax.scan(jnp.divmod, numbers, options.astype(np.int32))[1].T
    for start, size in task.kinds.permutations:  # the digits are a Lehmer code

        def make_room(done: Array, code: Array, size: int = size) -> Array:
            place = size - 2 - done
            return code + ((jnp.arange(size)[None, :] > place) & (code >= code[:, place, None]))

        order = jax.lax.fori_loop(0, size - 1, make_room, digits[:, start : start + size])
        digits = digits.at[:, start : start + size].set(order)
    return first[None, :] + digits.astype(first.dtype)


class Scaling(NamedTuple):
    """The smallest box that holds the search box and every told point."""

    lower: Array
    span: Array

    @classmethod
    def around(cls, x: Array, mask: Array, task: Task) -> "Scaling":
        lower = jnp.where(mask[:, None], x, jnp.inf).min(0).clip(max=task.lower)
        upper = jnp.where(mask[:, None], x, -jnp.inf).max(0).clip(min=task.upper)
        return cls(lower, jnp.where(upper > lower, upper - lower, 1))

    def inputs(self, x: Array, task: Task) -> Array:
        """The points in the unit box, with a permutation given by the place of each of its items."""
        for start, size in task.kinds.permutations:
            x = x.at[:, start : start + size].set(jnp.argsort(x[:, start : start + size]).astype(x.dtype))
        return jnp.clip((x - self.lower[None, :]) / self.span[None, :], 0, 1)
