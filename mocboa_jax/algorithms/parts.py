"""The built-in algorithms' moves, for your own. Each takes one row an agent, and a key of its own.

All treat choices, bits and permutations as what they are. The loop clips what you propose to the box.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ..operators import genetic
from ..operators.randomness import below, uniforms
from ..operators.repair import repair_steps
from .base import JacobianRequest, Task
from .repaired import region_of

__all__ = ["JacobianRequest", "crossover", "differential", "mutate", "repair", "tournament"]


def tournament(key: Array, size: int, count: int) -> Array:
    """The rows that win `count` binary tournaments, among `size` agents that are ordered best first."""
    return genetic.tournament(size, *uniforms(key, (2, count)))


def crossover(
    key: Array, mothers: Array, fathers: Array, task: Task, index: Any = 20.0
) -> tuple[Array, Array]:
    """Two children of each pair, by simulated binary crossover. A larger `index` keeps them nearer."""
    children = genetic.simulated_binary_crossover(mothers, fathers, uniforms(key, mothers.shape)[0], index)
    return (
        task.with_discrete_parts(children[0], mothers, fathers, key, rate=0),
        task.with_discrete_parts(children[1], fathers, mothers, key, rate=0),
    )


def mutate(key: Array, x: Array, task: Task, index: Any = 20.0, rate: Any = None) -> Array:
    """Polynomial mutation of each variable with the chance `rate`, which by default is 1/D."""
    rate = 1 / x.shape[1] if rate is None else rate
    mutated = genetic.polynomial_mutation(x, task.lower, task.upper, uniforms(key, x.shape)[0], index, rate)
    return task.with_discrete_parts(mutated, x, x, key, share=0, rate=rate)


def differential(
    key: Array, x: Array, base: Array, a: Array, b: Array, task: Task, weight: Any = 0.5, share: Any = 0.9
) -> Array:
    """`x` with about `share` of its variables, at least one, from base + weight (a - b)."""
    mixing, which = uniforms(key, x.shape, x.shape[:1])
    changes = (mixing < share) | (jnp.arange(x.shape[1])[None, :] == below(which, x.shape[1])[:, None])
    return task.with_discrete_parts(jnp.where(changes, base + weight * (a - b), x), x, base, key, share / 2)


def repair(x: Array, constraints: Array, jacobian: Array, task: Task, overshoot: Any = 0.0) -> Array:
    """Each row after one Gauss-Newton step toward the feasible set, or as it was if there is no step.

    The step aims inside a broken inequality by `overshoot` times its excess.
    """
    aim = jnp.zeros((len(x), task.sizes.equalities), x.dtype)
    overshoot = jnp.broadcast_to(jnp.asarray(overshoot, x.dtype), len(x))
    return repair_steps(region_of(task), x, constraints, jacobian, aim, overshoot)[0]
