"""The Gaussian process, against the textbook's formulas and functions whose form is known."""

import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from mocboa_jax.arrays.jax_settings import computing
from mocboa_jax.surrogates.gaussian_process import Hyperparameters, condition, predict, train, untrained

X, TRIED = np.split(np.random.default_rng(0).random((80, 3)), [60])
ALL = np.ones(60, bool)


@pytest.fixture(autouse=True)
def float64():
    with computing(True):
        yield


@pytest.mark.quick
def test_the_posterior_is_the_textbooks_with_labels_and_awaited_and_spare_rows():
    x, tried = (np.column_stack([points[:, :2], np.floor(3 * points[:, 2])]) for points in (X, TRIED))
    scales, bends, y = np.array([2, 0.5, 0.8]), np.array([1.5, -1, 1]), np.sin(5 * X).sum(1)
    hyper = Hyperparameters(np.log(scales), bends, *np.log([0.3, 0.2, 0.1, 40, 1e-3]))
    known, awaited = np.arange(60) < 40, (np.arange(60) >= 40) & (np.arange(60) < 50)

    @jax.jit
    def ours():
        posterior = condition(hyper, x, np.where(known, y, 1e9), known, awaited, (2,))
        return posterior.warp.apply(y), *predict(posterior, tried, (2,))

    def features(points):
        bent = np.log(1 + (np.exp(bends[:2]) - 1) * points[:, :2]) / bends[:2]
        return np.hstack(
            [(bent - 0.5) * scales[:2], np.eye(3)[points[:, 2].astype(int)] * scales[2] / 2**0.5]
        )

    def kernel(a, b):
        r, inner = 5**0.5 * cdist(features(a), features(b)), features(a) @ features(b).T
        return (1 + r + r**2 / 3) * np.exp(-r) + 0.1 / (1 + 8 * r**2) + 1 + 0.3 * inner + 0.2 * inner**2

    def solved(rows, right):
        return np.linalg.solve(kernel(x[:rows], x[:rows]) + 1e-3 * np.eye(rows), right)

    z, mean, variance = map(np.asarray, ours())
    np.testing.assert_allclose(mean, kernel(tried, x[:40]) @ solved(40, z[:40]), atol=1e-6)
    left = np.diag(kernel(tried, tried) - kernel(tried, x[:50]) @ solved(50, kernel(x[:50], tried)))
    np.testing.assert_allclose(variance, left * (z[:40] @ solved(40, z[:40])) / 40, rtol=1e-5)


@jax.jit
def fitted(y):
    training = jax.lax.fori_loop(0, 120, lambda _, t: train(t, X, y, ALL, ()), untrained(3, X.dtype))
    posterior = condition(training.best(), X, y, ALL, ~ALL, ())
    return posterior, posterior.warp.invert(predict(posterior, TRIED, ())[0])


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 3 + (x[:, 0] - x[:, 1]) ** 2 + x[:, 2],
        lambda x: np.exp(20 * x[:, 0] - 9 * x[:, 1]),
        lambda x: -1e200 * np.exp(12 * x[:, 0]),
        lambda x: (1 + x[:, 1]) / (0.02 + x[:, 0]),
        lambda x: np.full(len(x), 7.0),
    ],
    ids=["quadratic", "many decades", "huge and negative", "a pole nearby", "constant"],
)
def test_a_smooth_function_is_learnt(function):
    np.testing.assert_allclose(fitted(function(X))[1], function(TRIED), rtol=0.01)


def test_training_finds_the_variable_that_matters_and_the_noise():
    posterior, predicted = fitted(np.sin(7 * X[:, 1]) + np.random.default_rng(1).normal(0, 0.1, 60))
    first, second, third = posterior.hyperparameters.inverse_length
    assert second > max(first, third) + 1
    rough = posterior.noise + posterior.variance * np.exp(posterior.hyperparameters.ripple)
    assert 0.05 < float(rough) ** 0.5 * 0.7 < 0.2  # the values' deviation is 0.7
    assert np.abs(predicted - np.sin(7 * TRIED[:, 1])).mean() < 0.08
