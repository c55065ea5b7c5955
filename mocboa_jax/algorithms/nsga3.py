"""NSGA-III (Deb and Jain 2014), with the constraint handling of its second part (Jain and Deb 2014).

A parent is the less violated of two random agents. The directions are the largest Das-Dennis lattice of
at most N points. If that has no interior point, the remaining room goes to a second lattice, shrunk
halfway to the centre. With fewer agents than objectives, the directions are the axes.

Each objective is scaled from the ideal point to the intercept of the plane through the extreme points.
Those are the best of all feasible points so far, and follow the Pareto front under any relation. If an
extreme point repeats, or an intercept is not positive, the scale ends at the worst non-dominated value.
Niches are filled without a loop, with the same chances as in the paper.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..operators.randomness import below, uniforms
from ..operators.weights import reference_directions
from ..problem.population import Population
from ..selection.niching import Landmarks, no_landmarks, select_by_niche
from .base import Sorting, Task
from .genetic import Variation


class State(NamedTuple):
    agents: Population
    landmarks: Landmarks


@dataclass(frozen=True)
class Nsga3(Variation, Sorting):
    """Parents and children survive by rank, then along the least crowded reference directions."""

    name = "nsga3"

    def init(self, first: Population, task: Task) -> State:
        return State(first, no_landmarks(first.f))

    def ask(self, state: State, key: Array, task: Task) -> Array:
        def less_violated(draws: Array) -> Array:
            """A tie goes to the first drawn, so feasible parents are picked at random."""
            rivals = below(draws, task.population)
            first, second = state.agents.take(rivals).violation
            return jnp.where(second < first, rivals[1], rivals[0])

        return self.children(state.agents, less_violated, (task.population + 1) // 2, key, task)

    def tell(self, state: State, trials: Population, task: Task) -> State:
        pool = state.agents.join(trials)
        directions = reference_directions(task.population, task.sizes.objectives)
        (lots,) = uniforms(task.key, (2, len(pool.f)), stream=1)
        relation = self.relation(task)
        return State(*select_by_niche(pool, task.population, directions, state.landmarks, lots, relation))

    def front(self, state: State) -> Population:
        return state.agents
