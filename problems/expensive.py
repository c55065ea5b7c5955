"""The 18 constrained problems on which methods for expensive functions are compared.

The set, its reference points and its budget of 40 evaluations for each variable are those of de Winter, van
Stein and Bäck (2021), "SAMO-COBRA", EMO 2021. Several problems differ from their namesakes in the textbooks.
The differences are kept, because the published figures rest on them:

- bnh has v for v^2 in the first constraint, and v - 3 for v + 3 in the second.
- ctp1 has 0.285 for 0.295, and spd has 8105 for 8105.61.
- The angle of c3dtlz4 has no bias.
- The second objective of tbtd is one bar's stress, not the larger of the two.
- In dbd the number of surfaces is real, and the force starts at 500.
- In srd the number of teeth is real, and the two stress limits hold everywhere.
- The third objective of wp is a millionth of the usual one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import pi, sqrt

import jax.numpy as jnp
from jax import Array

from mocboa_jax import Benchmark, Evaluation, Problem, SuiteEntry

FAMILY = "expensive"
EVALUATIONS_FOR_A_VARIABLE = 40

Values = tuple[list[Array], list[Array]]


def bnh(x: Array) -> Values:
    u, v = x
    f = [4 * (u**2 + v**2), (u - 5) ** 2 + (v - 5) ** 2]
    return f, [(u - 5) ** 2 + v - 25, 7.7 - (u - 8) ** 2 - (v - 3) ** 2]


def cexp(x: Array) -> Values:
    u, v = x
    return [u, (1 + v) / u], [6 - 9 * u - v, 1 - 9 * u + v]


def srn(x: Array) -> Values:
    u, v = x
    return [(u - 2) ** 2 + (v - 1) ** 2 + 2, 9 * u - (v - 1) ** 2], [u**2 + v**2 - 225, 10 + u - 3 * v]


def tnk(x: Array) -> Values:
    u, v = x
    ripple = jnp.cos(16 * jnp.arctan2(v, u)) / 10
    return [u, v], [1 + ripple - u**2 - v**2, (u - 0.5) ** 2 + (v - 0.5) ** 2 - 0.5]


def ctp1(x: Array) -> Values:
    t, v = x
    height = (1 + v) * jnp.exp(-t / (1 + v))
    return [t, height], [1 - height * jnp.exp(0.541 * t) / 0.858, 1 - height * jnp.exp(0.285 * t) / 0.728]


def c3dtlz4(x: Array) -> Values:
    radius = 1 + jnp.sum((x[1:] - 0.5) ** 2)
    a, b = radius * jnp.cos(pi * x[0] / 2), radius * jnp.sin(pi * x[0] / 2)
    return [a, b], [1 - a**2 / 4 - b**2, 1 - a**2 - b**2 / 4]


def osy(x: Array) -> Values:
    a, b, c, d, e, w = x
    f = [-(25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2), jnp.sum(x**2)]
    return f, [2 - a - b, a + b - 6, b - 2 - a, a - 2 - 3 * b, (c - 3) ** 2 - 4 + d, 4 - (e - 3) ** 2 - w]


def tbtd(x: Array) -> Values:
    height, a, b = x
    long, short = jnp.sqrt(height**2 + 16), jnp.sqrt(height**2 + 1)
    volume, stress = a * long + b * short, 20 * long / (a * height)
    return [volume, stress], [volume - 0.1, stress - 1e5, 80 * short / (b * height) - 1e5]


def nbp(x: Array) -> Values:
    h, b = x
    length, load, young, shear = 1500.0, 5000.0, 216620.0, 86650.0
    strong, weak, stress = b * h**3 / 12, h * b**3 / 12, 6 * load * length / (b * h**2)
    buckling = 4 * jnp.sqrt(shear * young * weak * (strong + weak) / (1 - 0.27**2)) / length**2
    deflection = load * length**3 / (3 * young * strong)
    g = [deflection - 5, stress - 240, 1.5 * load / (b * h) - 120, h / b - 10, 2 * load - buckling]
    return [b * h, stress], g


def dbd(x: Array) -> Values:
    inner, outer, force, surfaces = x
    squares, cubes = outer**2 - inner**2, outer**3 - inner**3
    return [4.9e-5 * squares * (surfaces - 1), 9.82e6 * squares / (force * surfaces * cubes)], [
        20 - (outer - inner),
        2.5 * (surfaces + 1) - 30,
        force / (3.14 * squares) - 0.4,
        2.22e-3 * force * cubes / squares**2 - 1,
        900 - 0.0266 * force * surfaces * cubes / squares,
    ]


def spd(x: Array) -> Values:
    length, beam, depth, draught, speed, block = x
    afloat = 1.025 * block * length * beam * draught
    froude = 0.5144 * speed / jnp.sqrt(9.8065 * length)
    at_rest = 4456.51 - 8105 * block + 4977.06 * block**2
    power = speed**3 * afloat ** (2 / 3) / (at_rest - froude * (6960.32 - 12817 * block + 10847.2 * block**2))
    steel = 0.034 * length**1.7 * beam**0.7 * depth**0.4 * jnp.sqrt(block)
    outfit = length**0.8 * beam**0.6 * depth**0.3 * block**0.1
    empty = steel + outfit + 0.17 * power**0.9
    load, days, burn = afloat - empty, 5000 / (24 * speed), 0.2 + 0.00456 * power
    cargo = load - 2 * jnp.sqrt(load) - burn * (5 + days)
    trips = 350 / (1 + days + cargo / 4000)
    capital = 0.26 * (2000 * steel**0.85 + 3500 * outfit + 2400 * power**0.8)
    cost = capital + 40000 * load**0.3 + trips * (105 * burn * days + 6.3 * load**0.8)
    return [cost / (trips * cargo), empty, -trips * cargo], [
        6 - length / beam,
        length / depth - 15,
        length / draught - 19,
        draught - 0.45 * load**0.31,
        draught - 0.7 * (depth + 1),
        3000 - load,
        load - 5e5,
        froude - 0.32,
        1 + 0.07 * beam + 0.52 * depth - 0.53 * draught - (0.085 - 0.002 / block) * beam**2 / draught,
    ]


def csi(x: Array) -> Values:
    a, b, c, d, e, p, q = x
    weight = 1.98 + 4.9 * a + 6.67 * b + 6.98 * c + 4.01 * d + 1.78 * e + 1e-5 * p + 2.73 * q
    force = 4.72 - d / 2 - 0.19 * b * c
    pillar, door = 10.58 - b * (0.67275 + 0.674 * a), 16.45 - 0.489 * c * q - 0.843 * e * p
    coupled = e * (0.00817 - 0.00364 * p) + b * (0.03099 * p - 0.018 * (b + q))
    return [weight, force, (pillar + door) / 2], [
        0.16 - 0.0092928 * c - 0.3717 * b * d,
        -0.059 - 0.06486 * a + 0.0154464 * p - b * (0.0159 * a + 0.019 * q) + 0.0144 * c * e,
        -0.106 - 0.0587118 * a + 0.030408 * c + coupled,
        0.42 - 0.031296 * c - 0.031872 * q + b * (0.227 * b - 0.61),
        -3.02 + 3.818 * c + 1.27296 * p - 2.68065 * q - 4.2 * a * b,
        3.31728 + 2.95 * c - 3.4431 * q - b * (3.795 + 5.057 * a),
        14.36 - 4.4505 * a - 9.9 * b,
        force - 4,
        pillar - 9.9,
        door - 15.7,
    ]


def srd(x: Array) -> Values:
    b, p, z, l1, l2, d1, d2 = x
    w = p * z
    parts = b * p**2 * (10 * z**2 / 3 + 14.933 * z - 43.0934) + l1 * d1**2 + l2 * d2**2
    weight = 0.7854 * parts - 1.508 * b * (d1**2 + d2**2) + 7.477 * (d1**3 + d2**3)
    return [weight, 10 * jnp.sqrt((745 * l1 / w) ** 2 + 1.691e7) / d1**3], [
        1 / (b * p * w) - 1 / 27,
        1 / (b * w**2) - 1 / 397.5,
        l1**3 / (w * d1**4) - 1 / 1.93,
        l2**3 / (w * d2**4) - 1 / 1.93,
        w - 40,
        b / p - 12,
        5 - b / p,
        1.9 - l1 + 1.5 * d1,
        1.9 - l2 + 1.1 * d2,
        10 * (745 * l1 / w + 1.691**7) / d1**3 - 1300,  # the powers are the published code's
        10 * (745 * l2 / w + 1.5751**8) / d2**3 - 1100,
    ]


def wb(x: Array) -> Values:
    h, weld, t, b = x
    load, length, young, shear = 6000.0, 14.0, 30e6, 12e6
    direct, radius = load / (sqrt(2) * h * weld), jnp.sqrt(weld**2 + (h + t) ** 2) / 2
    twist = direct * radius * (2 * length + weld) / (weld**2 / 3 + (h + t) ** 2)
    cost = 1.10471 * weld * h**2 + 0.04811 * b * t * (length + weld)
    return [cost, 4 * load * length**3 / (young * b * t**3)], [
        jnp.sqrt(direct**2 + twist**2 + direct * twist * weld / radius) - 13600,
        6 * load * length / (b * t**2) - 30000,
        h - b,
        0.125 - h,
        load - 4.013 * young * t * b**3 * (1 - t * sqrt(young / shear) / (4 * length)) / (6 * length**2),
    ]


def bicop1(x: Array) -> Values:
    d = 1 + jnp.sum(x[1:])
    return [x[0] * d, d - jnp.sqrt(x[0])], [-d]


def bicop2(x: Array) -> Values:
    d = jnp.sum(x[1:] - jnp.sin(pi * x[0] / 2)) ** 2
    return [x[0] + d, 1 - x[0] ** 2 + d], [0.1 - d, d - 0.9]


def tricop(x: Array) -> Values:
    u, v = x
    return [
        3 + (u - 2) ** 2 / 2 + (v + 1) ** 2 / 13,
        (u + v - 3) ** 2 / 175 + (u - 2 * v) ** 2 / 17 - 13,
        15 + (3 * u - 2 * v + 4) ** 2 / 8 + (u - v + 1) ** 2 / 27,
    ], [4 * u + v - 4, -1 - u, u - v - 2]


def wp(x: Array) -> Values:
    a, b, c = x
    w = a * b
    return [
        61704.67 + 106780.37 * (b + c),
        3000 * a,
        699.7473 * b / 137.34**0.65,
        572250 * jnp.exp(2.74 - 39.75 * b + 9.9 * c),
        34.75 / w + 123500 * c - 2000,
    ], [
        0.00139 / w + 4.94 * c - 1.08,
        0.000306 / w + 1.082 * c - 1.0986,
        12.307 / w + 49408.24 * c - 45948.98,
        2.098 / w + 8046.33 * c - 16696.71,
        2.138 / w + 7883.39 * c - 10705.04,
        0.417 * w + 1721.26 * c - 2136.54,
        0.164 / w + 631.13 * c - 604.48,
    ]


@dataclass(frozen=True)
class Expensive:
    function: Callable[[Array], Values]
    title: str
    lower: Sequence[float]
    upper: Sequence[float]
    reference: tuple[float, ...]  # of the published hypervolumes, which are not scaled

    @property
    def name(self) -> str:
        return f"{FAMILY}-{self.function.__name__}"

    def build(self) -> Problem:
        facts = Benchmark(FAMILY, competition_budget=EVALUATIONS_FOR_A_VARIABLE * len(self.lower))
        function = self.function
        return Problem(
            lambda x: Evaluation(*function(x)), self.lower, self.upper, name=self.name, benchmark=facts
        )


# fmt: off
PROBLEMS = (
    Expensive(bnh, "Binh and Korn's two bowls", (0, 0), (5, 3), (140, 50)),
    Expensive(cexp, "Deb's Constr-Ex", (0.1, 0), (1, 5), (1, 9)),
    Expensive(srn, "Srinivas and Deb's problem", (-20, -20), (20, 20), (301, 72)),
    Expensive(tnk, "Tanaka's rippled boundary", (1e-5, 1e-5), (pi, pi), (3, 3)),
    Expensive(ctp1, "a front cut by two constraints", (0, 0), (1, 1), (1, 2)),
    Expensive(c3dtlz4, "C3-DTLZ4 without its bias", (0,) * 6, (1,) * 6, (3, 3)),
    Expensive(osy, "Osyczka and Kundu's problem", (0, 0, 1, 0, 1, 0), (10, 10, 5, 6, 5, 10), (0, 386)),
    Expensive(tbtd, "two-bar truss", (1, 0.0005, 0.0005), (3, 0.05, 0.05), (0.1, 50000)),
    Expensive(nbp, "Nowacki's beam", (20, 10), (250, 50), (11150, 12500)),
    Expensive(dbd, "disc brake", (55, 75, 500, 2), (80, 110, 3000, 20), (5, 50)),
    Expensive(spd, "bulk carrier", (150, 25, 12, 8, 14, 0.63), (274.32, 32.31, 22, 11.71, 18, 0.75),
              (16, 19000, -260000)),
    Expensive(csi, "car side impact", (0.5, 0.45, 0.5, 0.5, 0.875, 0.4, 0.4),
              (1.5, 1.35, 1.5, 1.5, 2.625, 1.2, 1.2), (42, 4.5, 13)),
    Expensive(srd, "speed reducer", (2.6, 0.7, 17, 7.3, 7.3, 2.9, 5), (3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5),
              (7000, 1700)),
    Expensive(wb, "welded beam", (0.125, 0.1, 0.1, 0.125), (5, 10, 10, 5), (350, 0.1)),
    Expensive(bicop1, "Datta and Regis's first problem", (0,) * 10, (1,) * 10, (9, 9)),
    Expensive(bicop2, "Datta and Regis's second problem", (0,) * 10, (1,) * 10, (70, 70)),
    Expensive(tricop, "Viennet's three bowls", (-4, -4), (4, 4), (34, -4, 90)),
    Expensive(wp, "storm drains", (0.01, 0.01, 0.01), (0.45, 0.1, 0.1), (83000, 1350, 2.85, 15989825, 25000)),
)
# fmt: on

SUITE = tuple(SuiteEntry(one.name, one.title, FAMILY, one.build) for one in PROBLEMS)
