"""Repair without an inner loop: an agent whose trial is infeasible spends its next turns on it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...arrays.picking import first_rows, pick, running_count
from ...modelling.population import Population
from ...operators.repair import repair_steps
from ..base import JacobianRequest, Task
from ..repaired import region_of

_TURNS_WITH_EQUALITIES = 12
_TURNS_WITHOUT_EQUALITIES = 2
_AGENTS_A_JACOBIAN = 4  # without equalities; with them nearly every trial needs repair


class Repairs(NamedTuple):
    """Each agent's trial under repair."""

    x: Array  # as last evaluated, and then after its step
    constraints: Array
    aim: Array  # the values that its equalities should take
    overshoot: Array
    turns: Array  # the steps that it has had
    active: Array


def no_repairs(first: Population, task: Task) -> Repairs:
    assert first.constraints is not None
    zeros = jnp.zeros_like(first.violation)
    aim = first.constraints[:, task.sizes.inequalities :]
    return Repairs(first.x, first.constraints, aim, zeros, zeros.astype(np.int32), zeros > 0)


def enlist(
    repairs: Repairs, trials: Population, wanted: Array, aim: Array, overshoot: Array, task: Task
) -> Repairs:
    """Go on with the `wanted` trials that are infeasible and have turns left. New ones take the aims."""
    assert trials.constraints is not None
    turns = jnp.where(repairs.active, repairs.turns + 1, 0)
    limit = _TURNS_WITH_EQUALITIES if task.sizes.equalities else _TURNS_WITHOUT_EQUALITIES
    can_move = (region_of(task).span > 0).any()
    active = wanted & can_move & (trials.violation > 0) & jnp.isfinite(trials.violation) & (turns < limit)
    aim = jnp.where(repairs.active[:, None], repairs.aim, aim)
    overshoot = jnp.where(repairs.active, repairs.overshoot, overshoot)
    return Repairs(trials.x, trials.constraints, aim, overshoot, turns, active)


def _queue(active: Array, task: Task) -> tuple[Array, Array]:
    """The agent in each of a few slots, or the population's size in an empty one; and each agent's slot.

    The head of the queue moves with the iteration, so that no agent is always last.
    """
    count = len(active)
    slots = -(-count // _AGENTS_A_JACOBIAN)
    index, head = jnp.arange(count, dtype=np.int32), task.iteration % count * slots % count
    counted = running_count(pick(active, (index + head) % count))
    rows = first_rows(counted, slots)
    return jnp.where(rows < count, (rows + head) % count, count), pick(counted, (index - head) % count) - 1


def request_jacobians(repairs: Repairs, task: Task) -> JacobianRequest:
    if task.sizes.equalities:
        return JacobianRequest(repairs.x, repairs.constraints, repairs.active)
    agents, _ = _queue(repairs.active, task)
    rows = jnp.minimum(agents, task.population - 1)
    # Dearer Jacobians are taken that much less often, so that they get the same share of the budget.
    wanted = (agents < task.population) & (task.iteration % task.jacobian_cost == 0)
    return JacobianRequest(pick(repairs.x, rows), pick(repairs.constraints, rows), wanted)


def take_steps(repairs: Repairs, jacobian: Array, granted: Array, task: Task) -> Repairs:
    """Step each trial that was granted a Jacobian and can use it. The other agents return to lessons."""
    if task.sizes.equalities:
        x, moved = repair_steps(
            region_of(task), repairs.x, repairs.constraints, jacobian, repairs.aim, repairs.overshoot
        )
        return repairs._replace(x=x, active=granted & moved)
    agents, slot = _queue(repairs.active, task)
    rows = jnp.minimum(agents, task.population - 1)
    x, values, overshoot = (
        pick(field, rows) for field in (repairs.x, repairs.constraints, repairs.overshoot)
    )
    x, moved = repair_steps(region_of(task), x, values, jacobian, repairs.aim[: len(rows)], overshoot)
    served = repairs.active & (slot < len(rows))
    slot = jnp.clip(slot, 0, len(rows) - 1)
    return repairs._replace(x=pick(x, slot), active=served & pick(granted & moved, slot))
