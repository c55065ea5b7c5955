"""What keeps a front of many objectives spread. Whole runs are in the study `many`."""

import itertools

import definitions
import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from point_sets import quickly

from mocboa_jax.algorithms.base import Task
from mocboa_jax.algorithms.mocboa_plus.algorithm import with_sound_relations
from mocboa_jax.algorithms.moead import Moead, State
from mocboa_jax.dominance import RELATIONS
from mocboa_jax.dominance.relation import Candidates
from mocboa_jax.dominance.strengthened import STRENGTHENED, STRENGTHENED_FRONTS, median_niche
from mocboa_jax.problem.evaluation import Sizes
from mocboa_jax.problem.population import Population
from mocboa_jax.selection.truncation import extremes, truncate_by_shifted_distance, truncate_many_objectives

pytestmark = pytest.mark.usefixtures("unoptimised")

OBJECTIVES, POINTS = 5, 60


def task_of(**known):
    return Task(**dict.fromkeys(Task.__dataclass_fields__) | known)


def front(seed, power):
    """The corners first. Of the other points, many lie on the boundary."""
    rng = np.random.default_rng(seed)
    f = rng.random((POINTS, OBJECTIVES)) * (rng.random((POINTS, OBJECTIVES)) < 0.6)
    f[np.arange(POINTS), rng.integers(OBJECTIVES, size=POINTS)] += 0.1
    f[(f > 0).sum(1) == 1] += 0.1
    f[:OBJECTIVES] = np.eye(OBJECTIVES)
    return f / np.linalg.norm(f, power, axis=1, keepdims=True)


def nearest_angles(z, rows):
    return sorted(min(definitions.angle(z[a], z[b]) for b in rows if b != a) for a in rows)


def test_the_median_niche_counts_ties_and_is_never_zero_while_an_angle_is_not():
    z = np.stack([front(seed, 2) for seed in range(4)])
    z[1, 40:], z[2, 35:], z[3] = z[1, :20] * 2, z[2, :25] * 2, z[3, 7]
    z[1, 50:] = front(9, 2)[50:]
    mask = np.arange(POINTS) != 30
    angles = [nearest_angles(one, np.flatnonzero(mask)) for one in z]
    assert angles[1][0] == 0 < angles[1][29] and angles[2][29] == 0
    expected = [angles[0][29], angles[1][29], min(filter(None, angles[2])), 0]
    np.testing.assert_allclose(quickly(jax.vmap(lambda z: median_niche(z, mask)), z), expected)


def test_sdr_fills_an_archive_with_whole_fronts():
    rng, size = np.random.default_rng(0), 45
    z = np.stack([front(seed, 2) * rng.uniform(1, 1.1, (POINTS, 1)) for seed in range(3)])
    masks = np.arange(POINTS) < np.array([[POINTS], [55], [20]])

    def survivors(z, mask):
        return STRENGTHENED_FRONTS.survivors(Candidates(z, z, mask, np.nan, 0.5, size))

    for points, mask, found in zip(z, masks, quickly(jax.vmap(survivors), z, masks), strict=True):
        left, kept, sums = set(np.flatnonzero(mask)), set(), points.sum(1)
        niche = nearest_angles(points, left)[(len(left) - 1) // 2]
        removals = [
            (a, b)
            for a, b in itertools.permutations(left, 2)
            if sums[a] * max(1, definitions.angle(points[a], points[b]) / niche) < sums[b]
        ]
        assert removals
        while left and len(kept) < size:
            kept |= left - {b for a, b in removals if a in left}
            left -= kept
        assert set(np.flatnonzero(found)) == kept


@pytest.mark.parametrize(("objectives", "sdr"), [(3, STRENGTHENED), (4, STRENGTHENED_FRONTS)])
def test_mocboa_plus_keeps_the_printed_sdr_up_to_three_objectives(objectives, sdr):
    task = with_sound_relations(task_of(sizes=Sizes(objectives, 0, 0), relations=RELATIONS))
    assert task.relations == (*RELATIONS[:3], sdr)


def test_a_corner_is_near_its_axis_and_not_far_out():
    z = np.array([[9, 0, 0, 0], [1, 0.02, 0, 0], [0.1, 0.9, 0, 0.1], [0.5, 0.5, 0.5, 0.5], [1, 0, 0, 0]])
    assert quickly(extremes, z, np.arange(5) < 4)[4:6].tolist() == [1, 2]


def test_truncation_keeps_the_corners_in_any_units_and_more_of_a_concave_front():
    size, units = 15, 10.0 ** np.arange(-8, 9, 4)
    f = np.stack([front(seed, power) for power in (2, 1) for seed in range(4)])

    def both(f):
        mask = np.arange(POINTS) < POINTS - 3
        f = jnp.where(mask[:, None], f * units, np.inf)
        return truncate_many_objectives(f, mask, size), truncate_by_shifted_distance(f, mask, size)

    kept, plain = map(np.asarray, quickly(jax.vmap(both), f))
    assert (kept.sum(1) == size).all() and kept[:, :OBJECTIVES].all() and not kept[:, -3:].any()
    assert not plain[4:, :OBJECTIVES].all()
    new, old = (
        sum(moocore.hypervolume(f[run][rows[run]], ref=[1.1] * OBJECTIVES) for run in range(4))
        for rows in (kept, plain)
    )
    assert new > 1.02 * old


def test_scaled_moead_takes_back_the_corners_of_objectives_that_have_shrunk():
    """The agents huddle in the last corner, and the children are the four corners."""
    agents = np.eye(4)[3] + 1e-3 * (np.eye(4) + 0.5)

    def tell(agents, children):
        pool = Population(jnp.arange(8), jnp.concatenate([agents, children]), jnp.zeros(8))
        state = State(pool.take(np.arange(4)), np.zeros(4))
        task = task_of(sizes=Sizes(4, 0, 0), population=4, iteration=1)
        return Moead(neighbours=4, scaled=True).tell(state, pool.take(np.arange(4, 8)), task).agents.x

    assert sorted(quickly(tell, agents, np.eye(4)).tolist()) == [4, 5, 6, 7]
