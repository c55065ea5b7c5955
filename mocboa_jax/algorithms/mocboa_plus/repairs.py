"""The repairs of mocboa-plus. There is no inner loop: an agent spends its next turns on an infeasible trial.

A constraint that has proved to be linear needs no further Jacobian, so new trials meet it at no cost.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...arrays.pairs import running_count
from ...arrays.picking import cheapest, pick
from ...operators.repair import repair_steps
from ...problem.population import Population, choose, total_violation
from ..base import Task
from ..wrappers import region_of
from .fitness import NEW_TRIALS, REPAIRS, Credit
from .variation import Offspring

_MOST_TURNS = 12
_PATIENCE = 12  # once a repair has cost this many evaluations, a step that does not help is its last
_MOST_SPENDING = 1.6  # the evaluations that repair may take in an iteration, for each agent
_LEAST_SHARE = 0.02  # of that, so that its gains stay known
_LINEAR = 1e-5  # the error of a linear constraint, as a share of its range; finite differences have less


class Repairs(NamedTuple):
    """Each agent's trial under repair."""

    x: Array  # as last evaluated, and then after its step
    constraints: Array
    aim: Array  # the values that its equalities should take
    overshoot: Array
    turns: Array  # the steps that it has had
    active: Array
    is_chef: Array
    is_rationed: Array  # by `schedule_repairs`; a checkpoint of version 0.1 holds repairs that were not


def no_repairs(first: Population, task: Task) -> Repairs:
    assert first.constraints is not None
    zeros = jnp.zeros_like(first.violation)
    aim = first.constraints[:, task.sizes.inequalities :]
    turns, nobody = zeros.astype(np.int32), zeros > 0
    return Repairs(first.x, first.constraints, aim, zeros, turns, nobody, nobody, jnp.array(False))


def repair_share(credit: Credit, archive: Population, task: Task) -> Array:
    """Compute the share of its greatest budget that repair has earned by its recent gains.

    Dear Jacobians also slow the search itself, so once a point is feasible their cost counts twice.
    """
    handicap = jnp.where(archive.violation[0] == 0, task.jacobian_cost, 1) if task.jacobian_cost > 1 else 1
    return jnp.maximum(credit.share(REPAIRS, NEW_TRIALS, handicap), _LEAST_SHARE)


def schedule_repairs(
    repairs: Repairs, trials: Population, wanted: Array, offspring: Offspring, share: Array, task: Task
) -> Repairs:
    """Go on with the repairs that show promise, and begin as many of the `wanted` as its `share` allows."""
    assert trials.constraints is not None
    price = 1 + task.jacobian_cost
    is_broken = (trials.violation > 0) & jnp.isfinite(trials.violation) & (region_of(task).span > 0).any()
    turns = jnp.where(repairs.active, repairs.turns + 1, 0)
    g, h = jnp.split(repairs.constraints, [task.sizes.inequalities], axis=1)
    has_helped = trials.violation < total_violation(g, h, task.tolerance)
    goes_on = repairs.active & is_broken & (turns < _MOST_TURNS) & (has_helped | (turns * price < _PATIENCE))

    places = _MOST_SPENDING * task.population / price * share
    waits = wanted & is_broken & ~repairs.active
    begins = waits & (offspring.lot * waits.sum(dtype=np.int32) < places - goes_on.sum(dtype=np.int32))
    aim, overshoot, is_chef = choose(
        repairs.active,
        (repairs.aim, repairs.overshoot, repairs.is_chef),
        (offspring.aim, offspring.overshoot, offspring.is_chef),
    )
    return Repairs(
        trials.x, trials.constraints, aim, overshoot, turns, goes_on | begins, is_chef, jnp.array(True)
    )


def in_request_order(repairs: Repairs, task: Task) -> Repairs:
    """Put the repairs in the order in which their Jacobians are asked for, normally the agents' own.

    The exception is the first request after a checkpoint of version 0.1, which may hold some of the
    answers. Without equalities that version asked for a quarter at most, from a moving head.
    """
    if task.sizes.equalities:
        return repairs
    count, slots = task.population, -(-task.population // 4)
    head = jnp.where(repairs.is_rationed, 0, task.iteration % count * slots % count)
    rows = (jnp.arange(count, dtype=np.int32) + head) % count
    turned = jax.tree.map(lambda field: pick(field, rows) if field.ndim and field.size else field, repairs)
    was_asked = (running_count(turned.active) <= slots) & (task.iteration % task.jacobian_cost == 0)
    return turned._replace(active=turned.active & (repairs.is_rationed | was_asked))


class Linear(NamedTuple):
    """The constraints by the run's first Jacobian. Checkpoints store these fields by their names."""

    slopes: Array
    offsets: Array
    holds: Array  # whether each constraint has taken the predicted value at every trial since
    is_known: Array

    def at(self, x: Array) -> Array:
        return jnp.matmul(x, self.slopes.T, precision="highest") + self.offsets[None, :]


def nothing_linear(first: Population) -> Linear:
    assert first.constraints is not None
    offsets = jnp.zeros_like(first.constraints[0])
    return Linear(jnp.outer(offsets, jnp.zeros_like(first.x[0])), offsets, offsets > 0, jnp.array(False))


def with_jacobian(linear: Linear, repairs: Repairs, jacobian: Array, granted: Array) -> Linear:
    row = cheapest(~granted)
    x, values, slopes = (pick(field, row) for field in (repairs.x, repairs.constraints, jacobian))
    offsets = values - (slopes * x[None, :]).sum(1)
    holds = jnp.isfinite(offsets)
    first = Linear(
        choose(holds, slopes, 0 * linear.slopes), jnp.where(holds, offsets, 0), holds, granted.any()
    )
    return choose(linear.is_known, linear, first._replace(holds=holds & granted.any()))


def checked(linear: Linear, trials: Population, task: Task) -> Linear:
    """Give up, for good, each constraint that a trial shows not to be linear."""
    assert trials.constraints is not None
    share = max(_LINEAR, 100 * float(jnp.finfo(trials.x.dtype).eps))
    limit = share * (jnp.abs(linear.slopes) * (task.upper - task.lower)[None, :]).sum(1)
    agrees = jnp.abs(linear.at(trials.x) - trials.constraints) <= limit[None, :]
    return linear._replace(holds=linear.holds & (agrees | jnp.isinf(trials.violation)[:, None]).all(0))


def take_steps(
    repairs: Repairs, offspring: Offspring, linear: Linear, jacobian: Array, granted: Array, task: Task
) -> tuple[Repairs, Offspring]:
    """Step each trial that was granted a Jacobian, and the other agents' new trials by what is linear."""
    slopes = jnp.broadcast_to(jnp.where(linear.holds[:, None], linear.slopes, 0), jacobian.shape)
    old = repairs.x, repairs.constraints, jacobian, repairs.aim, repairs.overshoot
    new = offspring.x, linear.at(offspring.x), slopes, offspring.aim, offspring.overshoot
    x, moved = repair_steps(region_of(task), *choose(granted, old, new))
    return (
        repairs._replace(x=choose(granted, x, repairs.x), active=granted & moved),
        offspring._replace(x=choose(granted, offspring.x, x)),
    )
