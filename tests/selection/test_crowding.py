import itertools

import definitions
import jax
import numpy as np
import pytest
from point_sets import SHAPES, hard_sets, quickly

from mocboa_jax.selection.crowding import crowding_distance

pytestmark = pytest.mark.usefixtures("unoptimised")


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_distances_follow_the_definition(shape, platform):
    f, _ = hard_sets(*shape)
    expected = list(map(definitions.crowding, f.tolist()))
    np.testing.assert_allclose(quickly(jax.vmap(crowding_distance), f), expected, rtol=1e-12)


def test_a_constant_objective_adds_nothing_in_any_row_order():
    f, expected = np.array([[0, 4, 7], [1, 2, 7], [3, 1, 7], [4, 0, 7]]), [np.inf, 1.5, 1.25, np.inf]
    for order in itertools.permutations(range(4)):
        assert crowding_distance(f[list(order)]).tolist() == [expected[row] for row in order]


def test_float64_input_keeps_its_precision():
    f = 1 + np.array([[0], [1], [2], [4]]) * 2.0**-40
    assert crowding_distance(f).tolist() == [np.inf, 0.5, 0.75, np.inf]


def test_no_point_and_one_point():
    assert crowding_distance([]).shape == (0,)
    assert crowding_distance([[1, 2]]).tolist() == [0]
