"""Tournaments, simulated binary crossover and polynomial mutation.

Each takes one row an agent and uniform numbers in (0, 1). The random factors of a step are worked
out in float32. They only scale a difference or a range, so the variables keep their own precision.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..arrays.elementary import elementwise, expm1, log1p
from .randomness import below

Number = Array | float


def tournament(count: int, draws: Array) -> Array:
    """The winners of binary tournaments among `count` agents ordered best first. `draws` is (2, winners)."""
    return below(jnp.minimum(draws[0], draws[1]), count)


def simulated_binary_crossover(
    mother: Array, father: Array, uniform: Array, index: Number
) -> tuple[Array, Array]:
    """Two children of each pair (Deb and Agrawal 1995). They may lie outside the box.

    A variable's number gives three coins: whether the variable is crossed, whether the children
    trade sides, and whether they lie outside their parents. The rest of it gives the spread.
    """

    def share_of(uniform: Array) -> Array:
        crossed, uniform = _toss(uniform)
        traded, uniform = _toss(uniform)
        outside, uniform = _toss(uniform)
        exponent = log1p(-_single(uniform)) / _single(index + 1)
        widening = expm1(jnp.where(outside, -exponent, exponent))  # the spread factor, less 1
        return jnp.where(crossed, jnp.where(traded, -2 - widening, widening), 0)

    step = elementwise(share_of, uniform).astype(mother.dtype) * (mother - father) / 2
    return mother + step, father - step


def polynomial_mutation(
    x: Array, lower: Array, upper: Array, uniform: Array, index: Number, rate: Number
) -> Array:
    """`x`, clipped to the box, with a share `rate` of its variables mutated (Deb 2001, the bounded form).

    A variable mutates if its number is below `rate`, and that number over `rate` is uniform again.
    """

    def mutated(x: Array, lower: Array, upper: Array, uniform: Array) -> Array:
        x, span, power = jnp.clip(x, lower, upper), upper - lower, _single(index + 1)
        mutates = uniform < rate
        reach = _single(jnp.where(mutates, 2 * uniform / rate - 1, 0))  # its sign is the direction
        room = _single(jnp.where(reach < 0, x - lower, upper - x) / jnp.where(span > 0, span, 1))
        step = elementwise(functools.partial(_mutation_step, power), reach, room)
        return jnp.where(mutates, x + step.astype(x.dtype) * span, x)

    return elementwise(mutated, *jnp.broadcast_arrays(x, lower[None, :], upper[None, :], uniform))


def _mutation_step(power: Array, reach: Array, room: Array) -> Array:
    """1 - (1 - |reach| (1 - (1 - room)^power))^(1/power), in a form that is accurate beside a bound."""
    beyond = expm1(power * log1p(-room))
    share = -expm1(log1p(jnp.abs(reach) * beyond) / power)
    return jnp.where(reach < 0, -1, 1) * jnp.minimum(share, room)


def _toss(uniform: Array) -> tuple[Array, Array]:
    """A fair coin, and a uniform number that is independent of it."""
    heads = uniform >= 0.5
    return heads, jnp.where(heads, 2 * uniform - 1, 2 * uniform)


def _single(value: Number) -> Array:
    return jnp.asarray(value).astype(np.float32)
