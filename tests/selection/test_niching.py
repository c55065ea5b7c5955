"""NSGA-III's selection against its definition, in plain Python."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from definitions import first_copies, has_failed, ranks
from point_sets import hard_sets, on_front, quickly

from mocboa_jax.operators.weights import reference_directions
from mocboa_jax.problem.population import Population, mark_failures
from mocboa_jax.selection.niching import (
    intercepts,
    no_landmarks,
    select_by_niche,
    updated_landmarks,
)


def scale_of(shifted, front):
    """The intercepts, or the worst values where there is no plane."""
    axes = range(shifted.shape[1])
    extremes = [
        min(front, key=lambda row: max(shifted[row, j] / (1 if j == axis else 1e-6) for j in axes))
        for axis in axes
    ]
    if len(set(extremes)) == len(axes):
        normal = np.linalg.solve(shifted[extremes], np.ones(len(axes)))
        if (normal > 0).all():
            return 1 / normal
    return [narrow or wide or 1 for narrow, wide in zip(shifted[front].max(0), shifted.max(0), strict=True)]


def survivors(f, violation, count, directions, lots):
    """Algorithms 1 to 4, a point at a time. Each of the paper's random choices is made by the lots."""
    rows = first_copies(f.tolist(), violation.tolist())
    rank = dict(zip(rows, ranks(f[rows].tolist(), violation[rows].tolist()), strict=True))
    for row in set(range(len(f))) - set(rows):
        rank[row] = len(f) + has_failed(f[row], violation[row])
    last = sorted(rank.values())[count - 1]
    chosen, waiting = [row for row in rank if rank[row] < last], [row for row in rank if rank[row] == last]
    if last >= len(f) or violation[waiting[0]] > 0:
        return chosen, waiting
    feasible = [row for row in rows if violation[row] == 0]
    shifted = np.zeros_like(f)
    shifted[feasible] = f[feasible] - f[feasible].min(0)
    z = shifted / scale_of(shifted, [row for row in feasible if rank[row] == 0])
    lines = [[math.dist(point, w * (point @ w) / (w @ w)) for w in directions] for point in z]
    niche, distance = np.argmin(lines, 1), np.min(lines, 1)
    while len(chosen) < count:
        offers = []
        for line in set(niche[waiting]):
            crowd = sum(niche[row] == line for row in chosen)
            members = [row for row in waiting if niche[row] == line]
            row = min(members, key=(lots[0] if crowd else distance).__getitem__)
            offers.append((crowd, lots[1, row], row))
        chosen.append(min(offers)[2])
        waiting.remove(chosen[-1])
    return chosen, []


@pytest.mark.parametrize("objectives", [2, 5])
def test_the_survivors_are_those_that_the_paper_picks_one_at_a_time(objectives, platform):
    rng, points, count = np.random.default_rng(objectives), 48, 24
    f, violation = hard_sets(points, objectives)
    # On a lattice a point lies midway between directions, where the last bit would decide.
    f = f * rng.uniform(1, 1.01, f.shape) + rng.uniform(0, 0.01, f.shape)
    f[:, -1], violation[:, -1] = f[:, 0], violation[:, 0]
    smooth = [
        on_front(rng, points, objectives, power) * rng.uniform(1, depth, (points, 1))
        for power in (0.5, 1, 2)
        for depth in (1, 1.2, 3)
    ]
    f = np.concatenate([f, np.array(smooth) * rng.uniform(1, 30, objectives) - 7])
    violation = np.concatenate([violation, np.zeros((len(smooth), points))])
    directions, lots = reference_directions(count, objectives), rng.random((len(f), 2, points))

    def select(f, violation, lots):
        pool = Population(jnp.arange(points), *mark_failures(f, violation))
        return select_by_niche(pool, count, directions, no_landmarks(f), lots)[0].x

    found, niched = quickly(jax.vmap(select), f, violation, lots), 0
    for values, violated, drawn, rows in zip(f, violation, lots, found, strict=True):
        sure, tied = survivors(values, violated, count, directions, drawn)
        assert len(set(rows)) == count and set(sure) <= set(rows) <= {*sure, *tied}
        niched += not tied
    assert niched > len(smooth)


@pytest.mark.parametrize(("objectives", "dtype"), [(3, np.float64), (15, np.float32)])
def test_intercepts_are_found_at_any_scale_and_refused_without_a_plane(objectives, dtype):
    rng = np.random.default_rng(0)
    cuts = np.logspace(-8, 8, objectives)
    on_plane = 0.7 * np.eye(objectives) + 0.3 * rng.dirichlet(np.ones(objectives), objectives)
    repeated, flat, leaning = on_plane.copy(), on_plane.copy(), np.eye(objectives)
    repeated[1], flat[:, 0], leaning[0, 1:] = repeated[0], 0, 0.9
    cases = (np.array([on_plane, repeated, flat, leaning, np.full_like(flat, np.nan)]) * cuts).astype(dtype)
    found = quickly(jax.vmap(lambda extremes: intercepts(extremes, -jnp.ones(objectives, dtype))), cases)
    np.testing.assert_allclose(found[0], cuts, rtol=1e-3)
    assert (found[1:] == -1).all()


def test_the_ideal_and_extreme_points_outlive_their_population():
    def after_three(generations, fronts):
        landmarks = no_landmarks(generations[0])
        for f, front in zip(generations, fronts, strict=True):
            landmarks = updated_landmarks(landmarks, f, front)
        return tuple(landmarks)

    generations = np.array([[[-9, -9], [0, 0]], [[1, 8], [6, 2]], [[3, 3], [7, 1]]], float)
    ideal, extremes = quickly(after_three, generations, np.array([[0, 0], [1, 1], [1, 1]], bool))
    assert ideal.tolist() == [1, 1] and extremes.tolist() == [[7, 1], [1, 8]]
