"""mocboa-plus: chefs, students and the four relations, rebuilt for constrained design problems."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...problem.evaluation import Sizes
from ...problem.population import Population, choose
from ...selection.archive import empty_archive, update_archive
from ...selection.truncation import update_by_worth
from ..base import Algorithm, JacobianRequest, Task
from ..settings import setting
from .goals import Scale, Scouting, improves, scouted
from .lessons import Lessons, Syllabus, no_lessons, plan_lessons
from .repair import Repairs, as_requested, earned_share, enlist, no_repairs, take_steps
from .yields import Yields, gains_of, no_yields


class State(NamedTuple):
    agents: Population
    archive: Population
    lessons: Lessons
    repairs: Repairs | None  # None without constraints or without repair
    scouting: Scouting
    yields: Yields


@dataclass(frozen=True)
class MocboaPlus(Algorithm):
    """Students each pursue one weighting of the objectives, most as scouts first. Chefs refine the archive.

    docs/mocboa-plus.md describes each setting, and docs/results/mocboa-plus.md what is lost without it.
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
    short_run: float = setting(80.0, low=0)
    truncation: str = setting("worth", choices=("worth", "crowding"))
    epsilon: float | None = setting(None, above=0)
    kappa: float = setting(0.5, low=0, under=1)

    def takes_jacobians(self, sizes: Sizes) -> bool:
        return self.repair and sizes.inequalities + sizes.equalities > 0

    def init(self, first: Population, task: Task) -> State:
        repairs = no_repairs(first, task) if self.takes_jacobians(task.sizes) else None
        scouting = Scouting(jnp.zeros_like(first.violation), jnp.full_like(first.f[0], jnp.inf))
        archive = empty_archive(first, task.archive)
        return State(first, archive, no_lessons(first, task), repairs, scouting, no_yields(first.f.dtype))

    def ask_jacobian(self, state: State, task: Task) -> JacobianRequest:
        assert state.repairs is not None
        repairs = as_requested(state.repairs, task)
        return JacobianRequest(repairs.x, repairs.constraints, repairs.active)

    def tell_jacobian(self, state: State, jacobian: Array, granted: Array, task: Task) -> State:
        assert state.repairs is not None
        return state._replace(
            repairs=take_steps(as_requested(state.repairs, task), jacobian, granted, task),
            yields=state.yields.charged(granted * task.jacobian_cost, state.repairs.is_chef),
        )

    def ask(self, state: State, key: Array, task: Task) -> Array:
        if state.repairs is None:
            return state.lessons.x
        return choose(state.repairs.active, state.repairs.x, state.lessons.x)

    def tell(self, state: State, trials: Population, task: Task) -> State:
        agents, archive, lessons, repairs, scouting, yields = state
        is_repair = jnp.zeros_like(lessons.is_chef) if repairs is None else repairs.active
        is_chef = (
            lessons.is_chef if repairs is None else jnp.where(is_repair, repairs.is_chef, lessons.is_chef)
        )
        # A chef's trial, and the repaired trial of a scout that is still out, are for the archive alone.
        is_own = ~is_chef & ~(is_repair & jnp.isinf(lessons.allowance))
        agents = agents.replaced(is_own & improves(trials, agents, lessons.scale, lessons.allowance), trials)
        front = Scale(*(part[0] for part in lessons.scale))
        yields = yields.after(gains_of(trials, archive, front), is_chef, is_repair)
        if repairs is not None:
            # Repair seldom improves the objectives, so a trial that gains in none is let go.
            screened = jnp.arange(task.population) < self.screening_share * task.population
            promises = ~screened | (trials.f < lessons.to_beat).any(1)
            wanted = promises & (lessons.repairable | (trials.violation > lessons.allowance))
            repairs = enlist(repairs, trials, wanted, lessons, earned_share(yields, archive, task), task)
        thin = functools.partial(task.survivors, epsilon=self.epsilon, kappa=self.kappa)
        update = update_by_worth if self.truncation == "worth" else update_archive
        scouting = scouted(scouting, agents, trials, lessons.allowance)
        return State(agents, update(archive, trials, thin), lessons, repairs, scouting, yields)

    def conclude(self, state: State, task: Task) -> State:
        syllabus = Syllabus._make(getattr(self, name) for name in Syllabus._fields)
        lessons = plan_lessons(state.agents, state.archive, state.scouting, state.yields, syllabus, task)
        return state._replace(lessons=lessons)

    def front(self, state: State) -> Population:
        return state.archive
