"""DTLZ under constraints.

C-DTLZ: Jain and Deb (2014), IEEE Transactions on Evolutionary Computation 18(4).
DC-DTLZ: Li, Chen, Fu and Yao (2019), the same journal 23(2), with pymoo's constants.
"""

from collections.abc import Callable
from math import pi, sqrt

import jax.numpy as jnp
from jax import Array

from . import dtlz_fronts
from .dtlz import bowl, nested_products, on_sphere, rippled_bowl
from .layered import Layered, Values, band

Constraints = Callable[[Array, Array, Array], list[Array]]  # of the objectives, the position and the distance


def near_the_plane(f: Array, position: Array, d: Array) -> list[Array]:
    return [f[-1] / 0.6 + f[:-1].sum() / 0.5 - 1]


def outside_a_shell(f: Array, position: Array, d: Array) -> list[Array]:
    radius = 9 if f.size < 5 else 12.5 if f.size <= 12 else 15
    return [-band(jnp.sum(f**2), 16, radius**2)]


def inside_balls(f: Array, position: Array, d: Array) -> list[Array]:
    """One ball at each corner of the front, and one at its middle."""
    radius = {2: 0.2, 3: 0.4}.get(f.size, 0.5)
    to_corner, to_middle = jnp.sum(f**2) - 2 * f.max() + 1, jnp.sum((f - 1 / sqrt(f.size)) ** 2)
    return [jnp.minimum(to_corner, to_middle) - radius**2]


def beyond_planes(f: Array, position: Array, d: Array) -> list[Array]:
    return [1 - f - f.sum()]


def beyond_ellipsoids(f: Array, position: Array, d: Array) -> list[Array]:
    return [1 + 0.75 * f**2 - jnp.sum(f**2)]


def in_stripes(f: Array, position: Array, d: Array) -> list[Array]:
    return [0.95 - jnp.cos(5 * pi * position[0])]


def behind_ripples(f: Array, position: Array, d: Array) -> list[Array]:
    return [0.9 - jnp.cos(3 * pi * d / 100), 0.9 - jnp.exp(-d / 100)]


def in_cells(f: Array, position: Array, d: Array) -> list[Array]:
    return [0.5 - jnp.cos(5 * pi * d), 0.5 - jnp.cos(5 * pi * position)]


def _constrained(
    kind: str, base: int, constraints: Constraints, title: str, is_whole: bool = False
) -> Layered:
    """`is_whole` where the constraints leave the front of DTLZ `base` as it is."""

    def reduce(x: Array, objectives: int) -> tuple[Array, Array]:
        position, rest = x[: objectives - 1], x[objectives - 1 :]
        return position**100 if base == 4 else position, rippled_bowl(rest) if base in (1, 3) else bowl(rest)

    def image(position: Array, d: Array) -> Values:
        f = nested_products((1 + d) / 2, position, 1 - position) if base == 1 else on_sphere(position, d)
        return f, constraints(jnp.stack(f), position, d)

    whole = dtlz_fronts.plane if base == 1 else dtlz_fronts.sphere
    return Layered(
        f"{kind}dtlz{base}",
        title,
        reduce,
        image,
        variables=7 if base in (1, 4) else 12,
        objectives=3,
        scalable=True,
        spare_variables=3,
        known_front=whole if is_whole else None,
    )


PROBLEMS = (
    _constrained("c1", 1, near_the_plane, "plane in a thin feasible layer", is_whole=True),
    _constrained("c1", 3, outside_a_shell, "sphere behind a thick shell", is_whole=True),
    _constrained("c2", 2, inside_balls, "caps of a sphere"),
    _constrained("c3", 1, beyond_planes, "front made of planar constraints"),
    _constrained("c3", 4, beyond_ellipsoids, "front made of curved constraints"),
    _constrained("dc1", 1, in_stripes, "stripes of a plane"),
    _constrained("dc1", 3, in_stripes, "stripes of a sphere"),
    _constrained("dc2", 1, behind_ripples, "plane behind ripples of violation", is_whole=True),
    _constrained("dc2", 3, behind_ripples, "sphere behind ripples of violation", is_whole=True),
    _constrained("dc3", 1, in_cells, "patches of a plane behind many barriers"),
    _constrained("dc3", 3, in_cells, "patches of a sphere behind many barriers"),
)
SUITE = tuple(problem.entry("dc-dtlz" if problem.name.startswith("d") else "c-dtlz") for problem in PROBLEMS)
