"""Checked against moocore 0.3.2, or a later version if that is installed."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

from mocboa_jax.errors import InputError
from mocboa_jax.indicators.differentiable import hypervolume

pytestmark = pytest.mark.usefixtures("unoptimised")

STAIRS = [(1, 3), (2, 2), (3, 1)]


def by_moocore(f, reference):
    f = f[np.isfinite(f).all(axis=1) & (f < reference).all(axis=1)]
    return moocore.hypervolume(f, ref=reference) if len(f) else 0


def on_sphere(points, objectives):
    f = np.abs(np.random.default_rng(0).normal(size=(points, objectives)))
    return f / np.linalg.norm(f, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("f", "reference", "expected"),
    [
        (STAIRS, (4, 4), 6),
        ([*STAIRS, (2, 2), (3, 3), (5, 0)], (4, 4), 6),
        ([], (4, 4), 0),
        (np.empty((0, 5)), (1,) * 5, 0),
        ([(-1, -2, -3), (-3, -2, -1)], (0, 0, 0), 10),
        (np.array([(1, 3), (5, 0)], dtype=np.uint8), np.array([4, 4], dtype=np.uint8), 3),
    ],
)
def test_small_sets(f, reference, expected):
    assert hypervolume(f, reference) == expected


def test_numpy_input_keeps_its_precision():
    assert hypervolume([(1 + 1e-10, 1)], (2, 2)) == pytest.approx(1 - 1e-10, abs=1e-15)


@pytest.mark.parametrize("objectives", [1, 2, 3, 4, 5])
def test_agrees_with_moocore_under_jit_and_vmap(objectives):
    rng = np.random.default_rng(objectives)
    f = rng.uniform(-1, 4, (40, 14, objectives))
    f[:20] = f[:20].round()  # ties, and points on the reference's faces
    f[:, 0] = f[:, 1]
    spoilt = rng.random(f.shape) < 0.03
    f[spoilt] = rng.choice([np.nan, np.inf, -np.inf], spoilt.sum())
    mask = rng.random(f.shape[:2]) < 0.8
    mask[0] = False
    reference = rng.integers(3, 5, (40, objectives)).astype(float)
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        found = jax.jit(jax.vmap(hypervolume))(f, reference, mask)
    expected = [
        by_moocore(*case) for case in zip(np.where(mask[..., None], f, np.nan), reference, strict=True)
    ]
    np.testing.assert_allclose(np.asarray(found), expected, rtol=1e-12)


@pytest.mark.parametrize(("points", "objectives"), [(100, 2), (100, 3), (120, 4), (150, 5)])
def test_agrees_with_moocore_at_the_suites_sizes(points, objectives):
    f, reference = on_sphere(points, objectives), np.full(objectives, 1.1)
    assert hypervolume(f, reference) == pytest.approx(by_moocore(f, reference), abs=1e-12)


@pytest.mark.quick
def test_more_objectives_and_points_than_jit_takes_are_exact():
    assert hypervolume([[0.5] * 6], [1] * 6) == 1 / 64
    assert hypervolume(0.8 * np.eye(15), [1] * 15) == pytest.approx(1 - 0.8**15, rel=1e-9)
    assert hypervolume(np.zeros((201, 5)), np.ones(5)) == 1
    padded = jnp.array([[0.5] * 6, [0] * 6, [np.nan] * 6])
    volume = hypervolume(padded, jnp.ones(6), jnp.array([True, False, True]))
    assert isinstance(volume, jax.Array) and volume == 1 / 64


@pytest.mark.parametrize(
    ("shape", "message"),
    [((201, 5), "at most 200 points of 5 objectives, got 201"), ((2, 6), "at most 5 objectives, got 6")],
)
def test_the_limits_under_jit_are_named(shape, message):
    with pytest.raises(InputError, match=f"under jit.*{message}"):
        jax.jit(hypervolume)(np.zeros(shape), np.ones(shape[1]))


def test_a_batch_of_large_sets_needs_little_memory():
    batch = jax.jit(jax.vmap(lambda f: hypervolume(f, jnp.ones(5))))
    compiled = batch.lower(jax.ShapeDtypeStruct((40, 150, 5), np.float32)).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 20e6


@pytest.mark.parametrize("objectives", [2, 5])
def test_gradient_agrees_with_differences(objectives):
    f, reference = np.vstack([on_sphere(6, objectives), [np.nan] * objectives]), np.full(objectives, 1.1)
    with jax.enable_x64(True):
        gradient = np.asarray(jax.jit(jax.grad(hypervolume))(f, reference))
    steps = 1e-6 * np.eye(f.size).reshape(-1, *f.shape)
    expected = [(by_moocore(f + step, reference) - by_moocore(f - step, reference)) / 2e-6 for step in steps]
    np.testing.assert_allclose(gradient.ravel(), expected, atol=1e-8)


def test_a_traced_reference_that_is_nan_gives_nan():
    assert np.isnan(jax.jit(hypervolume)(np.array(STAIRS), np.array([4, np.nan])))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((on_sphere(101, 8), np.ones(8)), "at most 100 non-dominated points of 8 objectives, got 101"),
        ((np.zeros((2, 32)), np.ones(32)), "at most 31 objectives"),
        ((STAIRS, (4, 4, 4)), r"\(points, 3\).*\(3, 2\)"),
        ((np.zeros((2, 3, 2)), (4, 4)), "jax.vmap"),
        ((STAIRS, 4), "one number an objective"),
        ((STAIRS, (4, np.inf)), "finite"),
        ((STAIRS, (4, 4), [0, 1, 2]), "3 booleans"),
        (([("a", "b")], (4, 4)), "real numbers"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        hypervolume(*arguments)
