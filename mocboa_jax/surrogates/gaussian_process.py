"""A Gaussian process for one output, over a fixed number of rows of which a mask says which count.

The kernel is Matérn 5/2, plus a quadratic, plus a term of short range for ripples. Each variable has a
length scale and a warp. Points lie in the unit box. The columns in `unordered` hold labels, which are
either equal or not.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from .warping import Warp, candidate_warps, pick


class Hyperparameters(NamedTuple):
    """All but `bend` are logarithms. Variances are relative to the Matérn term's."""

    inverse_length: Any  # (variables,)
    bend: Any  # (variables,); above 0 it stretches a variable's low end, as a logarithm would
    linear: Any  # the variances of the polynomial's terms
    quadratic: Any
    ripple: Any  # without it ripples pass for noise, and a point that failed is tried again and again
    sharpness: Any  # the ripples' factor on a squared distance
    noise: Any


# For each hyperparameter: its prior's deviation, its bounds, and the size of a step.
_DEVIATION = Hyperparameters(1.5, 1.0, 4.0, 4.0, 6.0, 2.0, 6.0)
_LOWEST = Hyperparameters(-7.0, -6.0, -10.0, -10.0, -28.0, 2.0, -28.0)
_HIGHEST = Hyperparameters(3.5, 6.0, 14.0, 14.0, 1.0, 12.0, 1.0)
_RATE = Hyperparameters(0.15, 0.15, 0.5, 0.5, 0.7, 0.2, 0.7)


class Training(NamedTuple):
    """Two rival fits along a leading axis: of the values as they are, and under the likeliest warp.

    One fit would settle on whichever warp it met first, as its hyperparameters come to suit that one.
    """

    hyperparameters: Hyperparameters
    momentum: Hyperparameters  # Adam's running means of the gradient and of its square
    square: Hyperparameters
    likelihood: Array  # a running mean of its logarithm

    def best(self) -> Hyperparameters:
        return jax.tree.map(lambda field: field[jnp.argmax(self.likelihood)], self.hyperparameters)


class Posterior(NamedTuple):
    """A process conditioned on its rows. It predicts warped values."""

    hyperparameters: Hyperparameters
    warp: Warp
    features: Array
    mask: Array
    cholesky: Array
    weights: Array
    variance: Array  # of the Matérn term
    noise: Array  # a variance, in warped units
    varies: Array  # whether the values differ at all


def _prior_means(variables: int, dtype: np.dtype) -> Hyperparameters:
    """The first rival expects nearly a quadratic, and the second something rougher."""
    inverse_length = jnp.full((2, variables), -math.log(variables) / 2, dtype)
    others = jnp.array([[2, 2, -10, 5, -18], [-1, -4, -6, 5, -16]], dtype)
    return Hyperparameters(inverse_length, jnp.zeros_like(inverse_length), *others.T)


def untrained(variables: int, dtype: np.dtype) -> Training:
    start = _prior_means(variables, dtype)
    zeros = jax.tree.map(jnp.zeros_like, start)
    return Training(start, zeros, zeros, jnp.zeros(2, dtype))


@jax.custom_jvp
def matern(square: Array) -> Array:
    """Matérn 5/2 of a squared distance."""
    r = jnp.sqrt(5 * jnp.maximum(square, 0))
    return (1 + r + r * r / 3) * jnp.exp(-r)


@matern.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # The square root has no derivative at 0, but the kernel has.
    r = jnp.sqrt(5 * jnp.maximum(primals[0], 0))
    decay = jnp.exp(-r)
    return (1 + r + r * r / 3) * decay, -5 / 6 * (1 + r) * decay * tangents[0]


def _features(hyper: Hyperparameters, x: Array, unordered: tuple[int, ...]) -> Array:
    """The points with each variable warped, centred and divided by its length scale. Labels stay."""
    bend = jnp.where(jnp.abs(hyper.bend) < 1e-2, jax.lax.stop_gradient(1e-2 - hyper.bend), 0) + hyper.bend
    warped = jnp.log1p(jnp.expm1(bend)[None, :] * x) / bend[None, :]
    scaled = (warped - 0.5) * jnp.exp(hyper.inverse_length)[None, :]
    return jnp.where(np.isin(np.arange(x.shape[1]), unordered)[None, :], x, scaled)


def _kernel(hyper: Hyperparameters, a: Array, b: Array, unordered: tuple[int, ...]) -> tuple[Array, Array]:
    """The covariances between two sets of features, and the variances of the first."""
    labels, (shared, own) = np.array(unordered, int), jnp.zeros(2, a.dtype)
    if unordered:  # the inner product of one-hot codes
        weight = jnp.exp(2 * hyper.inverse_length[labels]) / 2
        shared = jnp.where(a[:, None, labels] == b[None, :, labels], weight[None, None, :], 0).sum(-1)
        a, b, own = a.at[:, labels].set(0), b.at[:, labels].set(0), weight.sum()
    inner = jnp.matmul(a, b.T, precision="highest") + shared
    norm_a, norm_b = (a * a).sum(1) + own, (b * b).sum(1) + own

    def polynomial(product: Array) -> Array:
        return 1 + product * (jnp.exp(hyper.linear) + jnp.exp(hyper.quadratic) * product)

    square, ripple = norm_a[:, None] + norm_b[None, :] - 2 * inner, jnp.exp(hyper.ripple)
    ripples = ripple / (1 + jnp.exp(hyper.sharpness) * jnp.maximum(square, 0))
    return matern(square) + ripples + polynomial(inner), 1 + ripple + polynomial(norm_a)


def _covariance(
    hyper: Hyperparameters, x: Array, mask: Array, unordered: tuple[int, ...]
) -> tuple[Array, tuple[Array, Array]]:
    """The rows' covariance matrix, in which those outside `mask` stand alone; their features; the noise."""
    features = _features(hyper, x, unordered)
    matrix, diagonal = _kernel(hyper, features, features, unordered)
    # Enough noise to outweigh rounding, so that the matrix has a Cholesky factor.
    rounding = (2e3 if x.dtype == np.float64 else 100) * jnp.finfo(x.dtype).eps
    size = diagonal + (features**2).sum(1) * (1 + jnp.exp(hyper.ripple + hyper.sharpness))
    noise = jnp.exp(hyper.noise) + rounding * jnp.where(mask, size, 0).max()
    matrix = jnp.where(mask[:, None] & mask[None, :], matrix, 0)
    return matrix + jnp.diag(jnp.where(mask, noise, 1)), (features, noise)


class _Fit(NamedTuple):
    warp: Warp
    weights: Array
    variance: Array  # the likeliest, of the Matérn term
    varies: Array
    likelihood: Array  # its logarithm, but for a constant


def _fit(cholesky: Array, y: Array, known: Array, may_warp: Array | bool = True) -> _Fit:
    """The fit of the `known` values under the warp that makes them likeliest."""
    warps, z, log_jacobian = candidate_warps(y, known)
    whitened = jnp.where(known[:, None], solve_triangular(cholesky, z, lower=True), 0)
    variance = (whitened**2).sum(0) / jnp.maximum(known.sum(), 1)
    likelihood = log_jacobian - known.sum() / 2 * jnp.log(jnp.where(variance > 0, variance, 1))
    likelihood = likelihood.at[1:].add(jnp.where(may_warp, -2, -jnp.inf))  # a warp must earn its place
    best = jnp.argmax(likelihood)
    weights, varies = solve_triangular(cholesky, whitened[:, best], lower=True, trans=1), variance[best] > 0
    likelihood = likelihood[best] - jnp.log(jnp.diag(cholesky)).sum()
    return _Fit(pick(warps, best), weights, jnp.where(varies, variance[best], 1), varies, likelihood)


def train(training: Training, x: Array, y: Array, mask: Array, unordered: tuple[int, ...]) -> Training:
    """Take one step of Adam up the posterior density of each rival's hyperparameters."""
    pace = 0.5 + 30 / (mask.sum(dtype=x.dtype) + 20)

    def step(rival: Training, prior: Hyperparameters, may_warp: Array) -> Training:
        hyper = rival.hyperparameters
        matrix, pull_back, _ = jax.vjp(lambda h: _covariance(h, x, mask, unordered), hyper, has_aux=True)
        cholesky = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
        fit = _fit(cholesky, y, mask, may_warp)
        inverse = jax.scipy.linalg.cho_solve((cholesky, True), jnp.eye(len(x), dtype=x.dtype))
        # Rasmussen and Williams (2006), equation 5.9, at the likeliest variance.
        (gradient,) = pull_back((jnp.outer(fit.weights, fit.weights) / fit.variance - inverse) / 2)

        def adam(value: Array, slope: Array, momentum: Array, square: Array, *constants: Any) -> tuple:
            mean, deviation, lowest, highest, rate = constants
            slope = jnp.where(fit.varies & jnp.isfinite(slope), slope, 0) - (value - mean) / deviation**2
            momentum, square = 0.6 * momentum + 0.4 * slope, 0.9 * square + 0.1 * slope**2
            value += pace * rate * momentum / jnp.sqrt(square + 1e-2)
            return jnp.clip(value, lowest, highest), momentum, square

        constants = prior, _DEVIATION, _LOWEST, _HIGHEST, _RATE
        stepped = zip(*map(adam, hyper, gradient, rival.momentum, rival.square, *constants), strict=True)
        hyper, momentum, square = map(Hyperparameters._make, stepped)
        likelihood = jnp.where(jnp.isfinite(fit.likelihood), fit.likelihood, -1e6)
        return Training(hyper, momentum, square, (rival.likelihood + likelihood) / 2)

    return jax.vmap(step)(training, _prior_means(x.shape[1], x.dtype), jnp.array([False, True]))


def condition(
    hyper: Hyperparameters, x: Array, y: Array, known: Array, awaited: Array, unordered: tuple[int, ...]
) -> Posterior:
    """The process given the `known` rows' values. The `awaited` rows must come after all of those.

    An awaited row is taken to turn out as predicted: it lowers the variance and leaves the mean.
    """
    matrix, (features, noise) = _covariance(hyper, x, known | awaited, unordered)
    cholesky = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    warp, weights, variance, varies, _ = _fit(cholesky, y, known)
    return Posterior(
        hyper, warp, features, known | awaited, cholesky, weights, variance, noise * variance, varies
    )


def predict(posterior: Posterior, x: Array, unordered: tuple[int, ...]) -> tuple[Array, Array]:
    """The mean and the variance, without the noise, of the warped value at each point."""
    hyper = posterior.hyperparameters
    cross, prior = _kernel(hyper, _features(hyper, x, unordered), posterior.features, unordered)
    cross = jnp.where(posterior.mask[None, :], cross, 0)
    explained = (solve_triangular(posterior.cholesky, cross.T, lower=True) ** 2).sum(0)
    mean = jnp.matmul(cross, posterior.weights, precision="highest")
    return mean, posterior.variance * jnp.maximum(prior - explained, 0)
