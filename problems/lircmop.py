"""LIR-CMOP 1-14, with large infeasible regions: Fan et al. (2019), Soft Computing 23.

With two objectives each has its own distance, d[0] from the even variables and d[1] from the odd ones.
"""

from collections.abc import Callable
from math import pi, sqrt

import jax.numpy as jnp
from jax import Array

from .layered import Image, Layered, Reduction, Values, band, octant, outside_ellipse

Shape = Callable[[Array], Array]


def concave(t: Array) -> Array:
    return 1 - t**2


def convex(t: Array) -> Array:
    return 1 - jnp.sqrt(t)


def _distances(x: Array, even: Array, odd: Array) -> Array:
    return jnp.stack([jnp.sum((x[2::2] - even) ** 2), jnp.sum((x[1::2] - odd) ** 2)])


def circular(x: Array, objectives: int) -> tuple[Array, Array]:
    return x[:1], _distances(x, jnp.sin(pi / 2 * x[0]), jnp.cos(pi / 2 * x[0]))


def diagonal(x: Array, objectives: int) -> tuple[Array, Array]:
    return x[:1], _distances(x, x[0], x[0])


def curved(x: Array, objectives: int) -> tuple[Array, Array]:
    angle = pi / 2 * x[0] * jnp.arange(1, x.size + 1, dtype=x.dtype) / x.size
    return x[:1], 10 * _distances(x, jnp.sin(angle[2::2]), jnp.cos(angle[1::2]))


def centred(x: Array, objectives: int) -> tuple[Array, Array]:
    return x[:2], 10 * jnp.sum((x[2:] - 0.5) ** 2)


def in_shells(shape: Shape, broken: bool) -> Image:
    def image(position: Array, d: Array) -> Values:
        t = position[0]
        return [t + d[0], shape(t) + d[1]], [band(d, 0.5, 0.51), *[0.5 - jnp.sin(20 * pi * t)] * broken]

    return image


def behind_ellipses(shape: Shape, centres: list[float], a: object, b: object) -> Image:
    def image(position: Array, d: Array) -> Values:
        f = [position[0] + d[0] + 0.7057, shape(position[0]) + d[1] + 0.7057]
        return f, [outside_ellipse(f, centres, centres, a, b, 0.1)]

    return image


def behind_a_wave(shape: Shape, ellipse: tuple[float, float, float, float], height: float) -> Image:
    def image(position: Array, d: Array) -> Values:
        f = [1.7057 * position[0] * (1 + d[0]), 1.7057 * shape(position[0]) * (1 + d[1])]
        wave = height - (f[0] + f[1]) / sqrt(2) + jnp.sin(4 * pi * (f[0] - f[1]) / sqrt(2))
        return f, [outside_ellipse(f, *ellipse, 0.1), wave]

    return image


def behind_shells(*shells: tuple[float, float]) -> Image:
    def image(position: Array, d: Array) -> Values:
        radius = 1.7057 + d
        return octant(position, radius), [-band(radius**2, *shell) for shell in shells]

    return image


def _both_back(position: Array, depth: Array) -> tuple[Array, Array]:
    return position, jnp.stack([depth, depth])


def _past_the_ends(position: Array, depth: Array) -> tuple[Array, Array]:
    """Beyond an end of the curve, one distance alone carries a point further."""
    wide = 4 * position - 1.5
    return jnp.clip(wide, 0, 1), depth + jnp.maximum(jnp.concatenate([wide - 1, -wide]), 0)


def _lir(number: int, title: str, reduce: Reduction, image: Image) -> Layered:
    name = f"lircmop{number}"
    if reduce is centred:
        return Layered(name, title, reduce, image, 30, 3)
    return Layered(name, title, reduce, image, 30, ray=_past_the_ends if 5 <= number <= 8 else _both_back)


_THREE_ELLIPSES = [1.2, 2.25, 3.5], [4, 6.25, 6.25], [36, 144, 100]
PROBLEMS = (
    _lir(1, "concave curve in thin shells", circular, in_shells(concave, False)),
    _lir(2, "convex curve in thin shells", diagonal, in_shells(convex, False)),
    _lir(3, "concave pieces in thin shells", diagonal, in_shells(concave, True)),
    _lir(4, "convex pieces in thin shells", diagonal, in_shells(convex, True)),
    _lir(5, "convex curve behind barriers", curved, behind_ellipses(convex, [1.6, 2.5], 4, [16, 64])),
    _lir(6, "concave curve behind barriers", curved, behind_ellipses(concave, [1.8, 2.8], 4, 64)),
    _lir(7, "barrier's edge over a convex curve", curved, behind_ellipses(convex, *_THREE_ELLIPSES)),
    _lir(8, "barrier's edge over a concave curve", curved, behind_ellipses(concave, *_THREE_ELLIPSES)),
    _lir(9, "concave pieces behind a wave", curved, behind_a_wave(concave, (1.4, 1.4, 2.25, 36), 2)),
    _lir(10, "convex pieces behind a wave", curved, behind_a_wave(convex, (1.1, 1.2, 4, 16), 1)),
    _lir(11, "tips of a wave over a convex curve", curved, behind_a_wave(convex, (1.2, 1.2, 2.25, 25), 2.1)),
    _lir(
        12, "tips of a wave over a concave curve", curved, behind_a_wave(concave, (1.6, 1.6, 2.25, 36), 2.5)
    ),
    _lir(13, "sphere behind two shells", centred, behind_shells((4, 9), (3.24, 3.61))),
    _lir(14, "sphere between shells", centred, behind_shells((4, 9), (3.24, 3.61), (2.56, 3.0625))),
)
SUITE = tuple(problem.entry("lircmop") for problem in PROBLEMS)
