"""How mocboa-plus makes each agent's next trial: the choice of its parents, and the three moves.

No move depends on where the origin lies, or on the units of a variable. Arrays have one row for each
agent, and each random number is uniform in (0, 1).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...arrays.fusion import stage
from ...arrays.picking import best_option, by_row, cheapest, pick, two_cheapest
from ...operators.randomness import below, uniforms
from ...problem.population import Population, choose
from ...selection.truncation import MANY_OBJECTIVES, extremes
from ..base import Task
from .fitness import (
    CHEFS,
    STUDENTS,
    Credit,
    Roles,
    Scale,
    Scouting,
    extent,
    keeps_course,
    roles_of,
    scale_between,
    spread_weights,
    weighted_cost,
)

CANDIDATES = 8  # a near pair is the nearest two of this many
_LEAST_ARCHIVE = 5  # a smaller one has too few differences to learn from
_ARCHIVE_PAIRS = 0.7  # the share of a chef's pairs that come from the archive
_CHEFS_HANDICAP = 2  # a student's work reaches the archive late, so a chef's gain counts this much less
_LEAST_CHEFS = 0.1  # of their share, so that their gains stay known
_CHEFS_ARRIVAL = 0.3  # with many objectives, they have their full share after this much of the run
_SHORTEST_STRIDE = {"chef": 0.1, "student": 0.25}
_COPYING = 0.7  # the share of imitations that copy a partner; the others take part of a learning step
_ONTO_BOUND = 0.6
_REPORTING = 0.02  # the share of scouts' trials that may be repaired for the archive
_BAND = 0.95  # of the tolerance; the rest is room for Newton's error
_NO_TIME_TO_SCOUT = 20  # iterations; a run of twice as many scouts in full
_UNHINDERED = 8  # with no infeasible region to get round, haste pays in runs this many times longer
_HASTY_COPYING = 1.8  # at full haste, the further turns that copy, for each that imitates
_HASTY_LEADERS = 0.6  # the share of copies that are of the leader
_HASTY_VARIABLES = 0.25  # and the further share of the variables that is copied
_PRACTICE_DECADES = 1.8
_PAST_PARTNERS = 0.5  # the share of second partners that are taken as they were before their last move
_PAIRS = 0.35  # the share of practice steps that move a second variable as far


class Parents(NamedTuple):
    """For each agent, rows of the pool: the archive joined with the agents."""

    start: Array
    leader: Array
    a: Array
    b: Array


def leaders(pool: Population, scale: Scale, roles: Roles) -> Array:
    """Find the best point by each agent's weights: in the archive, or for a scout among the scouts.

    A scout follows none that is more violated than both itself and its allowance. `scale` has a row
    for each of the pool's.
    """
    count = len(roles.is_scout)
    size = len(pool.f) - count
    places = [jnp.maximum(column, 0) for column in scale.normalised(pool.f)]
    weights = list(spread_weights(count, len(places)).T)
    member = best_option(weighted_cost, [column[:size] for column in places], weights)

    def cost(scout: tuple, own: tuple) -> Array:
        return jnp.where(scout[2] & (scout[1] <= own[1]), weighted_cost(scout[0], own[0]), jnp.inf)

    violation = pool.violation[size:]
    scouts = [column[size:] for column in places], violation, roles.is_scout
    scout = best_option(cost, scouts, (weights, jnp.maximum(violation, roles.allowance)))
    return jnp.where(roles.is_scout, size + scout, member)


def chefs_starts(archive: Population, front: Scale, at_end: Array, uniform: Array) -> Array:
    """Start each chef from a random member of the archive, or from one of those that bound it."""
    places = jnp.maximum(jnp.stack(front.normalised(archive.f)), 0)
    is_many = len(places) >= MANY_OBJECTIVES
    ends = extremes(places.T, jnp.isfinite(archive.violation)) if is_many else cheapest(places)
    members = jnp.maximum(jnp.isfinite(archive.violation).sum(dtype=np.int32), 1)
    return jnp.where(at_end, pick(ends, below(uniform, len(ends))), below(uniform, members))


def candidates_for(archive: Population, roles: Roles, is_chef: Array, source: Array, uniform: Array) -> Array:
    """Draw partners: a student's from its own role, and a chef's from the archive or from all agents."""
    size, count = len(archive.f), len(is_chef)
    members = jnp.isfinite(archive.violation).sum(dtype=np.int32)
    in_archive = is_chef & (source < _ARCHIVE_PAIRS) & (members >= _LEAST_ARCHIVE)
    first = jnp.where(in_archive, 0, size + jnp.where(roles.is_scout & ~is_chef, roles.non_scouts, 0))
    end = jnp.where(in_archive, members, size + jnp.where(roles.is_scout | is_chef, count, roles.non_scouts))
    first, end = by_row((first, end))
    return first + below(uniform, end - first)


def pair(
    pool: Population, span: Array, start: Array, candidates: Array, nearby: Array
) -> tuple[Array, Array]:
    """Pick two candidates other than `start`: the nearest to it in objective space, or the first."""
    distance = sum(
        ((pick(column, candidates) - by_row(pick(column, start))) / by_row(unit)) ** 2
        for column, unit in zip(pool.f.T, span.T, strict=True)
    )
    cost = jnp.where(by_row(nearby), jnp.fmin(distance, np.finfo(np.float32).max / 2), 0)
    return two_cheapest(candidates, jnp.where(candidates == by_row(start), jnp.inf, cost))


class MoveSettings(NamedTuple):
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


class Offspring(NamedTuple):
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


def first_offspring(first: Population, task: Task) -> Offspring:
    """Present the first population as trials, each of which is accepted and may be repaired."""
    zeros, ones = jnp.zeros_like(first.violation), jnp.ones_like(first.f)
    lot = (jnp.arange(len(zeros), dtype=zeros.dtype) + 0.5) / len(zeros)
    nobody = zeros > 0
    scale = Scale(0 * ones, ones)
    return Offspring(first.x, scale, zeros, nobody, nobody, lot, jnp.inf * ones, _slack(first, task), zeros)


@stage("moves")
def make_offspring(
    agents: Population,
    previous: Array,
    archive: Population,
    scouting: Scouting,
    credit: Credit,
    settings: MoveSettings,
    task: Task,
) -> Offspring:
    count, pool = task.population, archive.join(agents)
    slack = _slack(pool, task)
    (role, report, lot, depth, pull, stride, past), mating, candidates, moving, mixing, nudges = uniforms(
        task.key,
        (7, count),
        (6, count),
        (count, CANDIDATES),
        (13, count),
        agents.x.shape,
        slack[:count].shape,
    )
    # A run that can afford few iterations has no time to keep its options open.
    short_run = settings.short_run * (1 if task.sizes.inequalities + task.sizes.equalities else _UNHINDERED)
    haste = jnp.minimum(short_run * task.progress / jnp.maximum(task.iteration, 1), 1)
    roles = roles_of(scouting, settings.scouting * _room_to_scout(task), task)
    is_chef = (role < _chef_share(credit, settings, task)) & (archive.violation[0] == 0)

    # One good point can leave the archive with hardly any range, so that of feasible students counts too.
    low, high = extent(archive, True)
    counts = ~roles.is_scout & ((agents.violation == 0) | (archive.violation[0] > 0))
    front = scale_between(low, jnp.maximum(high, extent(agents, counts)[1]), 1)
    scouts = scale_between(scouting.ideal, extent(agents, roles.is_scout)[1], 1)
    is_scout = by_row(jnp.pad(roles.is_scout, (task.archive, 0)))
    scale = Scale(*(jnp.where(is_scout, a[None, :], b[None, :]) for a, b in zip(scouts, front, strict=True)))
    parents, is_led = _choose_parents(
        archive, pool, scale, front, roles, is_chef, mating, candidates, haste, settings, task
    )

    shortest = jnp.where(is_chef, _SHORTEST_STRIDE["chef"], _SHORTEST_STRIDE["student"]).astype(stride.dtype)
    factors = jnp.where(is_led, settings.pull * pull, 0), shortest + (1 - shortest) * stride
    # A difference from where an agent was points the way that the search has been going.
    is_past = (past < _PAST_PARTNERS) & (parents.b >= task.archive)
    sources = parents._replace(b=jnp.where(is_past, parents.b + count, parents.b))
    points = jnp.concatenate([pool.x, previous])
    trial, practises = _trials(points, sources, factors, moving, mixing, haste, settings, task)

    # An equality may lie anywhere within its tolerance. That slack is learned as a variable is.
    own, leader, a, b = (pick(slack, rows) for rows in parents)
    nudged = own + (4 * nudges - 2) * task.tolerance * pull[:, None] ** 2
    band = _BAND * settings.slack_share * task.tolerance
    return Offspring(
        x=trial,
        scale=Scale(*(part[task.archive :] for part in scale)),
        allowance=roles.allowance,
        is_chef=is_chef,
        repairable=is_chef | (report < _REPORTING),
        lot=lot,
        to_beat=pick(pool.only(pool.violation == 0).f, parents.start),
        aim=jnp.clip(choose(practises, nudged, learn(own, leader, a, b, factors)), -band, band),
        overshoot=settings.overshoot * depth**4,
    )


def _room_to_scout(task: Task) -> Array:
    """Shorten the scouting in a short run, and by the share of variables that are choices or bits."""
    iterations = jnp.maximum(task.iteration, 1) / task.progress  # in the whole run, at this pace
    quantities = 1 - len(task.kinds.unordered) / len(task.lower)
    return quantities * jnp.clip(iterations / _NO_TIME_TO_SCOUT - 1, 0, 1)


def _chef_share(credit: Credit, settings: MoveSettings, task: Task) -> Array:
    """Raise the chefs' share with their gains, and late, so that the first basin does not take over."""
    if task.sizes.objectives >= MANY_OBJECTIVES:
        # Nearly any trial then gains, so gains tell nothing, and the students cover too little of the front.
        return settings.chef_share * jnp.minimum(task.progress / _CHEFS_ARRIVAL, 1)
    paying = jnp.maximum(credit.share(CHEFS, STUDENTS, _CHEFS_HANDICAP), _LEAST_CHEFS)
    return settings.chef_share * task.progress**2 * paying


def _choose_parents(
    archive: Population,
    pool: Population,
    scale: Scale,
    front: Scale,
    roles: Roles,
    is_chef: Array,
    uniform: Array,
    candidates: Array,
    haste: Array,
    settings: MoveSettings,
    task: Task,
) -> tuple[Parents, Array]:
    """Choose each trial's parents, and say which trials are pulled toward their leader."""
    at_end, member, source, nearby, swap, led = uniform
    urgency = jnp.maximum(task.progress**2, haste)
    own = task.archive + jnp.arange(task.population, dtype=np.int32)
    end_share = settings.end_share * (1 if task.sizes.objectives >= MANY_OBJECTIVES else urgency)
    start = jnp.where(is_chef, chefs_starts(archive, front, at_end < end_share, member), own)
    leader, own_scale = leaders(pool, scale, roles), Scale(*(part[task.archive :] for part in scale))
    is_followed = roles.is_scout | keeps_course(pick(pool.f, leader), pool.f[task.archive :], own_scale)
    leader = jnp.where(is_chef | jnp.isinf(archive.violation[0]) | ~is_followed, start, leader)
    candidates = candidates_for(archive, roles, is_chef, source, candidates)
    a, b = pair(pool, pick(scale.span, start), start, candidates, nearby < settings.neighbour_share)
    parents = Parents(start, leader, jnp.where(swap < 0.5, a, b), jnp.where(swap < 0.5, b, a))
    return parents, roles.is_scout | (led < urgency)


def _trials(
    points: Array,
    parents: Parents,
    factors: tuple[Array, Array],
    uniform: Array,
    mixing: Array,
    haste: Array,
    settings: MoveSettings,
    task: Task,
) -> tuple[Array, Array]:
    """Make the trials, and say which of them only practise.

    Learning changes all variables, imitation up to half of them, and practice one or two.
    """
    kind, hurry, detail, of_leader, size, imitated, also, bound = uniform[:8]
    hurries = hurry < _HASTY_COPYING * settings.imitation_share * haste
    practises = ~hurries & (kind < settings.practice_share)
    imitates = hurries | (~practises & (kind < settings.practice_share + settings.imitation_share))
    copies = hurries | (imitates & (detail < _COPYING))
    copies_leader = (of_leader < _HASTY_LEADERS * haste) & (parents.leader != parents.start)
    x, leader, a, b = (pick(points, rows) for rows in parents)
    model = choose(copies_leader, leader, a)
    taught = choose(copies, model, learn(x, leader, a, b, factors))

    variables = x.shape[1]
    index = jnp.arange(variables, dtype=np.int32)[None, :]
    some = jnp.where(practises, 0, size / 2 + _HASTY_VARIABLES * haste)
    share = jnp.where(practises | imitates, some, 1)
    one_taught = jnp.where(practises, -1, below(imitated, variables))
    trial = jnp.where((mixing < by_row(share)) | (index == by_row(one_taught)), taught, x)
    takes_step = practises | (imitates & (also < settings.practice_share))
    trial = with_practice(trial, x, takes_step, practises, uniform[8:], task)
    trial = into_box(trial, x, task.lower, task.upper, bound < _ONTO_BOUND)
    # Choices, bits and orders have no differences to learn from, so they are only copied and mutated.
    rate = jnp.where(takes_step, 1, 0.5) / variables
    return task.with_discrete_parts(trial, x, model, task.key, some, rate), practises


def _slack(points: Population, task: Task) -> Array:
    if points.constraints is None:
        return points.x[:, :0]
    values = points.constraints[:, task.sizes.inequalities :]
    return jnp.where(jnp.isfinite(values), jnp.clip(values, -task.tolerance, task.tolerance), 0)


def learn(x: Array, leader: Array, a: Array, b: Array, factors: tuple[Array, Array]) -> Array:
    """Move to x + pull (leader - x) + stride (a - b). The factors are scalars, so linear equalities hold."""
    pull, stride = by_row(factors)
    return x + pull * (leader - x) + stride * (a - b)


def with_practice(trial: Array, x: Array, steps: Array, may_pair: Array, uniform: Array, task: Task) -> Array:
    """Where a row `steps`, move one variable from `x` by up to its range, on a log-uniform scale.

    An integer moves by at least 1. Where a constraint holds the sum or the difference of two variables,
    neither can move alone, so some rows that `may_pair` move a second one by the same share of its range.
    """
    first, second, scale, direction, pairing = uniform
    lower, upper, index = (
        task.lower[None, :],
        task.upper[None, :],
        np.arange(x.shape[1], dtype=np.int32)[None, :],
    )
    span, is_first = upper - lower, index == by_row(jnp.where(steps, below(first, x.shape[1]), -1))
    step = by_row((2 * direction - 1) * 10 ** (-_PRACTICE_DECADES * scale)) * span
    stepped = x + step + jnp.where(task.is_integer[None, :], jnp.sign(step), 0)
    share = jnp.where(is_first & (span > 0), (jnp.clip(stepped, lower, upper) - x) / span, 0).sum(1)
    is_second = index == by_row(jnp.where(may_pair & (pairing < _PAIRS), below(second, x.shape[1]), -1))
    paired = x + by_row(jnp.where(pairing < _PAIRS / 2, -share, share)) * span
    return jnp.where(is_first, stepped, jnp.where(is_second, paired, trial))


def into_box(trial: Array, x: Array, lower: Array, upper: Array, onto_bound: Array) -> Array:
    """Put a variable that left the box onto the bound, or else halfway there from `x`."""
    clipped = jnp.clip(trial, lower[None, :], upper[None, :])
    return jnp.where((clipped == trial) | onto_bound[:, None], clipped, x + (clipped - x) / 2)
