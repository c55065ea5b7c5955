"""SPEA2's selection against its definition, in plain Python."""

import math

import jax
import numpy as np
import pytest
from definitions import first_copies, has_failed, pareto_dominates
from point_sets import hard_sets, on_front, quickly

from mocboa_jax.arrays.distances import kth_nearest, squared_distances, truncate_by_distance
from mocboa_jax.problem.population import Population, mark_failures
from mocboa_jax.selection.strength import select_by_strength


def sorted_distances(z, row, rows):
    """Squared, so that points of a lattice tie exactly."""
    return sorted(sum((a - b) ** 2 for a, b in zip(z[row], z[o], strict=True)) for o in rows if o != row)


def truncated(z, rows, count):
    rows = list(rows)
    while len(rows) > count:
        rows.remove(min(rows, key=lambda row: sorted_distances(z, row, rows)))
    return rows


def merits(f, violation, count, scaled):
    """(class, fitness) of each row: the lower the better."""
    finite = [row for row in range(len(f)) if not has_failed(f[row], violation[row])]
    distinct = first_copies(f, violation)

    def beats(a, b):
        if b not in finite or violation[a] > 0 or violation[b] > 0:
            return b not in finite or violation[a] < violation[b]
        return pareto_dominates(f[a], f[b])

    strength = {a: sum(beats(a, b) for b in range(len(f))) for a in finite}
    raw = {b: sum(strength[a] for a in finite if beats(a, b)) for b in finite}
    front, z = [row for row in distinct if raw[row] == 0], np.array(f)
    if scaled and front:
        spans = zip(np.ptp(z[front], axis=0), np.ptp(z[finite], axis=0), strict=True)
        z = (z - z[front].min(0)) / [narrow or wide or 1 for narrow, wide in spans]
    z = z.tolist()
    dropped = set(front) - set(truncated(z, front, count))
    merit = [(2, 0.0)] * len(f)
    for row in finite:
        distance = math.sqrt(sorted_distances(z, row, finite)[math.isqrt(len(f)) - 1])
        merit[row] = (0, raw[row] + 1 / (distance + 2)) if row in set(distinct) - dropped else (1, 0.0)
    return merit


def crowded_sets(rng, points=36):
    lattice = np.array([(a, b, 7 - a - b) for a in range(8) for b in range(8 - a)], float)
    line = np.arange(points)[:, None] * np.array([1.0, -1, 0])
    return [
        *(on_front(rng, points, 3, power) for power in (0.5, 1, 2)),
        *(rng.integers(0, width, (points, 3)).astype(float) for width in (2, 4, 12)),
        lattice,
        rng.permutation(lattice),
        line,
        line * np.abs(line),
        np.zeros((points, 3)),
    ]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_truncation_and_density_follow_the_definition_through_ties_and_copies(dtype, platform):
    rng = np.random.default_rng(0)
    z = np.array(crowded_sets(rng) * 4, dtype)
    masks = rng.random(z.shape[:2]) < np.repeat([1, 1, 0.8, 0.1], len(z) // 4)[:, None]
    counts = np.repeat(np.array([2, 25, 14, 2], np.int32), len(z) // 4)

    def both(z, mask, count):
        distances = squared_distances(z, np.ones(len(z), bool))
        return truncate_by_distance(distances, mask, count), kth_nearest(distances, 6)

    found = quickly(jax.vmap(both), z, masks, counts)
    for points, mask, count, kept, sixth in zip(z.tolist(), masks, counts, *found, strict=True):
        assert list(np.flatnonzero(kept)) == truncated(points, np.flatnonzero(mask), count)
        rows = range(len(points))
        assert sixth == pytest.approx([sorted_distances(points, row, rows)[5] for row in rows], rel=1e-5)


@pytest.mark.parametrize(("objectives", "scaled"), [(2, False), (3, True)])
def test_survivors_are_the_fittest_in_order(objectives, scaled, platform):
    f, violation = hard_sets(32, objectives)
    # Rounded fronts have ties that the last bit of a distance would decide.
    f[2::3] *= np.random.default_rng(1).uniform(1, 1.001, (4, 32, objectives)) * [1, 300, 0.01][:objectives]
    f[1::3, :2] = [[-4] * (objectives - 1) + [4], [4] * (objectives - 1) + [-4]]

    def select(f, violation):
        return select_by_strength(
            Population(jax.numpy.arange(32), *mark_failures(f, violation)), 16, scaled
        ).x

    for points, violated, rows in zip(f, violation, quickly(jax.vmap(select), f, violation), strict=True):
        merit = merits(points.tolist(), violated.tolist(), 16, scaled)
        assert len(set(rows)) == 16
        np.testing.assert_allclose([merit[row] for row in rows], sorted(merit)[:16], rtol=0, atol=1e-6)


def test_the_optimising_compiler_leaves_scaled_truncation_exact():
    """If a distance is rounded differently in its two directions, the wrong one of a pair goes."""
    rng = np.random.default_rng(2)
    f = np.array([on_front(rng, 40, 2, 0.5) * [3, 700] + 1 for _ in range(4)])

    def select(f):
        return select_by_strength(Population(jax.numpy.arange(40), f, jax.numpy.zeros(40)), 20, True).x

    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(select))(f).tolist()
    for points, rows in zip(f, found, strict=True):
        assert sorted(rows) == truncated((points / np.ptp(points, axis=0)).tolist(), range(40), 20)
