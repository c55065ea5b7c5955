"""mocboa-plus: chefs, students and the four relations, rebuilt for constrained design problems."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...modelling.population import Population, choose
from ...modelling.space import Sizes
from ...selection.archive import empty_archive, update_archive
from ...selection.truncation import update_by_worth
from ..base import Algorithm, JacobianRequest, Task
from ..settings import setting
from .goals import improves
from .lessons import Lessons, Syllabus, no_lessons, plan_lessons
from .repair import Repairs, enlist, no_repairs, request_jacobians, take_steps


class State(NamedTuple):
    agents: Population
    archive: Population
    lessons: Lessons
    repairs: Repairs | None  # None without constraints or without repair


@dataclass(frozen=True)
class MocboaPlus(Algorithm):
    """Students each pursue one weighting of the objectives, chefs refine the archive, and both repair.

    docs/mocboa-plus.md describes each setting, and measures what is lost without it.
    """

    name = "mocboa-plus"
    minimum_population = 4
    uses_relations = True
    keeps_archive = True

    repair: bool = setting(True)
    overshoot: float = setting(0.5, low=0)
    screening_share: float = setting(1.0, low=0, high=1)
    slack_share: float = setting(1.0, low=0, high=1)
    scouting: float = setting(0.3, low=0, under=1)
    chef_share: float = setting(0.8, low=0, high=1)
    end_share: float = setting(0.3, low=0, high=1)
    imitation_share: float = setting(0.25, low=0, high=1)
    practice_share: float = setting(0.3, low=0, high=1)
    neighbour_share: float = setting(0.6, low=0, high=1)
    pull: float = setting(1.5, low=0)
    truncation: str = setting("worth", choices=("worth", "crowding"))
    epsilon: float | None = setting(None, above=0)
    kappa: float = setting(0.5, low=0, under=1)

    def takes_jacobians(self, sizes: Sizes) -> bool:
        return self.repair and sizes.inequalities + sizes.equalities > 0

    def init(self, first: Population, task: Task) -> State:
        repairs = no_repairs(first, task) if self.takes_jacobians(task.sizes) else None
        return State(first, empty_archive(first, task.archive), no_lessons(first, task), repairs)

    def ask_jacobian(self, state: State, task: Task) -> JacobianRequest:
        assert state.repairs is not None
        return request_jacobians(state.repairs, task)

    def tell_jacobian(self, state: State, jacobian: Array, granted: Array, task: Task) -> State:
        assert state.repairs is not None
        return state._replace(repairs=take_steps(state.repairs, jacobian, granted, task))

    def ask(self, state: State, key: Array, task: Task) -> Array:
        if state.repairs is None:
            return state.lessons.x
        return choose(state.repairs.active, state.repairs.x, state.lessons.x)

    def tell(self, state: State, trials: Population, task: Task) -> State:
        agents, archive, lessons, repairs = state
        accepted = improves(trials, agents, lessons.scale, lessons.is_scout)
        if repairs is not None:
            accepted &= ~(lessons.is_scout & repairs.active)  # a scout's repaired trial is for the archive
            wanted = lessons.repairable
            if not task.sizes.equalities:
                # Repair seldom improves the objectives, so a trial that gains in none is let go.
                screened = jnp.arange(task.population) < self.screening_share * task.population
                wanted &= ~screened | (trials.f < lessons.to_beat).any(1)
            repairs = enlist(repairs, trials, wanted | repairs.active, lessons.aim, lessons.overshoot, task)
        thin = functools.partial(task.survivors, epsilon=self.epsilon, kappa=self.kappa)
        update = update_by_worth if self.truncation == "worth" else update_archive
        return State(agents.replaced(accepted, trials), update(archive, trials, thin), lessons, repairs)

    def conclude(self, state: State, task: Task) -> State:
        syllabus = Syllabus._make(getattr(self, name) for name in Syllabus._fields)
        return state._replace(lessons=plan_lessons(state.agents, state.archive, syllabus, task))

    def front(self, state: State) -> Population:
        return state.archive
