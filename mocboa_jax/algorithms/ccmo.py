"""CCMO (Tian, Zhang, Xiao, Zhang and Jin 2021).

Two populations of N agents each make N/2 children, one from each pair of parents, which they pick by
tournaments on their own SPEA2 fitness. Each then selects, as SPEA2 does, from its own members and all N
children. The main one is the result. Distances are unscaled by default, as in the published runs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..operators.genetic import tournament
from ..problem.population import Population
from ..selection.strength import select_by_strength
from .base import Sorting, Task
from .genetic import Variation
from .settings import setting


class State(NamedTuple):
    """Each is in order of its own SPEA2 fitness."""

    main: Population
    helper: Population  # its violation is 0 wherever the evaluation did not fail


@dataclass(frozen=True)
class Ccmo(Variation, Sorting):
    """Two populations share their children: one obeys the constraints, and a helper ignores them."""

    name = "ccmo"

    scaled: bool = setting(False)

    def init(self, first: Population, task: Task) -> State:
        return State(first, first)

    def ask(self, state: State, key: Array, task: Task) -> Array:
        """Each population makes half of the children, from couples of its own that have one child each."""
        count = task.population
        first_row = np.tile(np.where(np.arange(count) < count / 2, 0, count), 2).astype(np.int32)
        both = state.main.join(state.helper)
        return self.children(both, lambda draws: tournament(count, draws) + first_row, count, key, task)

    def tell(self, state: State, trials: Population, task: Task) -> State:
        pools = state.main.join(trials), state.helper.join(_unconstrained(trials))
        # As one batch the two truncations share a loop, and so an accelerator's waits.
        stacked = jax.tree.map(lambda *fields: jnp.stack(fields), *pools)
        relation = self.relation(task)
        kept = jax.vmap(lambda pool: select_by_strength(pool, task.population, self.scaled, relation))(
            stacked
        )
        return State(jax.tree.map(lambda field: field[0], kept), jax.tree.map(lambda field: field[1], kept))

    def front(self, state: State) -> Population:
        return state.main

    def resampled(self, state: State, update: Callable[[Population], Population], task: Task) -> State:
        return State(update(state.main), _unconstrained(update(state.helper)))


def _unconstrained(points: Population) -> Population:
    return points._replace(violation=jnp.where(points.violation < jnp.inf, 0, points.violation))
