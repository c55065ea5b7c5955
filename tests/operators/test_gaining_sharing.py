"""Each agent is a unit vector, so that a direction shows who took part in it."""

import jax
import numpy as np
import pytest
from point_sets import quickly

from mocboa_jax.operators import gaining_sharing as gsk

pytestmark = pytest.mark.usefixtures("unoptimised")


def with_partner(x, own, partner):
    return x[partner] - x[own] if partner < own else x[own] - x[partner]


@pytest.mark.parametrize("count", [4, 9])
def test_a_junior_takes_its_neighbours_in_rank_and_each_other_agent_as_partner(count):
    x = np.eye(count)
    draws = np.repeat((np.arange(count - 3)[:, None] + 0.5) / (count - 3), count, axis=1)
    found = quickly(jax.vmap(gsk.junior_direction, (None, 0)), x, draws)
    for own in range(count):
        better, worse = {0: (1, 2), count - 1: (count - 3, count - 2)}.get(own, (own - 1, own + 1))
        partners = [other for other in range(count) if other not in (own, better, worse)]
        expected = [x[better] - x[worse] + with_partner(x, own, partner) for partner in partners]
        np.testing.assert_array_equal(found[:, own], expected)


@pytest.mark.parametrize(("count", "share", "ends"), [(20, 0.1, 2), (4, 0.1, 1), (4, 0.49, 1)])
def test_a_senior_takes_one_of_the_worst_and_one_of_the_middle(count, share, ends):
    rng = np.random.default_rng(0)
    x, top, draws = np.eye(count), rng.random((count, count)), rng.random((2, count))
    worst, middle = range(count)[::-1][:ends], range(count)[ends:-ends]
    expected = [
        top[own] - x[worst[int(a * len(worst))]] + with_partner(x, own, middle[int(b * len(middle))])
        for own, (a, b) in enumerate(draws.T)
    ]
    np.testing.assert_allclose(quickly(gsk.senior_direction, x, top, share, draws), expected)


def test_the_junior_share_falls_from_all_variables_to_none():
    shares = quickly(lambda progress: gsk.junior_share(30, progress, 10.0), np.array([0, 0.1, 0.9, 1]))
    np.testing.assert_allclose(shares, [1, 11 / 30, 1 / 30, 0])


def test_a_variable_that_leaves_the_box_goes_halfway_to_the_bound():
    trial, parent = np.array([[-1, 0.3, 7]]), np.full((1, 3), 0.5)
    assert quickly(gsk.halfway_to_bounds, trial, parent, np.zeros(3), np.ones(3)).tolist() == [
        [0.25, 0.3, 0.75]
    ]
