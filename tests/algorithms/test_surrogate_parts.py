"""The expected gain in hypervolume, against moocore; and counting through a discrete space."""

import itertools
from types import SimpleNamespace

import jax
import moocore
import numpy as np
import pytest
from point_sets import quickly

from mocboa_jax.algorithms.mocboa_surrogate.improvement import expected_improvement, undominated_boxes
from mocboa_jax.algorithms.mocboa_surrogate.points import enumerated
from mocboa_jax.problem.kinds import Kinds


def gains(front, points):
    reference = np.full(front.shape[1], 1.2)
    before = moocore.hypervolume(front, ref=reference)
    return np.array([moocore.hypervolume(np.vstack([front, p]), ref=reference) - before for p in points])


def expected(f, mask, centre, scale):
    boxes = undominated_boxes(f, mask, np.full(f.shape[1], -9.0), np.full(f.shape[1], 1.2))
    return expected_improvement(boxes, centre.T, scale.T)


@pytest.mark.parametrize("objectives", [1, 2, pytest.param(3, marks=pytest.mark.quick), 4, 5])
def test_a_certain_point_gains_its_hypervolume_despite_ties_copies_and_dominated_points(objectives):
    random = np.random.default_rng(objectives)
    f = np.round(random.dirichlet(np.ones(objectives), 40) + 0.2 * random.random((40, objectives)), 1)
    mask, points = random.random(40) < 0.8, random.random((50, objectives)) ** 2 * 1.3
    ours = quickly(expected, f, mask, points, np.full_like(points, 1e-9))
    assert np.count_nonzero(gains(f[mask], points)) > 10
    np.testing.assert_allclose(ours, gains(f[mask], points), atol=1e-7)


def test_an_uncertain_point_gains_the_mean_of_its_samples_and_the_gradient_is_right():
    random = np.random.default_rng(0)
    f, mask = random.dirichlet(np.ones(3), 12), np.ones(12, bool)
    normal = np.array([[[0.3, 0.4, 0.35]], [[0.2, 0.05, 0.1]]])
    nudges = 1e-6 * np.eye(6).reshape(6, *normal.shape)

    def ours(normal):
        def gain(normal):
            return expected(f, jax.numpy.asarray(mask), *normal)[0]

        return *jax.value_and_grad(gain)(normal), jax.vmap(gain)(normal + nudges)

    gain, gradient, nudged = quickly(ours, normal)
    sampled = gains(f, random.normal(*normal, (20_000, 3)))
    assert abs(gain - sampled.mean()) < 4 * sampled.std() / len(sampled) ** 0.5
    np.testing.assert_allclose(gradient.ravel(), (nudged - gain) / 1e-6, rtol=1e-3)


def test_counting_through_a_space_meets_every_point():
    task = SimpleNamespace(
        lower=np.array([1.5, 0.3, *[-0.5] * 4]),
        upper=np.array([4.5, 0.3, *[3.5] * 4]),
        is_integer=np.array([True, False, *[True] * 4]),
        kinds=Kinds(permutations=((2, 4),)),
    )
    every = [(whole, 0.3, *order) for whole in (2, 3, 4) for order in itertools.permutations(range(4))]
    assert sorted(map(tuple, quickly(lambda: enumerated(72, task)).tolist())) == every
