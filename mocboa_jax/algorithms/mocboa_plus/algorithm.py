"""mocboa-plus: chefs, students and the four relations, rebuilt for constrained design problems."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...arrays.loops import for_value, where_needed
from ...arrays.picking import pick
from ...dominance.strengthened import STRENGTHENED, STRENGTHENED_FRONTS
from ...operators.randomness import below, uniforms
from ...problem.evaluation import Sizes
from ...problem.population import Population, choose
from ...selection.archive import empty_archive, update_archive
from ...selection.truncation import MANY_OBJECTIVES, update_by_worth
from ..base import Algorithm, JacobianRequest, Proposal, Task
from ..settings import setting
from .fitness import Credit, Scale, Scouting, gains_of, improvement, keeps_course, no_credit, update_scouting
from .repairs import (
    Linear,
    Repairs,
    checked,
    in_request_order,
    no_repairs,
    nothing_linear,
    repair_share,
    schedule_repairs,
    take_steps,
    with_jacobian,
)
from .restarts import Restarts, after_turn, no_restarts, samples, with_next_start
from .turns import (
    GRADIENT_STEPS,
    Centres,
    first_centres,
    gradient_request,
    has_many_variables,
    offspring_beside,
    own_rows,
    trail_of,
    trials_of,
    with_gradients,
    with_next_turn,
    with_trials,
)
from .variation import MoveSettings, Offspring, first_offspring, make_offspring

_GAIN = 1e-3  # of a student's cost or violation; less is a stall
_FROM_RESTARTS = 0.018  # the chance that an agent is offered a sample of the strategy
_STREAM = 1  # clear of the streams of the other moves


def with_sound_relations(task: Task) -> Task:
    """Replace the printed SDR, which collapses with many objectives."""
    if task.sizes.objectives < MANY_OBJECTIVES:
        return task
    relations = tuple(STRENGTHENED_FRONTS if one == STRENGTHENED else one for one in task.relations)
    return replace(task, relations=relations)


def select(
    agents: Population,
    trials: Population,
    offspring: Offspring,
    share: Any,
    is_restart: Array,
    has_feasible: Array,
    task: Task,
) -> tuple[Population, Array]:
    """Offer each agent its own trial, and with the chance `share` another's. Return its own trial's gain too.

    In a turn of the restarts the trials are nobody's own, and a few agents are offered one.
    """
    ((other, lot),) = uniforms(task.key, (2, task.population), stream=_STREAM)
    allowance, scale, rows = offspring.allowance, offspring.scale, below(other, task.population)
    own = jnp.where(is_restart, -1, improvement(trials, agents, scale, allowance))
    agents, rivals = agents.replaced(own >= 0, trials), trials.take(rows)
    is_within = agents.violation <= allowance
    # If less violation were enough, the first feasible point would soon have replaced all.
    is_fair = (is_within | (rivals.f <= agents.f).all(1)) & ((pick(allowance, rows) > 0) == (allowance > 0))
    is_sampled = (lot < _FROM_RESTARTS) & (~is_within | keeps_course(rivals.f, agents.f, scale))
    # Scouts that take these up tend to huddle at one end, so they do so only while nothing is feasible.
    is_sampled &= jnp.isfinite(allowance) | ~has_feasible
    is_offered = jnp.where(is_restart, is_sampled, (lot < share) & is_fair)
    return agents.replaced(is_offered & (improvement(rivals, agents, scale, allowance) >= 0), rivals), own


def students_task(restarts: Restarts | None, task: Task) -> Task:
    """Leave the turns of the restarts out of the clock, so that they do not cut the scouting short."""
    if restarts is None:
        return task
    share = (restarts.turns / (task.iteration + 1)).astype(task.progress.dtype)
    progress = task.progress * (1 - share) / (1 - task.progress * share)
    return replace(task, iteration=task.iteration - restarts.turns, progress=progress)


class State(NamedTuple):
    """Checkpoints store these fields, and those inside them, by their names."""

    agents: Population
    archive: Population
    lessons: Offspring
    repairs: Repairs | None  # None without constraints or without repair
    scouting: Scouting
    yields: Credit
    centres: Centres | None = None  # None with few variables and without gradients
    restarts: Restarts | None = None  # None where there are centres, and under noise
    linear: Linear | None = None  # None where `repairs` is
    previous: Array | None = None  # each agent's variables before it was last replaced


def _is_restart(state: State) -> Array:
    return jnp.array(False) if state.restarts is None else state.restarts.is_turn


@dataclass(frozen=True)
class MocboaPlus(Algorithm):
    """Students each pursue one weighting of the objectives, most as scouts first. Chefs refine the archive.

    In a long run an evolution strategy restarts beside them. In many variables, or with `gradients`, a few
    centres descend in its place.
    docs/mocboa-plus.md describes each setting, and docs/results/mocboa-plus.md what is lost without it.
    """

    name = "mocboa-plus"
    minimum_population = 4
    uses_relations = True
    keeps_archive = True
    gradient_steps = GRADIENT_STEPS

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
    gradients: bool = setting(False)
    centre_share: float = setting(0.9, low=0, high=1)
    step_scale: float = setting(1.0, above=0)
    replacement_share: float = setting(0.25, low=0, high=1)
    restart_share: float = setting(0.7, low=0, under=1)

    def takes_gradients(self) -> bool:
        return self.gradients

    def averages_noise(self, state: State, task: Task) -> bool | Array:
        return False if state.centres is None else state.centres.is_turn

    def takes_jacobians(self, sizes: Sizes) -> bool:
        return self.repair and sizes.inequalities + sizes.equalities > 0

    def init(self, first: Population, task: Task) -> State:
        repairs = no_repairs(first, task) if self.takes_jacobians(task.sizes) else None
        scouting = Scouting(jnp.zeros_like(first.violation), jnp.full_like(first.f[0], jnp.inf))
        archive = empty_archive(first, task.archive)
        has_centres = self.gradients or has_many_variables(task)
        centres = first_centres(first, self.gradients, task) if has_centres else None
        offspring, credit = first_offspring(first, task), no_credit(first.f.dtype)
        restarts = None if has_centres or task.noisy else no_restarts(first)
        linear = None if repairs is None else nothing_linear(first)
        return State(first, archive, offspring, repairs, scouting, credit, centres, restarts, linear, first.x)

    def ask_gradients(self, state: State, task: Task) -> Proposal:
        assert state.centres is not None
        return gradient_request(state.centres, task)

    def tell_gradients(self, state: State, gradients: Array, granted: Array, task: Task) -> State:
        assert state.centres is not None
        centres = with_gradients(state.centres, gradients, granted, state.archive, self.step_scale, task)
        return state._replace(centres=centres)

    def ask_jacobian(self, state: State, task: Task) -> JacobianRequest:
        assert state.repairs is not None
        repairs = in_request_order(state.repairs, task)
        return JacobianRequest(repairs.x, repairs.constraints, repairs.active & ~_is_restart(state))

    def tell_jacobian(self, state: State, jacobian: Array, granted: Array, task: Task) -> State:
        assert state.repairs is not None and state.linear is not None
        asked = in_request_order(state.repairs, task)
        repairs, offspring = take_steps(asked, state.lessons, state.linear, jacobian, granted, task)
        return state._replace(
            lessons=offspring,
            repairs=repairs._replace(active=jnp.where(_is_restart(state), asked.active, repairs.active)),
            yields=state.yields.with_costs(granted * task.jacobian_cost, state.repairs.is_chef),
            linear=with_jacobian(state.linear, asked, jacobian, granted),
        )

    def ask(self, state: State, key: Array, task: Task) -> Array | Proposal:
        x, centres, repairs = state.lessons.x, state.centres, state.repairs
        if centres is not None:
            x = jnp.where(centres.is_turn, trials_of(centres, self.step_scale, key, task), x)
        if repairs is not None:
            x = choose(repairs.active, repairs.x, x)
        if state.restarts is not None:
            x = where_needed(state.restarts.is_turn, functools.partial(samples, state.restarts, task), x)
        if centres is None or not self.gradients:
            return x
        wanted = ~centres.follow_gradients | own_rows(centres, task)
        return Proposal(x, wanted if repairs is None else wanted | repairs.active)

    def tell(self, state: State, trials: Population, task: Task) -> State:
        new, restarts = self._after_students(state, trials, task), state.restarts
        if restarts is not None:  # in its turn, what the agents have learned and begun must wait
            seen = state.archive, state.scouting.ideal, state.lessons.scale.span[0]
            moved = where_needed(
                restarts.is_turn, functools.partial(after_turn, restarts, trials, *seen, task), restarts
            )
            waiting = state._replace(agents=new.agents, previous=new.previous, restarts=moved)
            new = choose(restarts.is_turn, waiting, new)
        thin = functools.partial(with_sound_relations(task).survivors, epsilon=self.epsilon, kappa=self.kappa)
        updates: dict[str, Any] = {"worth": update_by_worth, "crowding": update_archive}
        archive = for_value(self.truncation, lambda name: updates[name](state.archive, trials, thin))
        if new.centres is not None and task.noisy:
            archive = choose(new.centres.is_turn, trail_of(new.centres, state.archive, task), archive)
        linear = None if state.linear is None else checked(state.linear, trials, task)
        return new._replace(archive=archive, linear=linear)

    def _after_students(self, state: State, trials: Population, task: Task) -> State:
        """Take in the trials of the students and chefs, or of the centres, in all but the archive."""
        old, archive, offspring, repairs, scouting, credit, centres, restarts, linear, previous = state
        is_repair = jnp.zeros_like(offspring.is_chef) if repairs is None else repairs.active
        is_chef = (
            offspring.is_chef if repairs is None else jnp.where(is_repair, repairs.is_chef, offspring.is_chef)
        )
        # A chef's trial, and the repaired trial of a scout that is still out, are for the archive alone.
        is_own = (~is_chef & ~(is_repair & jnp.isinf(offspring.allowance))) | _is_restart(state)
        agents, gained = select(
            old,
            trials.only(is_own),
            offspring,
            self.replacement_share,
            _is_restart(state),
            archive.violation[0] == 0,
            task,
        )
        previous = choose((agents.x != old.x).any(1), old.x, previous)
        if restarts is not None:
            is_idle = ~((gained > _GAIN) | (offspring.allowance > 0)).any()
            restarts = restarts._replace(stalled=jnp.where(is_idle, restarts.stalled + 1, 0).astype(np.int32))
        front = Scale(*(part[0] for part in offspring.scale))
        gains = gains_of(trials, archive, front)
        credit = credit.with_gains(gains, is_chef, is_repair)
        if repairs is not None:
            # Repair seldom improves the objectives, so a trial that gains in none is let go.
            screened = jnp.arange(task.population) < self.screening_share * task.population
            promises = ~screened | (trials.f < offspring.to_beat).any(1)
            wanted = promises & (offspring.repairable | (trials.violation > offspring.allowance))
            repairs = schedule_repairs(
                repairs, trials, wanted, offspring, repair_share(credit, archive, task), task
            )
        scouting = update_scouting(scouting, agents, trials, offspring.allowance)
        if centres is not None:
            new, gains = trials.only(~is_repair), jnp.where(is_repair, 0, gains)
            centres = with_trials(centres, new, gains, archive, self.step_scale, task)
        return State(
            agents, archive, offspring, repairs, scouting, credit, centres, restarts, linear, previous
        )

    def conclude(self, state: State, task: Task) -> State:
        assert state.previous is not None
        settings = MoveSettings._make(getattr(self, name) for name in MoveSettings._fields)
        agents, archive, restarts = state.agents, state.archive, state.restarts
        offspring = make_offspring(
            agents,
            state.previous,
            archive,
            state.scouting,
            state.yields,
            settings,
            students_task(restarts, task),
        )
        if restarts is not None:
            # Repair meets many constraints far sooner than the threshold of a restart does.
            at_once = state.repairs is None or 2 * sum(task.sizes[1:]) < len(task.lower)
            restarts = with_next_start(restarts, agents, archive, self.restart_share, at_once, task)
        if state.centres is None:
            return state._replace(lessons=offspring, restarts=restarts)
        centres, repairs = (
            with_next_turn(state.centres, state.archive, self.centre_share, task),
            state.repairs,
        )
        if repairs is not None:  # a repair gives way to a centre
            gives_way = centres.is_turn if task.noisy else own_rows(centres, task)
            repairs = repairs._replace(active=repairs.active & ~gives_way)
        offspring = offspring_beside(centres, offspring, state.archive, task)
        return state._replace(lessons=offspring, repairs=repairs, centres=centres)

    def front(self, state: State) -> Population:
        return state.archive
