"""DTLZ 1-7: Deb, Thiele, Laumanns and Zitzler (2005), in Evolutionary Multiobjective Optimization.

With M objectives, the first M - 1 variables place a point on the front and the rest give its distance g.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi

import jax.numpy as jnp
from jax import Array

from mocboa_jax import Benchmark, Problem, SuiteEntry
from mocboa_jax.errors import whole_number
from mocboa_jax.problem.space import MAX_OBJECTIVES
from mocboa_jax.problem.variables import MAX_VARIABLES

from . import dtlz_fronts
from .options import checked_shift, fold, name_with_options, translate

DEFAULT_OBJECTIVES = 3


def nested_products(scale: Array, kept: Array, ending: Array) -> list[Array]:
    """The last objective is scale ending[0], the one before it scale kept[0] ending[1], and so on."""
    objectives = []
    for factor, end in zip(kept, ending, strict=True):
        objectives.append(scale * end)
        scale = scale * factor
    return [scale, *reversed(objectives)]


def on_sphere(position: Array, g: Array) -> list[Array]:
    return nested_products(1 + g, jnp.cos(pi / 2 * position), jnp.sin(pi / 2 * position))


def on_arc(position: Array, g: Array) -> list[Array]:
    """As g falls to 0, every angle but the first closes in on 45 degrees."""
    narrowed = (0.5 + g * position[1:]) / (1 + g)
    return on_sphere(jnp.concatenate([position[:1], narrowed]), g)


def bowl(rest: Array) -> Array:
    return jnp.sum((rest - 0.5) ** 2)


def rippled_bowl(rest: Array) -> Array:
    return 100 * jnp.sum((rest - 0.5) ** 2 + (1 - jnp.cos(20 * pi * (rest - 0.5))))


def dtlz1(position: Array, rest: Array) -> list[Array]:
    return nested_products((1 + rippled_bowl(rest)) / 2, position, 1 - position)


def dtlz2(position: Array, rest: Array) -> list[Array]:
    return on_sphere(position, bowl(rest))


def dtlz3(position: Array, rest: Array) -> list[Array]:
    return on_sphere(position, rippled_bowl(rest))


def dtlz4(position: Array, rest: Array) -> list[Array]:
    return on_sphere(position**100, bowl(rest))


def dtlz5(position: Array, rest: Array) -> list[Array]:
    return on_arc(position, bowl(rest))


def dtlz6(position: Array, rest: Array) -> list[Array]:
    return on_arc(position, jnp.sum(rest**0.1))


def dtlz7(position: Array, rest: Array) -> list[Array]:
    g = 1 + 9 * rest.mean()
    return [*position, (1 + g) * (position.size + 1) - jnp.sum(position * (1 + jnp.sin(3 * pi * position)))]


@dataclass(frozen=True)
class Dtlz:
    function: Callable[[Array, Array], list[Array]]
    title: str
    benchmark: Callable[[int], Benchmark]
    distance_variables: int
    optimum: float = 0.5  # of each distance variable

    def build(
        self, variables: int | None = None, objectives: int = DEFAULT_OBJECTIVES, shift: bool = False
    ) -> Problem:
        objectives = whole_number("objectives", objectives, 2, MAX_OBJECTIVES)
        usual = objectives - 1 + self.distance_variables
        count = (
            usual if variables is None else whole_number("variables", variables, objectives, MAX_VARIABLES)
        )
        shift = checked_shift(shift)

        def evaluate(x: Array) -> list[Array]:
            position, rest = x[: objectives - 1], x[objectives - 1 :]
            if shift:
                rest = fold(rest) if self.optimum == 0 else translate(rest, 0, 1, self.optimum)
            return self.function(position, rest)

        name = name_with_options(
            self.function.__name__,
            variables=(count, usual),
            objectives=(objectives, DEFAULT_OBJECTIVES),
            shift=(shift, False),
        )
        return Problem(evaluate, [0] * count, [1] * count, name=name, benchmark=self.benchmark(objectives))


SUITE = tuple(
    SuiteEntry(dtlz.function.__name__, dtlz.title, "dtlz", dtlz.build)
    for dtlz in (
        Dtlz(dtlz1, "plane behind many local fronts", dtlz_fronts.plane, 5),
        Dtlz(dtlz2, "sphere", dtlz_fronts.sphere, 10),
        Dtlz(dtlz3, "sphere behind many local fronts", dtlz_fronts.sphere, 10),
        Dtlz(dtlz4, "sphere of uneven density", dtlz_fronts.sphere, 10),
        Dtlz(dtlz5, "arc", dtlz_fronts.arc, 10),
        Dtlz(dtlz6, "arc in a narrow valley", dtlz_fronts.arc, 10, optimum=0),
        Dtlz(dtlz7, "front in separate patches", dtlz_fronts.patches, 20, optimum=0),
    )
)
