"""The next trial of each agent of mocboa-plus."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...arrays.choosing import by_row
from ...arrays.picking import pick
from ...arrays.stages import stage
from ...operators.lessons import into_box, learn, practise
from ...operators.randomness import below, uniforms
from ...problem.population import Population, choose
from ..base import Task
from .cast import CANDIDATES, Cast, candidates_for, chefs_starts, leaders, pair
from .goals import Roles, Scale, Scouting, extent, roles_of, scale_between
from .yields import CHEFS, STUDENTS, Yields

_CHEFS_HANDICAP = 2  # a student's work reaches the archive late, so a chef's gain counts this much less
_LEAST_CHEFS = 0.1  # of their share, so that their yield stays known
_SHORTEST_STRIDE = {"chef": 0.1, "student": 0.3}
_COPYING = 0.6  # the share of imitations that copy a partner; the others take part of a learning step
_ONTO_BOUND = 0.6
_REPORTING = 0.02  # the share of scouts' trials that may be repaired for the archive
_BAND = 0.95  # of the tolerance; the rest is room for Newton's error
_NO_TIME_TO_SCOUT = 20  # iterations; a run of twice as many scouts in full
_UNHINDERED = 8  # with no infeasible region to get round, haste pays in runs this many times longer
# At full haste: the chefs' share from the start, more copying for each share of imitation, the share of
# copies that are of the leader, and more of the variables copied.
_IN_HASTE = {"chefs": 0.35, "copying": 1.8, "of leader": 0.6, "variables": 0.25}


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
    short_run: float


class Lessons(NamedTuple):
    """Each agent's next trial, and what is needed to judge and to repair it."""

    x: Array
    scale: Scale  # a row an agent; the first agent never scouts, so its row is the archive's
    allowance: Array
    is_chef: Array
    repairable: Array  # even where its violation is within the allowance
    lot: Array  # the lowest are repaired first
    to_beat: Array  # the objectives of the point that it starts from; infinite if that is infeasible
    aim: Array
    overshoot: Array


def no_lessons(first: Population, task: Task) -> Lessons:
    """What the first population is judged by: every point is taken, and may be repaired."""
    zeros, ones = jnp.zeros_like(first.violation), jnp.ones_like(first.f)
    lot = (jnp.arange(len(zeros), dtype=zeros.dtype) + 0.5) / len(zeros)
    nobody = zeros > 0
    scale = Scale(0 * ones, ones)
    return Lessons(first.x, scale, zeros, nobody, nobody, lot, jnp.inf * ones, _slack(first, task), zeros)


@stage("moves")
def plan_lessons(
    agents: Population,
    archive: Population,
    scouting: Scouting,
    yields: Yields,
    syllabus: Syllabus,
    task: Task,
) -> Lessons:
    count, pool = task.population, archive.join(agents)
    slack = _slack(pool, task)
    (role, report, lot, depth, pull, stride), casting, candidates, moving, mixing, nudges = uniforms(
        task.key,
        (6, count),
        (6, count),
        (count, CANDIDATES),
        (11, count),
        agents.x.shape,
        slack[:count].shape,
    )
    # A run that can afford few iterations has no time to keep its options open.
    short_run = syllabus.short_run * (1 if task.sizes.inequalities + task.sizes.equalities else _UNHINDERED)
    haste = jnp.minimum(short_run * task.progress / jnp.maximum(task.iteration, 1), 1)
    roles = roles_of(scouting, syllabus.scouting * _room_to_scout(task), task)
    is_chef = (role < _chef_share(yields, haste, syllabus, task)) & (archive.violation[0] == 0)

    front = scale_between(*extent(archive, True), scale_between(*extent(agents, ~roles.is_scout), 1).span)
    scouts = scale_between(scouting.ideal, extent(agents, roles.is_scout)[1], 1)
    is_scout = by_row(jnp.pad(roles.is_scout, (task.archive, 0)))
    scale = Scale(*(jnp.where(is_scout, a[None, :], b[None, :]) for a, b in zip(scouts, front, strict=True)))
    cast, is_led = _cast(
        archive, pool, scale, front, roles, is_chef, casting, candidates, haste, syllabus, task
    )

    shortest = jnp.where(is_chef, _SHORTEST_STRIDE["chef"], _SHORTEST_STRIDE["student"]).astype(stride.dtype)
    factors = jnp.where(is_led, syllabus.pull * pull, 0), shortest + (1 - shortest) * stride
    trial, practises = _trials(pool.x, cast, factors, moving, mixing, haste, syllabus, task)

    # An equality may lie anywhere within its tolerance. That slack is learned as a variable is.
    own, leader, a, b = (pick(slack, rows) for rows in cast)
    nudged = own + (4 * nudges - 2) * task.tolerance * pull[:, None] ** 2
    band = _BAND * syllabus.slack_share * task.tolerance
    return Lessons(
        x=trial,
        scale=Scale(*(part[task.archive :] for part in scale)),
        allowance=roles.allowance,
        is_chef=is_chef,
        repairable=is_chef | (report < _REPORTING),
        lot=lot,
        to_beat=pick(pool.only(pool.violation == 0).f, cast.start),
        aim=jnp.clip(choose(practises, nudged, learn(own, leader, a, b, factors)), -band, band),
        overshoot=syllabus.overshoot * depth**4,
    )


def _room_to_scout(task: Task) -> Array:
    """Scouts need time to go and to return, and quantities to move along: a choice or a bit leads nowhere."""
    iterations = jnp.maximum(task.iteration, 1) / task.progress  # in the whole run, at this pace
    quantities = 1 - len(task.kinds.unordered) / len(task.lower)
    return quantities * jnp.clip(iterations / _NO_TIME_TO_SCOUT - 1, 0, 1)


def _chef_share(yields: Yields, haste: Array, syllabus: Syllabus, task: Task) -> Array:
    """Chefs come late, lest the first basin that is found take over, and only as far as they pay."""
    first = _IN_HASTE["chefs"] * haste
    paying = jnp.maximum(yields.share(CHEFS, STUDENTS, _CHEFS_HANDICAP), _LEAST_CHEFS)
    return syllabus.chef_share * (first + (1 - first) * task.progress**2) * paying


def _cast(
    archive: Population,
    pool: Population,
    scale: Scale,
    front: Scale,
    roles: Roles,
    is_chef: Array,
    uniform: Array,
    candidates: Array,
    haste: Array,
    syllabus: Syllabus,
    task: Task,
) -> tuple[Cast, Array]:
    """A chef starts from a member of the archive, a student from its own point. Also, who feels the pull."""
    at_end, member, source, nearby, swap, led = uniform
    urgency = jnp.maximum(task.progress**2, haste)
    own = task.archive + jnp.arange(task.population, dtype=np.int32)
    start = jnp.where(
        is_chef, chefs_starts(archive, front, at_end < syllabus.end_share * urgency, member), own
    )
    leader = jnp.where(is_chef | jnp.isinf(archive.violation[0]), start, leaders(pool, scale, roles))
    candidates = candidates_for(archive, roles, is_chef, source, candidates)
    a, b = pair(pool, pick(scale.span, start), start, candidates, nearby < syllabus.neighbour_share)
    cast = Cast(start, leader, jnp.where(swap < 0.5, a, b), jnp.where(swap < 0.5, b, a))
    return cast, roles.is_scout | (led < urgency)


def _trials(
    points: Array,
    cast: Cast,
    factors: tuple[Array, Array],
    uniform: Array,
    mixing: Array,
    haste: Array,
    syllabus: Syllabus,
    task: Task,
) -> tuple[Array, Array]:
    """Learning changes all variables, imitation up to half, and practice one. Also, who only practises."""
    kind, hurry, detail, of_leader, size, imitated, practised, also, reach, direction, bound = uniform
    hurries = hurry < _IN_HASTE["copying"] * syllabus.imitation_share * haste
    practises = ~hurries & (kind < syllabus.practice_share)
    imitates = hurries | (~practises & (kind < syllabus.practice_share + syllabus.imitation_share))
    copies = hurries | (imitates & (detail < _COPYING))
    copies_leader = (of_leader < _IN_HASTE["of leader"] * haste) & (cast.leader != cast.start)
    x, leader, a, b = (pick(points, rows) for rows in cast)
    model = choose(copies_leader, leader, a)
    taught = choose(copies, model, learn(x, leader, a, b, factors))

    variables = x.shape[1]
    index = jnp.arange(variables, dtype=np.int32)[None, :]
    some = jnp.where(practises, 0, size / 2 + _IN_HASTE["variables"] * haste)
    share = jnp.where(practises | imitates, some, 1)
    one_taught = jnp.where(practises, -1, below(imitated, variables))
    trial = jnp.where((mixing < by_row(share)) | (index == by_row(one_taught)), taught, x)
    takes_step = practises | (imitates & (also < syllabus.practice_share))
    stepped = practise(x, task.upper - task.lower, task.is_integer, reach, direction)
    trial = jnp.where(index == by_row(jnp.where(takes_step, below(practised, variables), -1)), stepped, trial)
    trial = into_box(trial, x, task.lower, task.upper, bound < _ONTO_BOUND)
    # Choices, bits and orders have no differences to learn from, so they are only copied and mutated.
    rate = jnp.where(takes_step, 1, 0.5) / variables
    return task.with_discrete_parts(trial, x, model, task.key, some, rate), practises


def _slack(points: Population, task: Task) -> Array:
    if points.constraints is None:
        return points.x[:, :0]
    values = points.constraints[:, task.sizes.inequalities :]
    return jnp.where(jnp.isfinite(values), jnp.clip(values, -task.tolerance, task.tolerance), 0)
