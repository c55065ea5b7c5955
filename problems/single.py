"""Classic functions of one objective, each with the least value 0."""

from collections.abc import Callable
from dataclasses import dataclass
from math import e, pi

import jax.numpy as jnp
from jax import Array

from mocboa_jax import Benchmark, Problem, SuiteEntry
from mocboa_jax.errors import whole_number
from mocboa_jax.problem.variables import MAX_VARIABLES

from .options import checked_shift, name_with_options, translate

FAMILY = "single-objective"
DEFAULT_VARIABLES = 30


def sphere(x: Array) -> Array:
    return jnp.sum(x**2)


def rosenbrock(x: Array) -> Array:
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2)


def rastrigin(x: Array) -> Array:
    return jnp.sum(x**2 + 10 * (1 - jnp.cos(2 * pi * x)))


def ackley(x: Array) -> Array:
    """Written with expm1, so that rounding never gives less than 0."""
    funnel = -20 * jnp.expm1(-0.2 * jnp.sqrt(jnp.mean(x**2)))
    return funnel - e * jnp.expm1(jnp.mean(jnp.cos(2 * pi * x) - 1))


def griewank(x: Array) -> Array:
    periods = jnp.sqrt(jnp.arange(1, x.size + 1, dtype=x.dtype))
    return jnp.sum(x**2) / 4000 + (1 - jnp.prod(jnp.cos(x / periods)))


@dataclass(frozen=True)
class Single:
    function: Callable[[Array], Array]
    title: str
    bound: float  # the box is from -bound to bound
    optimum: float = 0  # of each variable
    least_variables: int = 1

    def build(self, variables: int = DEFAULT_VARIABLES, shift: bool = False) -> Problem:
        count = whole_number("variables", variables, self.least_variables, MAX_VARIABLES)
        shift = checked_shift(shift)

        def objective(x: Array) -> Array:
            return self.function(translate(x, -self.bound, self.bound, self.optimum) if shift else x)

        return Problem(
            objective,
            [-self.bound] * count,
            [self.bound] * count,
            name=name_with_options(
                self.function.__name__, variables=(count, DEFAULT_VARIABLES), shift=(shift, False)
            ),
            benchmark=Benchmark(FAMILY, optimum=0.0),
        )


SUITE = tuple(
    SuiteEntry(single.function.__name__, single.title, FAMILY, single.build)
    for single in (
        Single(sphere, "a round bowl", 100),
        Single(rosenbrock, "a curved valley", 30, optimum=1, least_variables=2),
        Single(rastrigin, "a bowl with a grid of local minima", 5.12),
        Single(ackley, "a funnel in a rough plain", 32),
        Single(griewank, "a wide bowl with coupled ripples", 600),
    )
)
