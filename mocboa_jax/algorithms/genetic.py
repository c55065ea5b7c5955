"""What the genetic algorithms share: how children are made.

Mutation is the bounded form of polynomial mutation. Except in NSGA-III, a tournament between two equally
good agents goes to the one that comes earlier in the population.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ..errors import InputError
from ..operators.genetic import polynomial_mutation, simulated_binary_crossover, tournament
from ..operators.randomness import uniforms
from ..problem.population import Population
from .base import Algorithm, Task
from .settings import setting

_STREAM = 3000  # clear of the streams that an algorithm draws from itself


@dataclass(frozen=True)
class Variation(Algorithm):
    """An `Algorithm` that has the settings of crossover and mutation, and makes children with them.

    Args:
        repair: as for any `Algorithm`.
        crossover_index, mutation_index: larger values make smaller steps.
        mutation_rate: each variable's chance to mutate. The default is 1 over the number of variables.

    Example:
        >>> class Breeding(parts.Variation):
        ...     name = "breeding"
        ...
        ...     def ask(self, state, key, task):
        ...         return self.offspring(key, state.x, state.x[::-1], task)
        ...
        ...     def tell(self, state, trials, task):
        ...         return state.replaced(trials.dominates(state), trials)
        >>> mj.minimize("zdt1", Breeding, seeds=1, evaluations=500, mutation_rate=0.1).variants
        ('breeding',)
    """

    crossover_index: float = setting(20.0, low=0, high=1e6)
    mutation_index: float = setting(20.0, low=0, high=1e6)
    mutation_rate: float | None = setting(None, low=0, high=1)  # of each variable; 1/D by default

    def mutated(
        self, x: Array, parents: tuple[Array, Array], uniform: Array, key: Array, task: Task
    ) -> Array:
        """The crossed children `x` after mutation. What is no quantity comes from their `parents` instead."""
        given = jnp.asarray(self.mutation_rate, x.dtype)
        rate = jnp.where(jnp.isnan(given), 1 / x.shape[1], given)
        x = polynomial_mutation(x, task.lower, task.upper, uniform, self.mutation_index, rate)
        return task.with_discrete_parts(x, *parents, key, rate=rate)

    def children(
        self, pool: Population, winners: Callable[[Array], Array], pairs: int, key: Array, task: Task
    ) -> Array:
        """`task.population` children: one of each of `pairs` couples, then their second ones as needed.

        `winners` turns uniform numbers, (2, 2 * pairs), into rows of `pool`: the mothers, then the fathers.
        """
        count, variables = task.population, pool.x.shape[1]
        draws, crossing, mutating = uniforms(key, (2, 2 * pairs), (pairs, variables), (count, variables))
        mothers, fathers = jnp.split(pool.take(winners(draws)).x, 2)
        return self._bred(mothers, fathers, crossing, mutating, key, task)

    def offspring(self, key: Array, mothers: Array, fathers: Array, task: Task) -> Array:
        """`task.population` children, crossed and mutated: one of each pair, then their second ones.

        Its random numbers are independent of those that `parts.uniforms` draws from the same key.
        """
        if not len(mothers) == len(fathers) >= task.population / 2:
            raise InputError(
                f"offspring got {len(mothers)} mothers and {len(fathers)} fathers; "
                f"expected as many of each, and at least half the population of {task.population}"
            )
        draws = uniforms(key, mothers.shape, (task.population, mothers.shape[1]), stream=_STREAM)
        return self._bred(mothers, fathers, draws[0], draws[1], key, task)

    def _bred(
        self, mothers: Array, fathers: Array, crossing: Array, mutating: Array, key: Array, task: Task
    ) -> Array:
        count = task.population
        children = simulated_binary_crossover(mothers, fathers, crossing, self.crossover_index)
        x, own, other = (
            jnp.concatenate(pair)[:count] for pair in (children, (mothers, fathers), (fathers, mothers))
        )
        return self.mutated(x, (own, other), mutating, key, task)


@dataclass(frozen=True)
class Genetic(Variation):
    """Parents are chosen by tournament from the state, a population that `tell` orders best first."""

    def ask(self, state: Population, key: Array, task: Task) -> Array:
        count = len(state.x)
        return self.children(state, lambda draws: tournament(count, draws), (count + 1) // 2, key, task)
