"""The rounds of removals, against removing one point at a time."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

from mocboa_jax.arrays.pairs import first_rows, running_count
from mocboa_jax.arrays.picking import cheapest
from mocboa_jax.problem.population import Population
from mocboa_jax.selection.truncation import (
    truncate_by_hypervolume,
    truncate_by_shifted_distance,
    update_by_worth,
)

POINTS, SIZE = 40, 12
by_hypervolume = jax.jit(lambda f, mask: truncate_by_hypervolume(f, mask, SIZE))
by_shifted_distance = jax.jit(lambda f, mask: truncate_by_shifted_distance(f, mask, SIZE))
update = jax.jit(lambda archive, arrivals: update_by_worth(archive, arrivals, lambda f, mask: mask))


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def on_sphere(seed, objectives):
    random = np.random.default_rng(seed)
    f = np.abs(random.normal(size=(POINTS, objectives)))
    return f / np.linalg.norm(f, axis=1, keepdims=True), random.random(POINTS) < 0.9


def one_at_a_time(f, mask, worth):
    rows = np.flatnonzero(mask)
    z = (f - f[rows].min(0)) / np.ptp(f[rows], axis=0)
    while len(rows) > SIZE:
        rows = np.delete(rows, np.argmin(worth(z[rows])))
    return rows


def shifted_distances(z):
    distances = np.linalg.norm(np.maximum(z[None] - z[:, None], 0), axis=2)
    return (distances + np.diag(np.full(len(z), np.inf))).min(1)


@pytest.mark.parametrize("seed", range(10))
def test_two_objectives_keep_what_greedy_hypervolume_keeps_in_any_units(seed, platform):
    f, mask = on_sphere(seed, 2)
    expected = one_at_a_time(f, mask, lambda z: moocore.hv_contributions(z, ref=[1e6, 1e6]))
    np.testing.assert_array_equal(np.flatnonzero(by_hypervolume(f * [1e-9, 1e9] - [0, 5e9], mask)), expected)


def test_more_objectives_keep_nearly_what_single_removals_keep():
    """A round may remove a point that a single removal would have met later, so a few choices differ."""
    shared = []
    for seed in range(20):
        f, mask = on_sphere(seed, 3)
        kept = np.flatnonzero(by_shifted_distance(f * [1e-9, 1, 1e9], mask))
        assert len(kept) == SIZE and mask[kept].all()
        shared.append(np.isin(kept, one_at_a_time(f, mask, shifted_distances)).mean())
    assert np.mean(shared) > 0.9


@pytest.mark.parametrize(("truncate", "objectives"), [(by_hypervolume, 2), (by_shifted_distance, 3)])
@pytest.mark.parametrize("count", [0, 1, SIZE])
def test_a_front_that_fits_is_left_alone(truncate, objectives, count):
    mask = np.arange(POINTS) < count
    f = np.where(mask[:, None], on_sphere(0, objectives)[0], np.inf)
    np.testing.assert_array_equal(truncate(f, mask), mask)


@pytest.mark.parametrize(("truncate", "objectives"), [(by_hypervolume, 2), (by_shifted_distance, 3)])
def test_evenly_spaced_points_all_tie_and_are_still_cut_to_size(truncate, objectives):
    along = np.arange(POINTS, dtype=float)
    f = np.stack([along, -along, np.ones(POINTS)], 1)[:, :objectives]
    assert truncate(f, np.ones(POINTS, bool)).sum() == SIZE


def points(labels, f, violation):
    return Population(jnp.array(labels, float)[:, None], jnp.array(f, float), jnp.array(violation, float))


def members(archive):
    count = int(np.isfinite(archive.violation).sum())
    return sorted(archive.x[:count, 0].tolist())


def test_the_archive_drops_the_dominated_and_the_infeasible_and_prefers_a_new_copy():
    archive = points([0, 1, 2], [[0, 4], [3, 3], [np.inf, np.inf]], [0, 0, np.inf])
    arrivals = points([3, 4, 5], [[0, 4], [2, 2], [0, 0]], [0, 0, 1e-9])
    assert members(update(archive, arrivals)) == [3, 4]


def test_with_nothing_feasible_the_archive_holds_the_least_violated():
    archive = points([0, 1, 2], [[0, 0], [np.inf, np.inf], [np.inf, np.inf]], [3, np.inf, np.inf])
    arrivals = points([3, 4, 5], [[9, 9], [1, 1], [2, 2]], [2, 5, 4])
    assert members(update(archive, arrivals)) == [3]


def test_picking_agrees_with_numpy():
    cost = np.random.default_rng(0).permutation(35).reshape(5, 7) * 1e-20
    np.testing.assert_array_equal(jax.jit(cheapest)(cost), cost.argmin(1))
    rows = jax.jit(lambda mask: first_rows(running_count(mask), 4))(np.array([0, 1, 1, 0, 1, 0], bool))
    assert rows.tolist() == [1, 2, 4, 6]
