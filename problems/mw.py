"""MW 1-14: Ma and Wang (2019), IEEE Transactions on Evolutionary Computation 23(6).

The distance d is 1 on the unconstrained front.
"""

from math import pi, sqrt

import jax.numpy as jnp
from jax import Array

from .dtlz import nested_products
from .layered import Image, Layered, Reduction, Values, band


def _shares(x: Array, objectives: int) -> Array:
    return jnp.arange(objectives - 1, x.size, dtype=x.dtype) / x.size


def biased(x: Array, objectives: int) -> tuple[Array, Array]:
    z = x[objectives - 1 :] ** (x.size - objectives) - 0.5 - _shares(x, objectives) / 2
    return x[: objectives - 1], 1 + jnp.sum(1 - jnp.exp(-10 * z**2))


def bumpy(x: Array, objectives: int) -> tuple[Array, Array]:
    z = 1 - jnp.exp(-10 * (x[objectives - 1 :] - _shares(x, objectives)) ** 2)
    return x[: objectives - 1], 1 + jnp.sum(1.5 + 0.1 * z**2 / x.size - 1.5 * jnp.cos(2 * pi * z))


def linked(x: Array, objectives: int) -> tuple[Array, Array]:
    z = x[objectives - 1 :] + (x[objectives - 2 : -1] - 0.5) ** 2 - 1
    return x[: objectives - 1], 1 + 2 * jnp.sum(z**2)


def bumpy_and_uneven(x: Array, objectives: int) -> tuple[Array, Array]:
    position, d = bumpy(x, objectives)
    return position**x.size, d


def linked_and_wide(x: Array, objectives: int) -> tuple[Array, Array]:
    return x[: objectives - 1], linked(1.5 * x, objectives)[1]


def _sine_along(f: list[Array], frequency: float) -> Array:
    return jnp.sin(frequency * pi * sqrt(2) * (f[1] - f[0]))


def _circle(t: Array, radius: float = 1.0) -> tuple[Array, Array]:
    """The height of a circle at t, and the angle of that point."""
    height = jnp.sqrt(jnp.maximum(radius**2 - t**2, 0))
    return height, jnp.arctan2(height, t)


def mw1(position: Array, d: Array) -> Values:
    f = [position[0], d - 0.85 * position[0]]
    return f, [f[0] + f[1] - 1 - 0.5 * _sine_along(f, 2) ** 8]


def mw2(position: Array, d: Array) -> Values:
    f = [position[0], d - position[0]]
    return f, [f[0] + f[1] - 1 - 0.5 * _sine_along(f, 3) ** 8]


def mw3(position: Array, d: Array) -> Values:
    f = [position[0], d - position[0]]
    s = _sine_along(f, 0.75)
    return f, [f[0] + f[1] - 1.05 - 0.45 * s**6, 0.85 - f[0] - f[1] + 0.3 * s**2]


def mw4(position: Array, d: Array) -> Values:
    f = nested_products(d, position, 1 - position)
    return f, [d - 1 - 0.4 * jnp.sin(2.5 * pi * (2 * f[-1] - d)) ** 8]


def mw5(position: Array, d: Array) -> Values:
    height, angle = _circle(position[0])
    s = jnp.sin(6 * (pi / 2 - 2 * jnp.abs(angle - pi / 4)) ** 3)
    g = [d**2 - (1.7 - 0.2 * jnp.sin(2 * angle)) ** 2, (1 + 0.5 * s) ** 2 - d**2, (1 - 0.45 * s) ** 2 - d**2]
    return [d * position[0], d * height], g


def mw6(position: Array, d: Array) -> Values:
    u = 1.0999 * position[0]
    height, angle = _circle(u, 1.1)
    c = jnp.cos(6 * angle**4) ** 10
    return [d * u, d * height], [(d * u / (1 + 0.15 * c)) ** 2 + (d * height / (1 + 0.75 * c)) ** 2 - 1]


def mw7(position: Array, d: Array) -> Values:
    height, angle = _circle(position[0])
    s = jnp.sin(4 * angle)
    return [d * position[0], d * height], [d**2 - (1.2 + 0.4 * s**16) ** 2, (1.15 - 0.2 * s**8) ** 2 - d**2]


def mw8(position: Array, d: Array) -> Values:
    f = nested_products(d, jnp.cos(pi / 2 * position), jnp.sin(pi / 2 * position))
    return f, [d**2 - (1.25 - 0.5 * jnp.sin(3 * pi * position[0]) ** 2) ** 2]


def mw9(position: Array, d: Array) -> Values:
    f1, f2 = d * position[0], d * (1 - position[0] ** 0.6)
    inner = band(f2, 1 - 0.64 * f1**2, 1 - 0.36 * f1**2)
    outer = band(f2, 1.35**2 - (f1 + 0.35) ** 2, 1.15**2 - (f1 + 0.15) ** 2)
    return [f1, f2], [jnp.minimum(inner, outer)]


def mw10(position: Array, d: Array) -> Values:
    f1, f2 = d * position[0], d * (1 - position[0] ** 2)
    s = f1**2
    g = [-band(f2, 2 - 4 * s, 2 - 8 * s), band(f2, 2 - 2 * s, 2 - 16 * s), band(f2, 1 - s, 1.2 - 1.2 * s)]
    return [f1, f2], g


def mw11(position: Array, d: Array) -> Values:
    u = sqrt(1.9999) * position[0]
    f1, f2 = d * u, d * jnp.sqrt(2 - u**2)
    s = f1**2
    return [f1, f2], [
        -band(f2, 3 - s, 3 - 2 * s),
        band(f2, 3 - 0.625 * s, 3 - 7 * s),
        -band(f2, 1.62 - 0.18 * s, 1.125 - 0.125 * s),
        band(f2, 2.07 - 0.23 * s, 0.63 - 0.07 * s),
    ]


def mw12(position: Array, d: Array) -> Values:
    t = position[0]
    f1, f2 = d * t, d * (0.85 - 0.8 * t - 0.08 * jnp.abs(jnp.sin(3.2 * pi * t)))

    def wavy_line(height: float, slope: float, width: float) -> Array:
        return height - slope * f1 + 0.08 * jnp.sin(2 * pi * (f2 / height - f1 / width))

    return [f1, f2], [
        band(f2, wavy_line(1, 0.8, 1.5), wavy_line(1.8, 1.125, 1.6)),
        -band(f2, wavy_line(1, 0.625, 1.6), wavy_line(1.4, 0.875, 1.6)),
    ]


def mw13(position: Array, d: Array) -> Values:
    u = 1.5 * position[0]
    f1, f2 = d * u, d * (5 - jnp.exp(u) - 0.5 * jnp.abs(jnp.sin(3 * pi * u)))
    drop = 5 - 0.5 * jnp.sin(3 * pi * f1) - f2
    return [f1, f2], [band(drop, jnp.exp(f1), 1 + 0.4 * f1), -band(drop, 1 + f1 + f1**2 / 2, 1 + 0.7 * f1)]


def mw14(position: Array, d: Array) -> Values:
    u = 1.5 * position
    s = 1.5 * jnp.sin(1.1 * pi * u**2)
    last = d * jnp.mean(6 - jnp.exp(u) - s)
    return [*u, last], [last - jnp.mean(5.1 - u - u**2 / 2 - s)]


def _back_from_one(position: Array, depth: Array) -> tuple[Array, Array]:
    return position, 1 + depth


def _mw(image: Image, reduce: Reduction, title: str, objectives: int = 2) -> Layered:
    return Layered(
        image.__name__,
        title,
        reduce,
        image,
        15,
        objectives,
        scalable=objectives > 2,
        spare_variables=3,
        ray=_back_from_one,
    )


PROBLEMS = (
    _mw(mw1, biased, "pieces of a line, hard to reach"),
    _mw(mw2, bumpy, "line behind local fronts"),
    _mw(mw3, linked, "line in a narrow strip"),
    _mw(mw4, biased, "plane, hard to reach", 3),
    _mw(mw5, biased, "single points of a circle"),
    _mw(mw6, bumpy, "pieces of a circle behind local fronts"),
    _mw(mw7, linked, "circle with dents"),
    _mw(mw8, bumpy, "bands of a sphere behind local fronts", 3),
    _mw(mw9, biased, "edge of a thin region"),
    _mw(mw10, bumpy_and_uneven, "islands of uneven density"),
    _mw(mw11, linked, "edges of islands"),
    _mw(mw12, biased, "wavy edge behind a barrier"),
    _mw(mw13, bumpy, "steps behind local fronts"),
    _mw(mw14, linked_and_wide, "patches", 3),
)
SUITE = tuple(problem.entry("mw") for problem in PROBLEMS)
