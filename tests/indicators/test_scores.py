import itertools

import moocore
import numpy as np
import pytest

from mocboa_jax.errors import InputError
from mocboa_jax.indicators.scores import (
    competition_hv,
    is_exact,
    relative_hv,
    relative_hv_of_each,
    shared_frame,
    volume_below,
)
from mocboa_jax.problem.benchmark import Frame

NAN = np.nan


def union_of_boxes(points, reference):
    """Hypervolume by inclusion and exclusion."""
    points = [p for p in points if np.isfinite(p).all()]
    return sum(
        (-1) ** (size + 1) * np.prod(np.maximum(reference - np.max(subset, axis=0), 0))
        for size in range(1, len(points) + 1)
        for subset in itertools.combinations(points, size)
    )


def competition_by_definition(points, nadir):
    front = [p for p in points if not any((q <= p).all() and (q < p).any() for q in points)]
    low = np.minimum(np.min(front, axis=0), 0)
    scaled = [(p - low) / (1.1 * (nadir - low)) for p in front]
    return union_of_boxes([p for p in scaled if (p <= 1).all()], 1)


@pytest.mark.parametrize("objectives", [1, 2, 3, 5])
def test_relative_hv_follows_its_definition(objectives):
    rng = np.random.default_rng(objectives)
    f = rng.integers(-3, 7, (4, 5, 7, objectives)).astype(float)
    spoilt = rng.random(f.shape) < 0.05
    f[spoilt] = rng.choice([NAN, np.inf, -np.inf], spoilt.sum())
    f[0, 0] = NAN
    frame = Frame((-2.0,) * objectives, (5.0,) * objectives, best_known_hv=0.8)
    expected = [[union_of_boxes((s + 2) / 7, 1.1) / 1.1**objectives / 0.8 for s in row] for row in f]
    np.testing.assert_allclose(relative_hv_of_each(f, frame), expected, atol=1e-12)
    assert relative_hv(f[1, 2], frame) == pytest.approx(expected[1][2], abs=1e-12)


def test_many_sets_are_scored_in_pieces_with_the_same_result():
    f = np.random.default_rng(0).random((1500, 50, 2)).astype(np.float32)
    expected = [moocore.hypervolume(points, ref=[1.1, 1.1]) / 1.21 for points in f]
    np.testing.assert_allclose(relative_hv_of_each(f, Frame((0, 0), (1, 1))), expected, atol=1e-12)


@pytest.mark.parametrize("objectives", [1, 2, 3])
def test_no_points_score_zero(objectives):
    frame = Frame((0,) * objectives, (1,) * objectives)
    for f in ([], np.empty((0, objectives)), np.full((3, objectives), NAN)):
        assert relative_hv(f, frame) == competition_hv(f, frame.nadir) == volume_below(f, frame.nadir) == 0
    assert relative_hv_of_each(np.empty((0, 4, objectives)), frame).shape == (0,)


@pytest.mark.parametrize("nadir", [(4, 5), (4, -1), (4, -9), (-9, 3, 4)])
def test_competition_hv_follows_its_definition(nadir):
    rng = np.random.default_rng(1)
    for f in rng.integers(-4, 6, (30, 7, len(nadir))) + 0.5:
        expected = competition_by_definition(f, np.array(nadir))
        assert competition_hv(np.vstack([f, [NAN] * len(nadir)]), nadir) == pytest.approx(expected)


def test_competition_hv_is_zero_where_its_scale_is():
    assert competition_hv([[1, 0], [0.5, 2]], (2, 0)) == 0


def test_only_competition_hv_rewards_a_worse_set():
    front, frame = np.array([[0.01, -1.0], [0.9, -100.0]]), Frame((0, -100), (1, 0))
    assert competition_hv(front[:1], frame.nadir) > competition_hv(front, frame.nadir)
    assert relative_hv(front[:1], frame) < relative_hv(front, frame)


def test_many_objectives_are_approximated_repeatably():
    f = np.abs(np.random.default_rng(2).normal(size=(51, 8)))
    f /= np.linalg.norm(f, axis=1, keepdims=True)
    reference = np.full(8, 1.1)
    assert is_exact(50, 8) and not is_exact(51, 8)
    assert volume_below(f, reference) == volume_below(f, reference)
    assert volume_below(f, reference) == pytest.approx(moocore.hypervolume(f, ref=reference), rel=5e-3)
    with_dominated = np.vstack([f[:30], f[:30] + 0.01])
    exact = moocore.hypervolume(f[:30], ref=reference)
    assert volume_below(with_dominated, reference) == pytest.approx(exact, rel=1e-12)


def test_shared_frame_spans_every_front():
    fronts = [np.array([[[1, 9], [NAN, -50]], [[2, 4], [np.inf, 0]]]), np.array([[5, 3]]), np.array([])]
    assert shared_frame(iter(fronts)) == Frame((1, 3), (5, 9), 1)
    assert shared_frame([]) is None
    assert shared_frame([np.full((2, 3, 2), NAN)]) is None


@pytest.mark.parametrize("constant", [0.0, -7.0, 1e300])
def test_a_constant_objective_decides_nothing(constant):
    f = np.array([[0, 1, constant], [1, 0, np.nextafter(constant, np.inf)]])
    frame = shared_frame([f])
    assert relative_hv(f, frame) == pytest.approx(0.21 / 1.21)
    assert relative_hv(f[:1], shared_frame([f[:1]])) == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: relative_hv([[1, 2, 3]], Frame((0, 0), (1, 1))), r"shape \(1, 3\)"),
        (lambda: relative_hv_of_each(np.ones((2, 4, 3)), Frame((0, 0), (1, 1))), "has 2 objectives"),
        (lambda: relative_hv([[1, 2]], Frame((0, 1), (1, 1))), "above its ideal"),
        (lambda: shared_frame([np.ones((1, 2)), np.ones((1, 3))]), "2 and 3 objectives"),
        (lambda: volume_below(np.zeros((1, 32)), np.ones(32)), "at most 31"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
