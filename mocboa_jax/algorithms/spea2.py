"""SPEA2 (Zitzler, Laumanns and Thiele 2001).

Truncation removes one point at a time, always the one whose sorted distances to the others are
lexicographically least. Density is measured by the k-th nearest neighbour, with k = floor(sqrt(2N)).
Distances are scaled by default, because an engineering problem's objectives can differ by orders of
magnitude.
"""

from dataclasses import dataclass

from ..problem.population import Population
from ..selection.strength import select_by_strength
from .base import Sorting, Task
from .genetic import Genetic
from .settings import setting


@dataclass(frozen=True)
class Spea2(Genetic, Sorting):
    """Parents and children compete by the strength of their dominators, then by their isolation."""

    name = "spea2"

    scaled: bool = setting(True)

    def tell(self, state: Population, trials: Population, task: Task) -> Population:
        return select_by_strength(state.join(trials), task.population, self.scaled, self.relation(task))
