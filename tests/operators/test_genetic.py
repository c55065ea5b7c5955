"""Crossover and mutation against their textbook formulas."""

import numpy as np
import pytest
from point_sets import quickly

from mocboa_jax.arrays.elementary import expm1, log1p
from mocboa_jax.operators.genetic import polynomial_mutation, simulated_binary_crossover, tournament


def test_the_logarithm_and_the_exponential_are_good_to_a_millionth():
    small = np.geomspace(1e-30, 0.999999, 5000)
    x = np.concatenate([-small, small, np.linspace(-0.9999, 10, 5000)]).astype(np.float32)
    logarithm, exponential = quickly(lambda x: (log1p(x), expm1(x)), x)
    np.testing.assert_allclose(logarithm, np.log1p(x.astype(float)), rtol=1e-6)
    np.testing.assert_allclose(exponential, np.expm1(x.astype(float)), rtol=1e-6)


def test_the_better_of_two_wins_a_tournament():
    every_pair = (np.indices((5, 5)).reshape(2, -1) + 0.5) / 5
    assert list(np.bincount(quickly(lambda draws: tournament(5, draws), every_pair))) == [9, 7, 5, 3, 1]


def crossed(mother, father, uniform, index):
    eighth, rest = divmod(8 * uniform, 1)
    if eighth < 4:
        return mother, father
    u = (1 + rest) / 2 if eighth % 2 else (1 - rest) / 2
    beta = (2 * u if u <= 0.5 else 1 / (2 - 2 * u)) ** (1 / (index + 1))
    children = [((1 + side) * mother + (1 - side) * father) / 2 for side in (beta, -beta)]
    return children[::-1] if eighth >= 6 else children


@pytest.mark.parametrize("index", [2.0, 20.0])
def test_crossover_follows_deb_and_agrawal(index):
    mother, father = np.random.default_rng(0).normal(size=(2, 100, 8))
    uniform = (np.arange(800).reshape(100, 8) + 0.5) / 800
    children = np.array(quickly(simulated_binary_crossover, mother, father, uniform, index))
    expected = [crossed(*one, index) for one in zip(mother.flat, father.flat, uniform.flat, strict=True)]
    np.testing.assert_allclose(children.reshape(2, -1).T, expected, atol=1e-4 if index < 20 else 1e-6)
    np.testing.assert_array_equal(children[:, :50], [mother[:50], father[:50]])


def mutated(x, lower, upper, u, index):
    x, span, power = min(max(x, lower), upper), upper - lower, index + 1
    if u >= 1 or span == 0:
        return x
    if u < 0.5:
        return x + span * ((2 * u + (1 - 2 * u) * (1 - (x - lower) / span) ** power) ** (1 / power) - 1)
    return x + span * (1 - (2 - 2 * u + (2 * u - 1) * (1 - (upper - x) / span) ** power) ** (1 / power))


@pytest.mark.parametrize(("index", "rate"), [(20.0, 0.25), (1.0, 1.0), (20.0, 0.0)])
def test_mutation_follows_the_bounded_formula(index, rate):
    rng = np.random.default_rng(0)
    lower, upper = np.array([0, -3, 2, 0.0]), np.array([1, 5, 2, 1.0])
    x, uniform = rng.uniform(lower - 0.1, upper + 0.1, (400, 4)), rng.random((400, 4))
    x[:, 3] *= 1e-9  # a step toward a near bound must keep its relative precision
    found = quickly(polynomial_mutation, x, lower, upper, uniform, index, rate)
    expected = np.vectorize(mutated)(x, lower, upper, uniform / rate if rate else 1, index)
    start = np.clip(x, lower, upper)
    np.testing.assert_allclose(found - start, expected - start, rtol=1e-4, atol=1e-15)
