"""CBOA, for one objective (Trojovská and Dehghani 2022; section 3 of Chalabi et al. 2025).

A student keeps one chef for a whole iteration, which costs three evaluations for each student and two for
each chef. The result is the single best point.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..arrays.fronts import best_first, group_by_rank
from ..errors import InputError
from ..operators import chef
from ..operators.randomness import below, uniforms
from ..problem.population import Population
from .base import Algorithm, Proposal, Task
from .settings import setting


class State(NamedTuple):
    agents: Population  # best first, as the iteration began
    pick: Array  # the uniform number that gives each student its chef for the iteration


@dataclass(frozen=True)
class Cboa(Algorithm):
    """Chefs learn from the best chef, and each student from a random one."""

    name = "cboa"
    moves = 3

    chef_share: float = setting(0.2, low=0, high=1)

    def check(self, objectives: int) -> None:
        if objectives > 1:
            raise InputError(f"cboa takes one objective, and this problem has {objectives}; use mocboa")

    def init(self, first: Population, task: Task) -> State:
        return State(first, jnp.zeros_like(first.violation))

    def ask(self, state: State, key: Array, task: Task) -> Proposal:
        x = state.agents.x
        r, which = uniforms(key, x.shape, x.shape[:1])
        chefs = chef.chef_count(len(x), self.chef_share, task.progress)
        is_chef = jnp.arange(len(x)) < chefs
        teacher = x[jnp.where(is_chef, 0, below(state.pick, chefs))]
        learned = chef.learn_from(x, teacher, r, which)
        stepped = chef.local_step(x, task.lower, task.upper, r, jnp.maximum(task.iteration, 1))
        return Proposal(*chef.select_move(task.move, is_chef, x, learned, stepped, teacher, which))

    def tell(self, state: State, trials: Population, task: Task) -> State:
        return state._replace(agents=state.agents.replaced(trials.dominates(state.agents), trials))

    def conclude(self, state: State, task: Task) -> State:
        agents = state.agents
        (pick,) = uniforms(task.key, state.pick.shape, stream=1)
        order = best_first(group_by_rank(agents.violation), -agents.f[:, 0], task.population)
        return State(agents.take(order), pick)

    def front(self, state: State) -> Population:
        return state.agents.only(jnp.arange(len(state.pick)) == 0)
