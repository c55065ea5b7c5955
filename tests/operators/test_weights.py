import numpy as np
import pytest
from pymoo.util.ref_dirs import get_reference_directions
from scipy.spatial.distance import cdist, pdist

from mocboa_jax.operators.weights import reference_directions, subproblems


@pytest.mark.parametrize(("objectives", "divisions"), [(2, 49), (3, 8), (5, 3)])
def test_a_population_that_fits_a_lattice_gets_that_of_das_and_dennis(objectives, divisions):
    expected = get_reference_directions("das-dennis", objectives, n_partitions=divisions)
    weights = subproblems(len(expected), objectives, 2).weights
    assert cdist(expected, weights).min(1).max() < 1e-12


@pytest.mark.parametrize("objectives", [2, 3, 5, 10, 32])
@pytest.mark.parametrize("count", [2, 9, 50, 101])
def test_any_population_gets_distinct_weights_and_its_nearest_as_neighbours(count, objectives):
    size = min(count, 5)
    weights, neighbours, donors = subproblems(count, objectives, size)
    assert weights.shape == (count, objectives) and (weights >= 0).all()
    np.testing.assert_allclose(weights.sum(1), 1)
    assert pdist(weights).min() > 0.2 * count ** (-1 / (objectives - 1))
    assert (weights == 1).sum() == min(count, objectives)
    distances = cdist(weights, weights)
    np.testing.assert_allclose(np.take_along_axis(distances, neighbours, 1), np.sort(distances)[:, :size])
    for own in range(count):
        assert set(donors[own]) == set(np.flatnonzero((neighbours == own).any(1)))


def test_with_one_objective_each_subproblem_still_leads_its_own_neighbourhood():
    weights, neighbours, _ = subproblems(7, 1, 3)
    assert (weights == 1).all() and list(neighbours[:, 0]) == list(range(7))


@pytest.mark.parametrize(
    ("count", "objectives", "divisions"),
    [(92, 3, [12]), (212, 5, [6]), (156, 8, [3, 2]), (276, 10, [3, 2]), (136, 15, [2, 1]), (4, 15, [1])],
)
def test_the_populations_of_deb_and_jain_get_their_directions(count, objectives, divisions):
    layers = [
        get_reference_directions("das-dennis", objectives, n_partitions=parts, scaling=0.5**depth)
        for depth, parts in enumerate(divisions)
    ]
    expected, found = np.vstack(layers), reference_directions(count, objectives)
    assert found.shape == expected.shape and cdist(expected, found).min(1).max() < 1e-12
