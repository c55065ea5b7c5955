"""Repair without an inner loop: an agent whose trial is infeasible spends its next turns on it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...arrays.counting import running_count
from ...arrays.picking import pick
from ...operators.repair import repair_steps
from ...problem.population import Population, choose, total_violation
from ..base import Task
from ..wrappers import region_of
from .lessons import Lessons
from .yields import LESSONS, REPAIRS, Yields

_MOST_TURNS = 12
_PATIENCE = 12  # once a repair has cost this many evaluations, a step that does not help is its last
_MOST_SPENDING = 1.6  # the evaluations that repair may take in an iteration, for each agent
_LEAST_SHARE = 0.02  # of that, so that its yield stays known


class Repairs(NamedTuple):
    """Each agent's trial under repair."""

    x: Array  # as last evaluated, and then after its step
    constraints: Array
    aim: Array  # the values that its equalities should take
    overshoot: Array
    turns: Array  # the steps that it has had
    active: Array
    is_chef: Array
    is_rationed: Array  # by `enlist`; a checkpoint of version 0.1 holds repairs that were not


def no_repairs(first: Population, task: Task) -> Repairs:
    assert first.constraints is not None
    zeros = jnp.zeros_like(first.violation)
    aim = first.constraints[:, task.sizes.inequalities :]
    turns, nobody = zeros.astype(np.int32), zeros > 0
    return Repairs(first.x, first.constraints, aim, zeros, turns, nobody, nobody, jnp.array(False))


def earned_share(yields: Yields, archive: Population, task: Task) -> Array:
    """Dear Jacobians also starve the search, which no yield shows. That counts once a point is feasible."""
    handicap = jnp.where(archive.violation[0] == 0, task.jacobian_cost, 1) if task.jacobian_cost > 1 else 1
    return jnp.maximum(yields.share(REPAIRS, LESSONS, handicap), _LEAST_SHARE)


def enlist(
    repairs: Repairs, trials: Population, wanted: Array, lessons: Lessons, share: Array, task: Task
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
    begins = waits & (lessons.lot * waits.sum(dtype=np.int32) < places - goes_on.sum(dtype=np.int32))
    aim, overshoot, is_chef = choose(
        repairs.active,
        (repairs.aim, repairs.overshoot, repairs.is_chef),
        (lessons.aim, lessons.overshoot, lessons.is_chef),
    )
    return Repairs(
        trials.x, trials.constraints, aim, overshoot, turns, goes_on | begins, is_chef, jnp.array(True)
    )


def as_requested(repairs: Repairs, task: Task) -> Repairs:
    """The repairs in the order in which their Jacobians are asked for, which is their own.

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


def take_steps(repairs: Repairs, jacobian: Array, granted: Array, task: Task) -> Repairs:
    """Step each trial that was granted a Jacobian and can use it. The other agents return to lessons."""
    x, moved = repair_steps(
        region_of(task), repairs.x, repairs.constraints, jacobian, repairs.aim, repairs.overshoot
    )
    return repairs._replace(x=x, active=granted & moved)
