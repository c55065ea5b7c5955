"""Sets of points, 32 to a word.

A relation among n points is a (words, n) array whose column i is a set of points. Comparing all
pairs is done once; after that, each question about a subset reads 32 pairs in one operation.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .fusion import SMALL_LOOP_BYTES, once

_WORD = 32
_FOLD = 8
_BITS = np.left_shift(np.uint32(1), np.arange(_WORD, dtype=np.uint32))


def _in_words(values: Array) -> Array:
    return jnp.pad(values, (0, -values.shape[0] % _WORD)).reshape(-1, _WORD)


def pack(mask: Array) -> Array:
    """A mask of n points as one set, of shape (words, 1)."""
    return once(_packed(mask))


def _packed(mask: Array) -> Array:
    return jnp.where(_in_words(mask), _BITS[None, :], np.uint32(0)).sum(1, np.uint32, keepdims=True)


def related(test: Callable[[Any, Any], Array], values: Any) -> Array:
    """For each point, the set of others for which `test(other, own)` holds.

    `values` is a pytree of vectors with one entry a point, and `test` works element by element.
    """
    count = jax.tree.leaves(values)[0].shape[0]
    words = once(jax.tree.map(_in_words, values))
    others = jax.tree.map(lambda vector: vector[:, None, :], words)
    own = jax.tree.map(lambda vector: vector.reshape(-1)[None, :count, None], words)
    sets = jnp.where(test(others, own), _BITS[None, None, :], np.uint32(0)).sum(2, np.uint32)
    return once(sets) & _first(np.array([count], np.int32), count)


def earlier(count: int) -> Array:
    """For each point, the set of those with a lower index."""
    return _first(jnp.arange(count, dtype=np.int32), count)


def _first(sizes: Any, count: int) -> Array:
    filled = sizes[None, :] - jnp.arange(0, count, _WORD, dtype=np.int32)[:, None]
    partial = (np.uint32(1) << jnp.clip(filled, 0, _WORD - 1).astype(np.uint32)) - np.uint32(1)
    return jnp.where(filled >= _WORD, ~np.uint32(0), partial)


def size(sets: Array) -> Array:
    """How many points each set holds."""
    return once(_folded(jnp.add, jax.lax.population_count(sets).astype(np.int32)).sum(-2, np.int32))


def occupied(sets: Array) -> Array:
    """Whether each set holds any point."""
    return once(_folded(jnp.bitwise_or, sets).max(-2, initial=0) != 0)


def _folded(combine: Callable[[Array, Array], Array], words: Array) -> Array:
    """Fewer rows that combine to the same. Reading a long column misses the cache at every word."""
    while (count := words.shape[-2]) > 2 * _FOLD:
        *parts, rest = jnp.split(words, count // _FOLD * np.arange(1, _FOLD + 1), axis=-2)
        words = jnp.concatenate([once(functools.reduce(combine, parts)), rest], axis=-2)
    return words


def meets(sets: Array, mask: Array) -> Array:
    """Whether each set holds any of the points in `mask`. It may stand in a loop."""
    if sets.size * sets.dtype.itemsize < SMALL_LOOP_BYTES:
        return (sets & _packed(mask)).max(-2, initial=0) != 0
    return occupied(sets & pack(mask))
