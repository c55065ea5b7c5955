"""The moves of chefs and students (Trojovská and Dehghani 2022; Chalabi et al. 2025).

Each takes one row an agent. `r` is uniform in [0, 1], and `which` is one uniform number an agent.
"""

import jax.numpy as jnp
from jax import Array

from .randomness import below


def chef_count(population: int, share: Array | float, progress: Array | float) -> Array:
    """NC = max(1, round(share N (1 - t/T))): the best this many agents are the chefs.

    Args:
        population: the number of agents, N.
        share: the share of them that are chefs at the start.
        progress: the share of the budget that is spent, t/T.

    Example:
        >>> from mocboa_jax.operators.chef import chef_count
        >>> int(chef_count(50, share=0.2, progress=0.5))
        5
    """
    return jnp.maximum(1, jnp.floor(share * population * (1 - progress) + 0.5)).astype(int)


def learn_from(x: Array, teacher: Array, r: Array, which: Array) -> Array:
    """Eqs. 15, 19, 25 and 29: x + r (teacher - I x), with I 1 or 2.

    Args:
        x, teacher: the agents and their teachers, one row each.
        r: a uniform number in [0, 1] for each variable of each agent.
        which: a uniform number for each agent. I is 1 where it is below 0.5.

    Example:
        >>> from mocboa_jax.operators.chef import learn_from
        >>> learn_from(jnp.ones((1, 2)), 3 * jnp.ones((1, 2)), r=0.5, which=jnp.zeros(1)).tolist()
        [[2.0, 2.0]]
    """
    return x + r * (teacher - jnp.where(which[:, None] < 0.5, x, 2 * x))


def local_step(x: Array, lower: Array, upper: Array, r: Array, iteration: Array | int) -> Array:
    """Eq. 17: x + l/t + r (u - l)/t.

    Args:
        x: the agents, one row each.
        lower, upper: the bounds l and u.
        r: a uniform number in [0, 1] for each variable of each agent.
        iteration: the number t, from 1.

    Example:
        >>> from mocboa_jax.operators.chef import local_step
        >>> local_step(jnp.ones((1, 2)), jnp.zeros(2), jnp.ones(2), r=0.5, iteration=2).tolist()
        [[1.25, 1.25]]
    """
    return x + (lower[None, :] + r * (upper - lower)[None, :]) / iteration


def archive_step(x: Array, member: Array) -> Array:
    """Eq. 27: x + a.

    Args:
        x: the agents, one row each.
        member: a point of the archive for each agent.

    Example:
        >>> from mocboa_jax.operators.chef import archive_step
        >>> archive_step(jnp.ones((1, 2)), jnp.ones((1, 2))).tolist()
        [[2.0, 2.0]]
    """
    return x + member


def one_variable(x: Array, source: Array, which: Array) -> Array:
    """Eqs. 21, 31 and 33: x, with one random variable taken from `source`.

    Args:
        x, source: the agents, and a point for each to copy from.
        which: a uniform number in [0, 1) for each agent, which picks the variable.

    Example:
        >>> from mocboa_jax.operators.chef import one_variable
        >>> one_variable(jnp.zeros((1, 2)), jnp.ones((1, 2)), which=jnp.array([0.9])).tolist()
        [[0.0, 1.0]]
    """
    return jnp.where(jnp.arange(x.shape[1])[None, :] == below(which, x.shape[1])[:, None], source, x)


def select_move(
    move: Array | int, is_chef: Array, x: Array, learned: Array, stepped: Array, teacher: Array, which: Array
) -> tuple[Array, Array]:
    """Select move 0, 1 or 2 of an iteration for every agent, and say who makes it. Chefs have no third.

    Chefs learn, then step. Students learn, copy one variable of their teacher, then step in one.
    """
    by_student = one_variable(x, jnp.where(move == 1, teacher, stepped), which)
    trial = jnp.where(move == 0, learned, jnp.where(is_chef[:, None], stepped, by_student))
    return trial, ~is_chef | (move < 2)
