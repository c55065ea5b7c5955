"""Who learns what from whom in the next turn of mocboa-plus."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...arrays.fusion import once
from ...arrays.picking import cheapest, pick
from ...arrays.stages import stage
from ...modelling.population import Population, choose
from ...operators.lessons import into_box, learn, practise
from ...operators.randomness import below, uniforms
from ..base import Task
from .goals import Scale, best_for_each, scale_of

_AGENTS_A_STAYER = 4  # one agent in this many keeps to the constraints while the others scout
_FIRST_CHEF_SHARE = 1 / 8  # of the last
_CANDIDATES = 12  # a near pair is the nearest two of this many
_LEAST_ARCHIVE = 5  # a smaller one has too few differences to learn from
_ARCHIVE_PAIRS = 0.7  # the share of a chef's pairs that come from the archive
_STRIDES = {"chef": 0.1, "student": 0.3, "longest": 0.9}
_COPYING = 0.7  # the share of imitations that copy a partner; the others take part of a learning step
_ONTO_BOUND = 0.7
_REPORTING = 0.03  # the share of scouts' trials that are repaired and offered to the archive
_BAND = 0.95  # of the tolerance; the rest is room for Newton's error


class Syllabus(NamedTuple):
    """The settings of `MocboaPlus` that shape its moves."""

    chef_share: float
    end_share: float
    imitation_share: float
    practice_share: float
    neighbour_share: float
    pull: float
    scouting: float
    slack_share: float
    overshoot: float


class Lessons(NamedTuple):
    """Each agent's next trial, and what is needed to judge and to repair it."""

    x: Array
    scale: Scale
    is_scout: Array
    repairable: Array
    to_beat: Array  # the objectives of the point that it starts from; infinite if that is infeasible
    aim: Array
    overshoot: Array


class _Cast(NamedTuple):
    """Rows of the archive joined with the agents."""

    start: Array
    leader: Array
    a: Array
    b: Array
    is_chef: Array


def no_lessons(first: Population, task: Task) -> Lessons:
    """What the first population is judged by: every point is taken, and may be repaired."""
    zeros, ones = jnp.zeros_like(first.violation), jnp.ones_like(first.f)
    aim = _slack(first, task)
    return Lessons(first.x, Scale(0 * ones, ones), zeros > 0, zeros == 0, jnp.inf * ones, aim, zeros)


@stage("moves")
def plan_lessons(agents: Population, archive: Population, syllabus: Syllabus, task: Task) -> Lessons:
    count, variables = agents.x.shape
    pool = archive.join(agents)
    slack = _slack(pool, task)
    casting, candidates, moving, (report, depth), mixing, slack_steps = uniforms(
        task.key,
        (6, count),
        (count, _CANDIDATES),
        (8, count),
        (2, count),
        agents.x.shape,
        (count, slack.shape[1]),
    )
    kind, which, pull, stride, size, detail, bound, direction = moving

    stayers = jnp.where(task.progress < syllabus.scouting, count // _AGENTS_A_STAYER, count).astype(np.int32)
    is_scout = jnp.arange(count) >= stayers if task.sizes.equalities else jnp.zeros(count, bool)
    front = scale_of(archive, True, scale_of(agents, ~is_scout, 1).span)
    scale = Scale(*(jnp.broadcast_to(row, agents.f.shape) for row in front))
    places = front.places(pool.f)
    leader = best_for_each(places[: task.archive], count)
    if task.sizes.equalities:
        scouted = scale_of(agents, is_scout, 1)
        scale = choose(is_scout, Scale(*(jnp.broadcast_to(row, agents.f.shape) for row in scouted)), scale)
        among_scouts = scouted.places(agents.only(is_scout).f)
        leader = jnp.where(is_scout, task.archive + best_for_each(among_scouts, count), leader)
        places = places.at[task.archive :].set(choose(is_scout, among_scouts, places[task.archive :]))
    cast = _cast(archive, places, leader, is_scout, casting, candidates, syllabus, task)

    shortest = jnp.where(cast.is_chef, _STRIDES["chef"], _STRIDES["student"]).astype(stride.dtype)
    factors = once((syllabus.pull * pull, shortest + (_STRIDES["longest"] - shortest) * stride))
    x, leading, a, b = (pick(pool.x, rows) for rows in cast[:4])
    learned = learn(x, leading, a, b, *factors)
    practises = kind < syllabus.practice_share
    imitates = ~practises & (kind < syllabus.practice_share + syllabus.imitation_share)
    practised = practise(x, task.upper - task.lower, task.is_integer, size, direction)
    source = choose(practises, practised, choose(imitates & (detail < _COPYING), a, learned))
    # Practice changes one variable, imitation up to half of the others too, and learning all.
    changed_share = jnp.where(practises, 0, jnp.where(imitates, size / 2, 1))
    changes = (jnp.arange(variables)[None, :] == below(which, variables)[:, None]) | (
        mixing < changed_share[:, None]
    )
    trial = into_box(jnp.where(changes, source, x), x, task.lower, task.upper, bound < _ONTO_BOUND)

    # An equality may lie anywhere within its tolerance. That slack is learned as a variable is.
    own, leading, a, b = (pick(slack, rows) for rows in cast[:4])
    nudged = own + (4 * slack_steps - 2) * task.tolerance * pull[:, None] ** 2
    band = _BAND * syllabus.slack_share * task.tolerance
    aim = jnp.clip(choose(practises, nudged, learn(own, leading, a, b, *factors)), -band, band)
    to_beat = pick(pool.only(pool.violation == 0).f, cast.start)
    repairable = ~is_scout | (report < _REPORTING)
    return Lessons(trial, scale, is_scout, repairable, to_beat, aim, syllabus.overshoot * depth**4)


def _slack(points: Population, task: Task) -> Array:
    if points.constraints is None:
        return points.x[:, :0]
    values = points.constraints[:, task.sizes.inequalities :]
    return jnp.where(jnp.isfinite(values), jnp.clip(values, -task.tolerance, task.tolerance), 0)


def _cast(
    archive: Population,
    places: Array,
    leader: Array,
    is_scout: Array,
    uniform: Array,
    candidates: Array,
    syllabus: Syllabus,
    task: Task,
) -> _Cast:
    """A chef starts from a member of the archive, a student from its own point. Each gets two partners."""
    role, at_end, member, from_archive, nearby, swap = uniform
    count, size = task.population, task.archive
    members = jnp.isfinite(archive.violation).sum(dtype=np.int32)
    share = syllabus.chef_share * (_FIRST_CHEF_SHARE + (1 - _FIRST_CHEF_SHARE) * task.progress)
    is_chef = (role < share) & ~is_scout & (members > 0)
    ends = cheapest(once(jnp.maximum(places[:size].T, 0)))
    chosen = jnp.where(
        at_end < syllabus.end_share,
        pick(ends, below(member, len(ends))),
        below(member, jnp.maximum(members, 1)),
    )
    own = size + jnp.arange(count, dtype=np.int32)
    start = once(jnp.where(is_chef, chosen, own))
    leader = jnp.where(is_chef | (members == 0), start, leader)

    stayers = (~is_scout).sum(dtype=np.int32)
    in_archive = is_chef & (from_archive < _ARCHIVE_PAIRS) & (members >= _LEAST_ARCHIVE)
    first = jnp.where(in_archive, 0, jnp.where(is_scout, size + stayers, size))
    choices = jnp.where(in_archive, members, jnp.where(is_scout, count - stayers, stayers))
    first, choices = once((first, choices))
    a, b = _pair(
        places, start, first[:, None] + below(candidates, choices[:, None]), nearby < syllabus.neighbour_share
    )
    return once(_Cast(start, leader, jnp.where(swap < 0.5, a, b), jnp.where(swap < 0.5, b, a), is_chef))


def _pair(places: Array, start: Array, candidates: Array, nearby: Array) -> tuple[Array, Array]:
    """Two different candidates other than `start`: the nearest to it in objective space, or the first."""
    candidates = once(candidates)
    distance = sum(
        (pick(column, candidates) - once(pick(column, start))[:, None]) ** 2 for column in places.T
    )
    cost = once(jnp.where(candidates == start[:, None], jnp.inf, jnp.where(nearby[:, None], distance, 0)))
    offsets = jnp.arange(0, candidates.size, _CANDIDATES, dtype=np.int32)
    a = once(pick(candidates.ravel(), offsets + cheapest(cost)))
    return a, pick(candidates.ravel(), offsets + cheapest(jnp.where(candidates == a[:, None], jnp.inf, cost)))
