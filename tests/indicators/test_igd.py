import jax
import moocore
import numpy as np
import pytest

from mocboa_jax.errors import InputError
from mocboa_jax.indicators.differentiable import igd_plus

pytestmark = pytest.mark.usefixtures("unoptimised")


@pytest.mark.quick
def test_only_worse_objectives_count():
    assert igd_plus([(3, 4), (-9, 6)], [(0, 0), (5, 5)]) == 2.5


def test_no_points_score_infinity():
    assert igd_plus([], [(0, 0)]) == igd_plus([(np.nan, 0)], [(0, 0)]) == np.inf


@pytest.mark.parametrize(("points", "targets", "objectives"), [(9, 7, 2), (300, 1000, 3)])
def test_agrees_with_moocore_under_jit_and_vmap(points, targets, objectives):
    rng = np.random.default_rng(0)
    f, front = rng.random((5, points, objectives)), rng.random((targets, objectives)) - 0.2
    f[:, 0, 0], f[:, 1, 1], front[0, 0] = np.nan, -np.inf, np.nan
    mask = rng.random((5, points)) < 0.8
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        found = jax.jit(jax.vmap(igd_plus, in_axes=(0, None, 0)))(f, front, mask)
    expected = [moocore.igd_plus(s[2:][kept[2:]], ref=front[1:]) for s, kept in zip(f, mask, strict=True)]
    np.testing.assert_allclose(np.asarray(found), expected, rtol=1e-12)


def test_gradient_is_finite_where_a_target_is_reached():
    gradient = jax.jit(jax.grad(igd_plus))(np.array([(3, 4), (np.nan, 0)]), np.array([(0, 0), (3, 4)]))
    np.testing.assert_allclose(gradient, [(0.3, 0.4), (0, 0)], rtol=1e-6)


@pytest.mark.parametrize(("front", "message"), [([], "reference_front"), ([(0, 0, 0)], r"\(points, 3\)")])
def test_bad_input_is_named(front, message):
    with pytest.raises(InputError, match=message):
        igd_plus([(1, 2)], front)
