"""DAS-CMOP 1-9: Fan et al. (2020), Evolutionary Computation 28(3).

They have the form and the difficulty that PlatEMO gives them, because the published tables rest on
it: (0, 0.5, 0.5) on 1 and 2, and (0.5, 0.5, 0.5) on the others.
"""

from collections.abc import Callable
from math import log, pi, sqrt

import jax.numpy as jnp
import numpy as np
from jax import Array

from .layered import Image, Layered, Values, band, octant, outside_ellipse
from .lircmop import Shape, concave, convex

_ELLIPSES = [0, 1, 0, 1, 2, 0, 1, 2, 3], [1.5, 0.5, 2.5, 1.5, 0.5, 3.5, 2.5, 1.5, 0.5]
_BALLS = np.vstack([np.eye(3), np.full(3, 1 / sqrt(3))])
_DISTANCES = 0.5, 0.5 + log(2)


def sine(x: Array, objectives: int) -> tuple[Array, Array]:
    return x[:1], jnp.sum((x - jnp.sin(pi / 2 * x[0])) ** 2)  # quirk: the paper leaves x[0] out of the sum


def ripple(x: Array, objectives: int) -> tuple[Array, Array]:
    z = x[objectives - 1 :] - 0.5
    return x[: objectives - 1], jnp.sum(1 + z**2 - jnp.cos(20 * pi * z))


def cosine(x: Array, objectives: int) -> tuple[Array, Array]:
    share = (x.size - 2) / x.size  # quirk: in the paper it rises with the variable's number
    return x[:2], jnp.sum((x[2:] - jnp.cos(pi / 4 * share * (x[0] + x[1]))) ** 2)


def scalloped(t: Array) -> Array:
    return convex(t) + 0.5 * jnp.abs(jnp.sin(5 * pi * t))


def plane(position: Array) -> list[Array]:
    return [position[0] * position[1], (1 - position[0]) * position[1], 1 - position[1]]


def sphere(position: Array) -> list[Array]:
    return octant(position, 1.0)


def curve(shape: Shape, least_sine: float) -> Image:
    def image(position: Array, d: Array) -> Values:
        t = position[0]
        f = [t + d, shape(t) + d]
        gaps = least_sine - jnp.sin(20 * pi * t)
        return f, [gaps, band(d, *_DISTANCES), outside_ellipse(f, *_ELLIPSES, 0.3, 1.2, 0.25)]

    return image


def surface(shape: Callable[[Array], list[Array]]) -> Image:
    def image(position: Array, d: Array) -> Values:
        f = [value + d for value in shape(position)]
        balls = 0.0625 - jnp.sum((jnp.stack(f)[None, :] - _BALLS.astype(d.dtype)) ** 2, axis=1)
        return f, [
            -jnp.sin(20 * pi * position[0]),
            -jnp.cos(20 * pi * position[1]),
            band(d, *_DISTANCES),
            balls,
        ]

    return image


PROBLEMS = (
    Layered("dascmop1", "concave curve, linked variables", sine, curve(concave, -1), 30),
    Layered("dascmop2", "convex curve, linked variables", sine, curve(convex, -1), 30),
    Layered("dascmop3", "scalloped pieces, linked variables", sine, curve(scalloped, 0), 30),
    Layered("dascmop4", "concave pieces behind local fronts", ripple, curve(concave, 0), 30),
    Layered("dascmop5", "convex pieces behind local fronts", ripple, curve(convex, 0), 30),
    Layered("dascmop6", "scalloped pieces behind local fronts", ripple, curve(scalloped, 0), 30),
    Layered("dascmop7", "patches of a plane behind local fronts", ripple, surface(plane), 30, 3),
    Layered("dascmop8", "patches of a sphere behind local fronts", ripple, surface(sphere), 30, 3),
    Layered("dascmop9", "patches of a sphere, linked variables", cosine, surface(sphere), 30, 3),
)
SUITE = tuple(problem.entry("dascmop") for problem in PROBLEMS)
