"""Crossover and mutation for what is no quantity: choices, bits and permutations."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..problem.kinds import Kinds
from .randomness import below, uniforms

_STREAM = 2000  # clear of the streams that an algorithm draws from itself
_REORDERED = 0.75  # at the usual rate of one mutation a child, this share of the orders change


def with_discrete_parts(
    x: Array,
    own: Array,
    other: Array,
    share: Array | float,
    rate: Array | float,
    key: Array,
    kinds: Kinds,
    box: tuple[Array, Array, Array],
) -> Array:
    """`x`, its choices, bits and permutations made anew from those of `own` and `other`.

    About `share` of them come from `other`, and then each column mutates with the chance `rate`. Both
    may be one number for each row. `box` is the search's lower and upper bounds and its integer mask.
    """
    if not kinds.unordered and not kinds.permutations:
        return x
    own, other = kinds.decode(own, *box), kinds.decode(other, *box)
    share, rate = (jnp.broadcast_to(jnp.asarray(number, x.dtype), len(x)) for number in (share, rate))
    if kinds.unordered:
        crossing, mutating = uniforms(key, x.shape, x.shape, stream=_STREAM)
        crossed = jnp.where(crossing < share[:, None], other, own)
        mutated = another_option(crossed, jnp.round(box[1] - box[0]), mutating, rate)
        x = jnp.where(np.isin(np.arange(x.shape[1]), kinds.unordered), mutated, x)
    for number, (start, size) in enumerate(kinds.permutations, 1):
        (draws,) = uniforms(key, (6, len(x)), stream=_STREAM + number)
        mother, father = (parent[:, start : start + size].astype(np.int32) for parent in (own, other))
        kept = jnp.round(size * jnp.clip(1 - 2 * share * draws[0], 0, 1)).astype(np.int32)
        child = order_crossover(mother, father, below(draws[1], size - kept + 1), kept)
        mutates = draws[2] < _REORDERED * rate * size
        x = x.at[:, start : start + size].set(
            jnp.where(mutates[:, None], reordered(child, draws[3:]), child).astype(x.dtype)
        )
    return x


def another_option(index: Array, options: Array, uniform: Array, rate: Array) -> Array:
    """With the chance `rate`, any of the other options, each as likely. A bit flips."""
    # A number below `rate`, over `rate`, is uniform again.
    step = 1 + jnp.minimum(jnp.floor(uniform / rate[:, None] * (options - 1)), options - 2)
    return jnp.where(uniform < rate[:, None], (index + step) % jnp.maximum(options, 1), index)


def order_crossover(mother: Array, father: Array, first: Array, kept: Array) -> Array:
    """The mother's `kept` places from `first` on; the other items in the father's order (Davis 1985)."""
    first, kept = first[:, None], kept[:, None]
    place = jnp.take_along_axis(jnp.argsort(mother, axis=1), father, axis=1)  # the mother's, of his items
    stays = (place >= first) & (place < first + kept)
    turn = jnp.cumsum(~stays, axis=1) - 1
    place = jnp.where(stays, place, jnp.where(turn < first, turn, turn + kept))
    return jnp.take_along_axis(father, jnp.argsort(place, axis=1), axis=1)


def reordered(order: Array, draws: Array) -> Array:
    """A stretch reversed, as suits a tour; or one item moved or two swapped, as suits a schedule."""
    size = order.shape[1]
    a = below(draws[0], size)[:, None]
    b = (a + 1 + below(draws[1], max(size - 1, 1))[:, None]) % size
    place, kind = jnp.arange(size, dtype=np.int32)[None, :], draws[2][:, None]
    is_between = (place >= jnp.minimum(a, b)) & (place <= jnp.maximum(a, b))
    moved = jnp.where(place == b, a, place + jnp.sign(b - a))
    swapped = jnp.where((place == a) | (place == b), a + b - place, place)
    source = jnp.where(kind < 0.5, a + b - place, jnp.where(kind < 0.75, moved, swapped))
    return jnp.take_along_axis(order, jnp.where(is_between, source, place), axis=1)
