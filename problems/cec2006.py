"""The problems inside SDC: Liang et al. (2006), technical report of the CEC 2006 special session.

Each has one objective. They keep their numbers of 2006, and have the form that PlatEMO gives them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

Values = tuple[Array, list[Array], list[Array]]  # the cost, g and h; an entry may be a vector


class Inner(NamedTuple):
    """A problem in as many variables as it has bounds."""

    function: Callable[[Array], Values]
    low: Sequence[float]
    high: Sequence[float]
    best: float  # the cost that SDC subtracts; g05 gets 0.0014 below it within the equalities' tolerance


def _weighted_sum(weights: Sequence, y: Array) -> Array:
    """`weights @ y`, in a form that XLA fuses with its neighbours."""
    return jnp.sum(np.asarray(weights, y.dtype) * y, axis=-1)


def g01(y: Array) -> Values:
    g = [2 * (y[i] + y[j]) + y[9 + i] + y[9 + j] - 10 for i, j in ((0, 1), (0, 2), (1, 2))]
    g += [y[9:12] - 8 * y[:3], *(y[9 + i] - 2 * y[3 + 2 * i] - y[4 + 2 * i] for i in range(3))]
    return 5 * jnp.sum(y[:4] * (1 - y[:4])) - jnp.sum(y[4:]), g, []


def g02(y: Array) -> Values:
    squares = jnp.cos(y) ** 2
    height = jnp.abs(jnp.sum(squares**2) - 2 * jnp.prod(squares))
    cost = -height / jnp.sqrt(_weighted_sum(range(1, 21), y**2) + 1e-30)
    return cost, [0.75 - jnp.prod(y), jnp.sum(y) - 150], []


def g03(y: Array) -> Values:
    return -1e5 * jnp.prod(y), [], [jnp.sum(y**2) - 1]


def g05(y: Array) -> Values:
    a, b, u, v = y
    h = [
        894.8 - a - 1000 * (jnp.sin(u + 0.25) + jnp.sin(v + 0.25)),
        894.8 - b + 1000 * (jnp.sin(u - 0.25) + jnp.sin(u - v - 0.25)),
        1294.8 + 1000 * (jnp.sin(v - 0.25) + jnp.sin(v - u - 0.25)),
    ]
    return 3 * a + 2 * b + 1e-6 * (a**3 + 2 * b**3 / 3), [u - v - 0.55, v - u - 0.55], h


def g06(y: Array) -> Values:
    a, b = y
    g = [100 - (a - 5) ** 2 - (b - 5) ** 2, (a - 6) ** 2 + (b - 5) ** 2 - 82.81]
    return (a - 10) ** 3 + (b - 20) ** 3, g, []


def g09(y: Array) -> Values:
    cost = (y[0] - 10) ** 2 + 5 * (y[1] - 12) ** 2 + y[2] ** 4 + 3 * (y[3] - 11) ** 2 + 10 * y[4] ** 6
    g = [
        2 * y[0] ** 2 + 3 * y[1] ** 4 + y[2] + 4 * y[3] ** 2 + 5 * y[4] - 127,
        7 * y[0] + 3 * y[1] + 10 * y[2] ** 2 + y[3] - y[4] - 282,
        23 * y[0] + y[1] ** 2 + 6 * y[5] ** 2 - 8 * y[6] - 196,
        y[0] * (4 * y[0] - 3 * y[1]) + y[1] ** 2 + 2 * y[2] ** 2 + 5 * y[5] - 11 * y[6],
    ]
    return cost + y[5] * (7 * y[5] - 4 * y[6] - 10) + y[6] ** 4 - 8 * y[6], g, []


def g10(y: Array) -> Values:
    g = [
        (y[3] + y[5]) / 400 - 1,
        (y[4] + y[6] - y[3]) / 400 - 1,
        (y[7] - y[4]) / 100 - 1,
        y[0] * (100 - y[5]) + 833.33252 * y[3] - 83333.333,
        y[1] * (y[3] - y[6]) + 1250 * (y[4] - y[3]),
        y[2] * (y[4] - y[7]) + 2500 * (500 - y[4]),
    ]
    return y[0] + y[1] + y[2], g, []


def g11(y: Array) -> Values:
    return y[0] ** 2 + (1 - y[1]) ** 2, [], [y[1] - y[0] ** 2]


def g12(y: Array) -> Values:
    """Feasible within 0.25 of any of the 729 points with whole coordinates from 1 to 9."""
    return jnp.sum((y - 5) ** 2) / 100 - 1, [jnp.sum((y - jnp.clip(jnp.round(y), 1, 9)) ** 2) - 1 / 16], []


def g14(y: Array) -> Values:
    energies = np.array([6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179], y.dtype)
    h = [
        y[0] + 2 * (y[1] + y[2]) + y[5] + y[9] - 2,
        y[3] + 2 * y[4] + y[5] + y[6] - 1,
        y[2] + y[6] + y[7] + 2 * y[8] + y[9] - 1,
    ]
    return jnp.sum(y * (jnp.log(y / (jnp.sum(y) + 1e-30) + 1e-30) - energies)), [], h


def g15(y: Array) -> Values:
    a, b, c = y
    h = [a**2 + b**2 + c**2 - 25, 8 * a + 14 * b + 7 * c - 56]
    return 1000 - a * (a + b + c) - 2 * b**2 - c**2, [], h


def g18(y: Array) -> Values:
    """The largest hexagon of diameter 1."""
    origin, top = (0, 0), (0, y[8])
    a, b, c, d = ((y[i], y[i + 1]) for i in (0, 2, 4, 6))
    pairs = (b, origin), (top, origin), (c, origin), (a, top), (a, c), (a, d), (b, c), (b, d), (d, top)
    areas = [y[1] * y[2] - y[0] * y[3], -y[2] * y[8], y[4] * y[8], y[5] * y[6] - y[4] * y[7]]
    diagonals = [(p[0] - q[0]) ** 2 + (p[1] - q[1]) ** 2 - 1 for p, q in pairs]
    return (areas[0] + areas[1] + areas[2] + areas[3]) / 2, [*diagonals, *areas], []


_G19_LINEAR = (
    (-16, 0, -3.5, 0, 0, 2, -1, -1, 1, 1),
    (2, -2, 0, -2, -9, 0, -1, -2, 2, 1),
    (0, 0, 2, 0, -2, -4, -1, -3, 3, 1),
    (1, 0.4, 0, -4, 1, 0, -1, -2, 4, 1),
    (0, 2, 0, -1, -2.8, 0, -1, -1, 5, 1),
)
_G19_QUADRATIC = (
    (30, -20, -10, 32, -10),
    (-20, 39, -6, -31, 32),
    (-10, -6, 10, -6, -10),
    (32, -31, -6, 39, -20),
    (-10, 32, -10, -20, 30),
)


def g19(y: Array) -> Values:
    a, b = y[:10], y[10:]
    cubic, demand = np.array([[4, 8, 10, 6, 2], [15, 27, 36, 18, 12]], y.dtype)
    quadratic = _weighted_sum(_G19_QUADRATIC, b[None, :])
    cost = _weighted_sum((40, 2, 0.25, 4, 4, 1, 40, 60, -5, -1), a) + jnp.sum(
        b * quadratic + 2 * cubic * b**3
    )
    return cost, [demand + _weighted_sum(_G19_LINEAR, a[None, :]) - 2 * quadratic - 3 * cubic * b**2], []


def g24(y: Array) -> Values:
    a, b = y
    return -a - b, [b - 2 - 2 * (a * (a - 2)) ** 2, b - 4 * ((a - 1) * (a - 3)) ** 2], []


INNER = {
    1: Inner(g01, [0] * 13, [1] * 9 + [100] * 3 + [1], -15),
    2: Inner(g02, [0] * 20, [10] * 20, -0.803619),
    3: Inner(g03, [0] * 10, [1] * 10, -1),
    5: Inner(g05, [0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55], 5126.4981),
    6: Inner(g06, [13, 0], [100, 100], -6961.81388),
    9: Inner(g09, [-10] * 7, [10] * 7, 680.6300573),
    10: Inner(g10, [100, 1000, 1000] + [10] * 5, [10_000] * 3 + [1000] * 5, 7049.248),
    11: Inner(g11, [-1, -1], [1, 1], 0.75),
    12: Inner(g12, [0] * 3, [10] * 3, -1),
    14: Inner(g14, [0] * 10, [10] * 10, -47.7648884595),
    15: Inner(g15, [0] * 3, [10] * 3, 961.7150222899),
    18: Inner(g18, [-10] * 8 + [0], [10] * 8 + [20], -0.8660254038),
    19: Inner(g19, [0] * 15, [10] * 15, 32.6555929502),
    24: Inner(g24, [0, 0], [3, 4], -5.5080132716),
}
