import jax
import numpy as np
import pytest
from point_sets import on_front, quickly

from mocboa_jax.dominance import CONE_EPSILON, EPSILON
from mocboa_jax.dominance.relation import Candidates

each_relation = pytest.mark.parametrize("relation", [EPSILON, CONE_EPSILON], ids=lambda r: r.name)


def dense_fronts(objectives, points=3000):
    """Flat, convex and concave, scaled to [0, 1]."""
    rng = np.random.default_rng(0)
    normal = np.abs(rng.normal(size=(points, objectives)))
    sphere = normal / np.linalg.norm(normal, axis=1, keepdims=True)
    return [
        (f - f.min(axis=0)) / np.ptp(f, axis=0)
        for f in (on_front(rng, points, objectives, 1), -sphere, sphere)
    ]


def share_filled(relation, fronts, archive):
    def survivors(z):
        return relation.survivors(Candidates(z, z, np.ones(len(z), bool), np.nan, 0.5, archive)).sum()

    return quickly(lambda all_fronts: jax.lax.map(survivors, all_fronts), np.array(fronts)) / archive


@each_relation
@pytest.mark.parametrize("archive", [50, 100])
@pytest.mark.parametrize(("objectives", "spread"), [(2, 1.7), (3, 1.7), (4, 3), (5, 5)])
def test_a_dense_smooth_front_about_fills_the_archive(relation, archive, objectives, spread):
    """The more objectives, the more a front's shape decides how many boxes it crosses."""
    shares = share_filled(relation, dense_fronts(objectives), archive)
    assert 0.6 < shares.prod() ** (1 / 3) < 1.5
    assert 1 / spread < shares.min() and shares.max() < spread


def test_a_flat_front_of_many_objectives_does_not_shrink_to_one_point():
    assert share_filled(EPSILON, dense_fronts(8, points=500)[:1], 50) > 1
