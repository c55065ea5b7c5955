"""ZDT 1-4 and 6: Zitzler, Deb and Thiele (2000), Evolutionary Computation 8(2).

The first variable places a point along the front. The rest give a distance g, which is 1 on the front.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from math import atan, exp, pi, sin

import jax.numpy as jnp
import numpy as np
from jax import Array

from mocboa_jax import Benchmark, Problem, SuiteEntry
from mocboa_jax.errors import whole_number
from mocboa_jax.problem.variables import MAX_VARIABLES

from .fronts import Curve, curve_frame, curve_front
from .options import checked_shift, fold, name_with_options, translate

ZDT6_PEAK = atan(9 * pi) / (6 * pi)
ZDT6_LEAST_F1 = 1 - exp(-4 * ZDT6_PEAK) * sin(6 * pi * ZDT6_PEAK) ** 6


def zdt1(first: Array, rest: Array) -> list[Array]:
    g = 1 + 9 * rest.mean()
    return [first, g * (1 - jnp.sqrt(first / g))]


def zdt2(first: Array, rest: Array) -> list[Array]:
    g = 1 + 9 * rest.mean()
    return [first, g - first**2 / g]


def zdt3(first: Array, rest: Array) -> list[Array]:
    f1, f2 = zdt1(first, rest)
    return [f1, f2 - f1 * jnp.sin(10 * pi * f1)]


def zdt4(first: Array, rest: Array) -> list[Array]:
    g = 1 + jnp.sum(rest**2 + 10 * (1 - jnp.cos(4 * pi * rest)))
    return [first, g * (1 - jnp.sqrt(first / g))]


def zdt6(first: Array, rest: Array) -> list[Array]:
    f1 = 1 - jnp.exp(-4 * first) * jnp.sin(6 * pi * first) ** 6
    g = 1 + 9 * rest.mean() ** 0.25
    return [f1, g - f1**2 / g]


def convex_front(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return t**2, 1 - t


def concave_front(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return t, 1 - t**2


def broken_front(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return t**2, 1 - t - t**2 * np.sin(10 * pi * t**2)


def short_concave_front(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return concave_front(ZDT6_LEAST_F1 + (1 - ZDT6_LEAST_F1) * t)


@dataclass(frozen=True)
class Zdt:
    function: Callable[[Array, Array], list[Array]]
    title: str
    front: Curve
    variables: int
    rest_bounds: tuple[float, float] = (0, 1)

    def build(self, variables: int | None = None, shift: bool = False) -> Problem:
        count = (
            self.variables if variables is None else whole_number("variables", variables, 2, MAX_VARIABLES)
        )
        shift = checked_shift(shift)
        low, high = self.rest_bounds

        def objectives(x: Array) -> list[Array]:
            rest = x[1:]
            if shift:
                rest = fold(rest) if low == 0 else translate(rest, low, high, optimum=0)
            return self.function(x[0], rest)

        return Problem(
            objectives,
            [0] + [low] * (count - 1),
            [1] + [high] * (count - 1),
            name=name_with_options(
                self.function.__name__, variables=(count, self.variables), shift=(shift, False)
            ),
            benchmark=Benchmark(
                "zdt", frame=curve_frame(self.front), front=functools.partial(curve_front, self.front)
            ),
        )


SUITE = tuple(
    SuiteEntry(zdt.function.__name__, zdt.title, "zdt", zdt.build)
    for zdt in (
        Zdt(zdt1, "convex front", convex_front, 30),
        Zdt(zdt2, "concave front", concave_front, 30),
        Zdt(zdt3, "front in five pieces", broken_front, 30),
        Zdt(zdt4, "convex front behind many local ones", convex_front, 10, rest_bounds=(-5, 5)),
        Zdt(zdt6, "concave front of uneven density", short_concave_front, 10),
    )
)
