"""A returned set of any size, for algorithms that keep only a population."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from jax import Array

from ..problem.population import Population
from ..selection.archive import empty_archive, update_archive
from .base import Algorithm, Proposal, Task


class State(NamedTuple):
    inner: Any
    archive: Population


@dataclass(frozen=True, kw_only=True)
class Archived(Algorithm):
    """Offers the population of `inner` to a Pareto archive each iteration. The search is unchanged."""

    inner: Algorithm

    def init(self, first: Population, task: Task) -> State:
        return State(self.inner.init(first, task), empty_archive(first, task.archive))

    def ask(self, state: State, key: Array, task: Task) -> Array | Proposal:
        return self.inner.ask(state.inner, key, task)

    def tell(self, state: State, trials: Population, task: Task) -> State:
        return state._replace(inner=self.inner.tell(state.inner, trials, task))

    def conclude(self, state: State, task: Task) -> State:
        inner = self.inner.conclude(state.inner, task)
        return State(inner, update_archive(state.archive, self.inner.front(inner)))

    def front(self, state: State) -> Population:
        return state.archive
