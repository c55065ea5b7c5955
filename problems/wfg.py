"""WFG 1-9: Huband, Hingston, Barone and While (2006), IEEE Transactions on Evolutionary Computation 10(5).

Variable i lies in [0, 2i]. Scaled to y in [0, 1], the first k place a point along the front, an equal
group for each objective but the last, and the rest give its distance. Objective m has the range 2m.
"""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, pi

import jax.numpy as jnp
import numpy as np
from jax import Array

from mocboa_jax import Benchmark, Frame, InputError, Problem, SuiteEntry
from mocboa_jax.errors import whole_number

from . import dtlz_fronts
from .dtlz import nested_products
from .layered import MAX_OBJECTIVES, Image, Layered, Reduction, Values
from .options import name_with_options

MAX_VARIABLES = 1000  # WFG 6 and 9 compare all pairs of them
OPTIMUM = 0.35  # of each variable, before any bias
Shape = Callable[[Array], list[Array]]


def position_variables(objectives: int) -> int:
    return max(2 * (objectives - 1), 4)


def linear_shift(y: Array) -> Array:
    return jnp.where(y > OPTIMUM, (y - OPTIMUM) / (1 - OPTIMUM), (OPTIMUM - y) / OPTIMUM)


def deceptive_shift(y: Array) -> Array:
    """0 in a well of half-width 0.001, 1 at its rim, and 0.05 at either bound."""
    corners = np.array([0, OPTIMUM - 0.001, OPTIMUM, OPTIMUM + 0.001, 1], y.dtype)
    return jnp.interp(y, corners, np.array([0.05, 1, 0, 1, 0.05], y.dtype))


def multimodal_shift(y: Array, minima: int, hills: float) -> Array:
    away = linear_shift(y) / 2
    return (1 + jnp.cos((4 * minima + 2) * pi * (0.5 - away)) + 4 * hills * away**2) / (hills + 2)


def flat_bias(y: Array) -> Array:
    return jnp.interp(y, np.array([0, 0.75, 0.85, 1], y.dtype), np.array([0, 0.8, 0.8, 1], y.dtype))


def dependent_bias(y: Array, mean: Array) -> Array:
    """y to a power from 0.02 to 50, which the mean of other variables sets."""
    return y ** jnp.interp(mean, np.array([0, 0.5, 1], y.dtype), np.array([0.02, 1, 50], y.dtype))


def mean_before(y: Array) -> Array:
    """For each variable but the first, the mean of those before it."""
    return jnp.cumsum(y[:-1]) / jnp.arange(1, y.size, dtype=y.dtype)


def mean_after(y: Array) -> Array:
    return mean_before(y[::-1])[::-1]


def plain_mean(y: Array) -> Array:
    return y.mean(-1)


def nonseparable_mean(y: Array) -> Array:
    count = y.shape[-1]
    half = ceil(count / 2)
    gaps = jnp.abs(y[..., :, None] - y[..., None, :]).sum((-2, -1))
    return (y.sum(-1) + gaps) / (half * (1 + 2 * count - 2 * half))


def _parts(y: Array, objectives: int) -> tuple[Array, Array]:
    """The position variables, a row for each group, and the distance variables."""
    count = position_variables(objectives)
    return y[:count].reshape(objectives - 1, -1), y[count:]


def _means(y: Array, objectives: int, mean: Callable[[Array], Array] = plain_mean) -> tuple[Array, Array]:
    groups, rest = _parts(y, objectives)
    return mean(groups), mean(rest)


def wfg1(y: Array, objectives: int) -> tuple[Array, Array]:
    groups, rest = _parts(y, objectives)
    biased = jnp.concatenate([groups.ravel(), flat_bias(linear_shift(rest))]) ** 0.02
    weights = jnp.arange(1, y.size + 1, dtype=y.dtype)
    (position, distance), (of_groups, of_rest) = (
        _means(one, objectives) for one in (weights * biased, weights)
    )
    return position / of_groups, distance / of_rest


def wfg2(y: Array, objectives: int) -> tuple[Array, Array]:
    groups, rest = _parts(y, objectives)
    return plain_mean(groups), nonseparable_mean(linear_shift(rest).reshape(-1, 2)).mean()


def wfg4(y: Array, objectives: int) -> tuple[Array, Array]:
    return _means(multimodal_shift(y, 30, 10), objectives)


def wfg5(y: Array, objectives: int) -> tuple[Array, Array]:
    return _means(deceptive_shift(y), objectives)


def wfg6(y: Array, objectives: int) -> tuple[Array, Array]:
    groups, rest = _parts(y, objectives)
    return nonseparable_mean(groups), nonseparable_mean(linear_shift(rest))


def wfg7(y: Array, objectives: int) -> tuple[Array, Array]:
    groups, rest = _parts(y, objectives)
    biased = dependent_bias(groups, mean_after(y)[: groups.size].reshape(groups.shape))
    return plain_mean(biased), linear_shift(rest).mean()


def wfg8(y: Array, objectives: int) -> tuple[Array, Array]:
    groups, rest = _parts(y, objectives)
    return plain_mean(groups), linear_shift(dependent_bias(rest, mean_before(y)[groups.size - 1 :])).mean()


def wfg9(y: Array, objectives: int) -> tuple[Array, Array]:
    groups, rest = _parts(jnp.append(dependent_bias(y[:-1], mean_after(y)), y[-1]), objectives)
    return nonseparable_mean(deceptive_shift(groups)), nonseparable_mean(multimodal_shift(rest, 30, 95))


def _convex(t: Array, last: Array) -> list[Array]:
    return [
        *nested_products(jnp.ones_like(last), 1 - jnp.cos(pi / 2 * t), 1 - jnp.sin(pi / 2 * t))[:-1],
        last,
    ]


def mixed(t: Array) -> list[Array]:
    return _convex(t, 1 - t[0] + jnp.sin(10 * pi * t[0]) / (10 * pi))


def disconnected(t: Array) -> list[Array]:
    return _convex(t, 1 - t[0] * jnp.cos(5 * pi * t[0]) ** 2)


def linear(t: Array) -> list[Array]:
    return nested_products(jnp.ones_like(t[0]), t, 1 - t)


def concave(t: Array) -> list[Array]:
    return nested_products(jnp.ones_like(t[0]), jnp.sin(pi / 2 * t), jnp.cos(pi / 2 * t))


def _image(shape: Shape) -> Image:
    def image(position: Array, d: Array) -> Values:
        if shape is linear:  # as d falls to 0, every position but the first closes in on the middle
            position = jnp.concatenate([position[:1], 0.5 + d * (position[1:] - 0.5)])
        return [d + 2 * number * height for number, height in enumerate(shape(position), 1)], []

    return image


def _along_the_flag(position: Array, depth: Array) -> tuple[Array, Array]:
    """With three objectives WFG 3's front is more than its line (Ishibuchi, Masuda and Nojima 2016)."""
    return position.at[1:].set(1), position[1:].sum() + depth


def _ellipsoid(objectives: int) -> Benchmark:
    sphere, ranges = dtlz_fronts.sphere(objectives), 2.0 * np.arange(1, objectives + 1)
    assert sphere.frame is not None and sphere.front is not None
    frame, unit_front = (
        Frame(sphere.frame.ideal, tuple(ranges.tolist()), sphere.frame.best_known_hv),
        sphere.front,
    )
    return Benchmark("wfg", frame=frame, front=lambda points: unit_front(points) * ranges)


def _wfg(number: int, reduce: Reduction, shape: Shape, title: str) -> Layered:
    known = _ellipsoid if shape is concave else None
    problem = Layered(f"wfg{number}", title, reduce, _image(shape), 24, 3, known_front=known)
    return replace(problem, ray=_along_the_flag, most_traced=3) if shape is linear else problem


def _entry(problem: Layered) -> SuiteEntry:
    def build(variables: int | None = None, objectives: int = problem.objectives) -> Problem:
        objectives = whole_number("objectives", objectives, 2, MAX_OBJECTIVES)
        least = position_variables(objectives) + 2
        usual = least + 18
        count = usual if variables is None else whole_number("variables", variables, least, MAX_VARIABLES)
        if problem.reduce is wfg2 and count % 2:
            raise InputError(f"{problem.name} pairs its variables, so their number must be even; got {count}")
        upper = 2.0 * np.arange(1, count + 1)

        def evaluate(x: Array) -> list[Array]:
            return problem.image(*problem.reduce(x / upper.astype(x.dtype), objectives))[0]

        sizes = {"variables": (count, usual), "objectives": (objectives, problem.objectives)}
        name = name_with_options(problem.name, **sizes)
        return Problem(
            evaluate, 0 * upper, upper, name=name, benchmark=problem.benchmark("wfg", name, objectives)
        )

    return SuiteEntry(problem.name, problem.title, "wfg", build)


PROBLEMS = (
    _wfg(1, wfg1, mixed, "wavy front, strongly biased"),
    _wfg(2, wfg2, disconnected, "convex pieces, paired variables"),
    _wfg(3, wfg2, linear, "line, paired variables"),
    _wfg(4, wfg4, concave, "ellipsoid behind many local fronts"),
    _wfg(5, wfg5, concave, "ellipsoid, deceptive"),
    _wfg(6, wfg6, concave, "ellipsoid, not separable"),
    _wfg(7, wfg7, concave, "ellipsoid, position biased by distance"),
    _wfg(8, wfg8, concave, "ellipsoid, distance biased by position"),
    _wfg(9, wfg9, concave, "ellipsoid, biased, deceptive and not separable"),
)
SUITE = tuple(map(_entry, PROBLEMS))
