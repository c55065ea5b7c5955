"""MOEA/D (Zhang and Li 2007), with a whole generation of children made and placed at once.

There are exactly N weight vectors: the largest Das-Dennis lattice that fits, and then the points of the
next finer one that lie farthest from those already taken. The ideal point is of feasible points only.
With `scaled` and four or more objectives, each subproblem on an axis seeks that corner of the front,
under either decomposition.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..arrays.loops import for_value
from ..arrays.picking import first_least
from ..operators.genetic import simulated_binary_crossover
from ..operators.randomness import below, uniforms
from ..operators.weights import Subproblems, subproblems
from ..problem.population import Population
from ..selection.decomposition import boundary_intersection, off_axis, tchebycheff
from ..selection.truncation import MANY_OBJECTIVES
from .base import Task
from .genetic import Variation
from .settings import setting


class State(NamedTuple):
    agents: Population  # one a subproblem
    ideal: Array  # the least feasible value so far of each objective


@dataclass(frozen=True)
class Moead(Variation):
    """Each agent solves one weighted subproblem, and shares parents and children with its neighbours."""

    name = "moead"

    neighbours: int = setting(0, low=0)  # 0 is a tenth of the population
    decomposition: str = setting("pbi", choices=("pbi", "tchebycheff"))
    penalty: float = setting(5.0, low=0)
    scaled: bool = setting(False)

    def init(self, first: Population, task: Task) -> State:
        return State(first, jnp.full_like(first.f[0], jnp.inf))

    def ask(self, state: State, key: Array, task: Task) -> Array:
        x, neighbours = state.agents.x, jnp.asarray(self._subproblems(task).neighbours)
        count, size = neighbours.shape
        first, offset, crossing, mutating = uniforms(key, (count,), (count,), x.shape, x.shape)
        mother = below(first, size)
        father = (mother + 1 + below(offset, size - 1)) % size
        mothers, fathers = x[neighbours[np.arange(count)[None, :], jnp.stack([mother, father])]]
        children, _ = simulated_binary_crossover(mothers, fathers, crossing, self.crossover_index)
        return self.mutated(children, (mothers, fathers), mutating, key, task)

    def tell(self, state: State, trials: Population, task: Task) -> State:
        """Each subproblem keeps the best of its agent and of the children that are offered to it."""
        weights, _, donors = self._subproblems(task)
        own, pool = np.arange(task.population, dtype=np.int32), state.agents.join(trials)
        feasible = (pool.violation == 0)[:, None]
        ideal = jnp.minimum(state.ideal, jnp.where(feasible, pool.f, jnp.inf).min(0))
        gaps = pool.f - ideal[None, :]

        def scaled() -> Array:
            span = jnp.where(feasible[: len(own)], gaps[: len(own)], 0).max(0, keepdims=True)
            return gaps / jnp.where(span > 0, span, 1)

        f = for_value(self.scaled, lambda is_scaled: scaled() if is_scaled else gaps)
        # The first population is not shared out: each subproblem starts with a point of its own.
        offered = jnp.where(task.iteration == 0, own[None, :], donors.T) + len(own)
        rivals = jnp.concatenate([offered, own[None, :]])  # the agent is last, so a child wins a tie
        values, directions = (
            [column[rivals] for column in f.T],
            list(jnp.asarray(weights.T[:, None], f.dtype)),
        )
        costs: dict[str, Callable[..., Array]] = {
            "pbi": functools.partial(boundary_intersection, penalty=self.penalty),
            "tchebycheff": tchebycheff,
        }
        cost = for_value(self.decomposition, lambda name: costs[name](values, directions))
        if task.sizes.objectives >= MANY_OBJECTIVES:
            # The agents set their own scale, which shrinks to one corner unless some hold the others.
            held = jnp.where((weights.max(1) == 1)[None, :], off_axis(values, directions), cost)
            cost = for_value(self.scaled, lambda is_scaled: held if is_scaled else cost)
        violation = pool.violation[rivals]
        cost = jnp.where(violation == 0, cost, 0)
        return State(pool.take(rivals[first_least(violation, cost), own]), ideal)

    def front(self, state: State) -> Population:
        return state.agents

    def resampled(self, state: State, update: Callable[[Population], Population], task: Task) -> State:
        """The ideal point was a matter of luck too, and the next `tell` finds it anew."""
        return self.init(update(state.agents), task)

    def _subproblems(self, task: Task) -> Subproblems:
        wanted = self.neighbours or math.ceil(task.population / 10)
        return subproblems(task.population, task.sizes.objectives, min(max(wanted, 2), task.population))
