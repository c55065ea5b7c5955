"""MOEA/D's scalar subproblems (Zhang and Li 2007). Objectives are measured from the ideal point.

A decomposition takes one array an objective, for the points and for the weights.
"""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

# With a weight of zero, a point that is worse in that objective alone would tie.
_LEAST_WEIGHT = 1e-6


def boundary_intersection(f: Sequence[Array], weights: Sequence[Array], penalty: Array | float) -> Array:
    """The distance along the weight vector, plus `penalty` times the distance from it."""
    length = jnp.sqrt(sum(weight**2 for weight in weights))
    pairs = [(value, weight / length) for value, weight in zip(f, weights, strict=True)]
    along = sum(value * unit for value, unit in pairs)
    return along + penalty * jnp.sqrt(sum((value - along * unit) ** 2 for value, unit in pairs))


def tchebycheff(f: Sequence[Array], weights: Sequence[Array]) -> Array:
    """The largest weighted objective."""
    terms = (value * jnp.maximum(weight, _LEAST_WEIGHT) for value, weight in zip(f, weights, strict=True))
    return functools.reduce(jnp.maximum, terms)
