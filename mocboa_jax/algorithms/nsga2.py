"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan 2002)."""

from dataclasses import dataclass

from ..modelling.population import Population
from ..selection import select_best
from ..selection.sweep import select_by_sweep
from .base import Task
from .genetic import Genetic

_SWEEP_POPULATION = 128  # from here on, sorting is quicker than comparing all pairs


@dataclass(frozen=True)
class Nsga2(Genetic):
    """The best of parents and children survive, by rank and then by crowding distance."""

    name = "nsga2"

    def tell(self, state: Population, trials: Population, task: Task) -> Population:
        sweeps = task.sizes.objectives > 1 and task.population >= _SWEEP_POPULATION
        return (select_by_sweep if sweeps else select_best)(state.join(trials), task.population)
