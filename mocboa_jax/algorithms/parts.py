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
from .wrappers import region_of

__all__ = ["JacobianRequest", "crossover", "differential", "mutate", "repair", "tournament"]


def tournament(key: Array, size: int, count: int) -> Array:
    """The rows that win binary tournaments, among agents that are ordered best first.

    Args:
        key: a JAX random key.
        size: the number of agents. `select_best` leaves them in the right order.
        count: the number of tournaments, and so of the rows returned.

    Example:
        >>> parts.tournament(jax.random.key(0), size=50, count=4).shape
        (4,)
    """
    return genetic.tournament(size, *uniforms(key, (2, count)))


def crossover(
    key: Array, mothers: Array, fathers: Array, task: Task, index: Any = 20.0
) -> tuple[Array, Array]:
    """Two children of each pair of parents, by simulated binary crossover.

    Args:
        key: a JAX random key.
        mothers, fathers: the parents, one pair in each row.
        task: the one that `ask` was given.
        index: a larger value keeps the children nearer to their parents.

    Example:
        >>> class Crossing(mj.Algorithm):
        ...     name = "crossing"
        ...
        ...     def ask(self, state, key, task):
        ...         return parts.crossover(key, state.x, state.x[::-1], task)[0]
        ...
        ...     def tell(self, state, trials, task):
        ...         return state.replaced(trials.dominates(state), trials)
        >>> mj.minimize("zdt1", Crossing, seeds=1, evaluations=500).variants
        ('crossing',)
    """
    children = genetic.simulated_binary_crossover(mothers, fathers, uniforms(key, mothers.shape)[0], index)
    return (
        task.with_discrete_parts(children[0], mothers, fathers, key, rate=0),
        task.with_discrete_parts(children[1], fathers, mothers, key, rate=0),
    )


def mutate(key: Array, x: Array, task: Task, index: Any = 20.0, rate: Any = None) -> Array:
    """The points after polynomial mutation.

    Args:
        key: a JAX random key.
        x: the points, one row each.
        task: the one that `ask` was given.
        index: a larger value makes smaller steps.
        rate: each variable's chance to mutate. The default is 1 over the number of variables.

    Example:
        >>> class Mutating(mj.Algorithm):
        ...     name = "mutating"
        ...
        ...     def ask(self, state, key, task):
        ...         return parts.mutate(key, state.x, task, rate=0.2)
        ...
        ...     def tell(self, state, trials, task):
        ...         return state.replaced(trials.dominates(state), trials)
        >>> mj.minimize("zdt1", Mutating, seeds=1, evaluations=500).variants
        ('mutating',)
    """
    rate = 1 / x.shape[1] if rate is None else rate
    mutated = genetic.polynomial_mutation(x, task.lower, task.upper, uniforms(key, x.shape)[0], index, rate)
    return task.with_discrete_parts(mutated, x, x, key, share=0, rate=rate)


def differential(
    key: Array, x: Array, base: Array, a: Array, b: Array, task: Task, weight: Any = 0.5, share: Any = 0.9
) -> Array:
    """The move of differential evolution: `x`, with some variables taken from base + weight (a - b).

    Args:
        key: a JAX random key.
        x: the points, one row each.
        base, a, b: three other points for each row.
        task: the one that `ask` was given.
        weight: the factor of the difference.
        share: each variable's chance to change. At least one always does.

    Example:
        >>> class Differential(mj.Algorithm):
        ...     name = "differential"
        ...
        ...     def ask(self, state, key, task):
        ...         base, a, b = (jnp.roll(state.x, shift, axis=0) for shift in (1, 2, 3))
        ...         return parts.differential(key, state.x, base, a, b, task)
        ...
        ...     def tell(self, state, trials, task):
        ...         return state.replaced(trials.dominates(state), trials)
        >>> mj.minimize("zdt1", Differential, seeds=1, evaluations=500).variants
        ('differential',)
    """
    mixing, which = uniforms(key, x.shape, x.shape[:1])
    changes = (mixing < share) | (jnp.arange(x.shape[1])[None, :] == below(which, x.shape[1])[:, None])
    return task.with_discrete_parts(jnp.where(changes, base + weight * (a - b), x), x, base, key, share / 2)


def repair(x: Array, constraints: Array, jacobian: Array, task: Task, overshoot: Any = 0.0) -> Array:
    """Each row after one Gauss-Newton step toward the feasible set, or as it was if there is no step.

    Args:
        x: the points, one row each.
        constraints: their values of g and then h, (points, constraints).
        jacobian: the constraints' derivatives, (points, constraints, variables).
        task: the one that `ask` or `tell_jacobian` was given.
        overshoot: the step aims inside a broken inequality by this share of its excess.

    Example:
        >>> def h(x):
        ...     return x.sum(keepdims=True) - 1
        >>> class Projecting(mj.Algorithm):
        ...     name = "projecting"
        ...
        ...     def ask(self, state, key, task):
        ...         return parts.repair(state.x, jax.vmap(h)(state.x), jax.vmap(jax.jacfwd(h))(state.x), task)
        ...
        ...     def tell(self, state, trials, task):
        ...         return trials
        >>> line = mj.Problem(lambda x: mj.Evaluation(f=x, h=h(x)), [0, 0], [1, 1])
        >>> mj.minimize(line, Projecting, seeds=1, evaluations=500).feasible.item()
        True
    """
    aim = jnp.zeros((len(x), task.sizes.equalities), x.dtype)
    overshoot = jnp.broadcast_to(jnp.asarray(overshoot, x.dtype), len(x))
    return repair_steps(region_of(task), x, constraints, jacobian, aim, overshoot)[0]
