"""SDC 1-15, of the CEC 2024-2026 competitions: Qiao et al. (2024), doi 10.1109/TEVC.2023.3281666.

They have the form and the sizes that PlatEMO gives them, because the competitions rest on it. The
objectives are a direction, which the first variables set, times a radius. The radius is 1 plus three
penalties: for those variables' distance from a sphere, for the excess cost of an inner problem, and for
the distance of the other variables from their best values. The inner problem brings its constraints along.

Within 1e-12 of a fold's jump, implementations may disagree. An excess cost within 1e-3 of 0 counts as 0, and
so does a distance below 1e-8. Feasible points of sdc14 can lie 0.0014 inside the front.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from math import cos, e, pi, sin

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from jax import Array

from mocboa_jax import Benchmark, Evaluation, InputError, Problem, SuiteEntry
from mocboa_jax.problem.benchmark import Rival

from .cec2006 import INNER
from .fronts import checked_points, farthest_first, frame_of, simplex_lattice
from .options import name_with_options

VARIABLES = 30
BUDGET = 200_000
TOLERANCE = 1e-4
# By Tao and others, from the GitHub repository SichenTao/RDE26-CMOP. It had 100 agents, and every run was
# feasible but one on sdc14. Five runs give rough medians: on sdc6 they range from 14 to 4,058.
_RDE26 = (
    "RDE26, by Tao and others, won CEC 2026. Its medians are of our own 5 runs of its code, in the "
    "competition's form. They are rough, and are not its official results."
)
_SAMPLE_POINTS = {2: 10_000, 3: 9_870}  # by the number of objectives
_SAMPLE_STEP = 1.001
_DIRECTION_AT_ORIGIN = {2: (cos(1), sin(1)), 3: (cos(1), sin(1) * cos(1), sin(1) ** 2)}


# Folds take a sum's remainder, in [0, 0.5), to a share of the inner variable's range. They jump at 0.


def saw(remainder: Array) -> Array:
    return 1 - 2 * remainder


def scallop(remainder: Array) -> Array:
    return jnp.cos(pi * remainder)


# Links give the factor by which each of the last variables is tied to the first, from its place in (0, 1].


def rising(place: np.ndarray) -> np.ndarray:
    return 1 + place


def falling(place: np.ndarray) -> np.ndarray:
    return 1 + np.cos(pi / 2 * place)


# Distances from 0.


def squares(z: Array) -> Array:
    return jnp.sum(z**2)


def largest(z: Array) -> Array:
    return jnp.max(jnp.abs(z))


def rastrigin(z: Array) -> Array:
    return jnp.sum(z**2 + 10 * (1 - jnp.cos(2 * pi * z)))


def griewank(z: Array) -> Array:
    return 1 + jnp.sum(z**2) / 4000 - jnp.prod(jnp.cos(z / np.sqrt(np.arange(1, z.size + 1, dtype=z.dtype))))


def ackley(z: Array) -> Array:
    # The root has no derivative at 0. The floor changes only distances that count as 0 anyway.
    root = jnp.sqrt(jnp.maximum(jnp.mean(z**2), 1e-30))
    return 20 * (1 - jnp.exp(-0.2 * root)) + e - jnp.exp(jnp.mean(jnp.cos(2 * pi * z)))


# The region in which the first variables, times `scale`, must lie. `least_length` is where the ray in
# each of some unit directions, which are columns, meets the second constraint.


@dataclass(frozen=True)
class Lens:
    """Between an ellipse and its chord."""

    size: float
    scale = 4
    objectives = 2

    def constraints(self, p: Array, direction: Array) -> list[Array]:
        return [self.size**2 * (p[0] ** 2 - 1) + p[1] ** 2, self.size * (1 - p[0]) - p[1]]

    def least_length(self, directions: np.ndarray) -> np.ndarray:
        return self.size / (self.size * directions[0] + directions[1])


@dataclass(frozen=True)
class Ring:
    """Between two wavy circles."""

    size: float
    scale = 2
    objectives = 2

    def constraints(self, p: Array, direction: Array) -> list[Array]:
        outer, square = self.size + 0.05 + 0.4 * self.wave(direction) ** 2, p[0] ** 2 + p[1] ** 2
        return [square - outer**2, self.least_length(direction) ** 2 - square]

    def least_length(self, directions: Array | np.ndarray) -> Array | np.ndarray:
        return self.size - 0.2 * self.wave(directions)

    @staticmethod
    def wave(directions: Array | np.ndarray) -> Array | np.ndarray:
        """sin(4 u)^8, where u is the direction's angle."""
        across, up = directions
        return (4 * across * up * (across**2 - up**2)) ** 8


@dataclass(frozen=True)
class Shell:
    """Outside a ball that leaves the front untouched."""

    scale = 4
    objectives = 3

    def constraints(self, p: Array, direction: Array) -> list[Array]:
        return [0.5 - jnp.sum(p**2), -2 - jnp.sum(p**2)]  # quirk: the second can never be broken

    def least_length(self, directions: np.ndarray) -> np.ndarray:
        return np.zeros(directions.shape[1])


def unit_direction(x: Array) -> Array:
    """`x` over its length. This equals the definition by angles, whose derivatives fail on the axes."""
    top = jax.lax.stop_gradient(jnp.max(x))  # or the squares of tiny entries would vanish
    x = jnp.where(top > 0, x / jnp.where(top > 0, top, 1), np.array(_DIRECTION_AT_ORIGIN[x.size], x.dtype))
    return x / jnp.sqrt(jnp.sum(x**2))


@dataclass(frozen=True)
class Sdc:
    """One problem of the suite."""

    name: str
    region: Lens | Ring | Shell
    inner: int
    fold: Callable[[Array], Array]
    link: Callable[[np.ndarray], np.ndarray]
    distance: Callable[[Array], Array]
    rde26: float  # the median IGD of RDE26

    def evaluate(self, x: Array, separate: bool) -> Evaluation:
        x = jnp.where(x < 0, 0, jnp.where(x > 1, 1, x))  # `clip` would halve the derivatives on a bound
        inner, first = INNER[self.inner], self.region.objectives
        rest = first + len(inner.low)
        shared = (VARIABLES - rest + 1) // 2  # quirk: so many count both in the inner problem and in z

        cost, g, h = inner.function(self.inner_point(x[first : rest + shared]))
        factors = self.link(np.arange(1, shared + 1) / shared).astype(x.dtype)
        d = self.distance(10 * jnp.concatenate([x[rest:-shared], factors * x[-shared:] - x[0]]))
        p, direction = self.region.scale * x[:first], unit_direction(x[:first])
        excess = cost - inner.best  # quirk: it keeps its sign, so an infeasible radius can be far below 0
        radius = 1 + (1 - jnp.sum(p**2)) ** 2 + jnp.where(jnp.abs(excess) <= 1e-3, 0, excess)
        f = (radius + jnp.where(d < 1e-8, 0, d)) * direction

        own = self.region.constraints(p, direction)
        if separate:
            return Evaluation(f, jnp.hstack(own + g), jnp.hstack(h) if h else ())
        excesses = jnp.hstack(g + [jnp.abs(value) - TOLERANCE for value in h])
        return Evaluation(f, jnp.stack([*own, jnp.sum(jnp.maximum(excesses, 0))]))

    def inner_point(self, x: Array) -> Array:
        """Deal `x` out to the inner variables in turn, and fold the sum of each that gets several."""
        low, high = np.array([INNER[self.inner].low, INNER[self.inner].high], x.dtype)
        count = low.size
        padded = jnp.pad(x, (0, -x.size % count))
        # Added from the left, since the order decides on which side of a jump a sum falls.
        sums = functools.reduce(jnp.add, (padded[start : start + count] for start in range(0, x.size, count)))
        several, single = sums[: x.size - count], sums[x.size - count :]
        shares = jnp.concatenate([self.fold(several - 0.5 * jnp.floor(2 * several)), single])
        return low + (high - low) * shares

    def build(self, separate: bool = False) -> Problem:
        if not isinstance(separate, bool):
            raise InputError(f"separate must be True or False, got {separate!r}")
        dense = moocore.filter_dominated(self.boundary(stepped=False))
        return Problem(
            lambda x: self.evaluate(x, separate),
            [0] * VARIABLES,
            [1] * VARIABLES,
            tolerance=TOLERANCE,
            name=name_with_options(self.name, separate=(separate, False)),
            benchmark=Benchmark(
                "sdc",
                frame=frame_of(dense),
                competition_budget=BUDGET,
                competition_front=self.competition_front,
                competition_rival=Rival("RDE26", self.rde26, BUDGET, _RDE26),
                front=lambda points: farthest_first(dense, checked_points(points)),
            ),
        )

    def boundary(self, stepped: bool, floor: float = 0) -> np.ndarray:
        """The best feasible point in each direction of a lattice; `stepped` finds it as PlatEMO does."""
        objectives = self.region.objectives
        directions = np.maximum(simplex_lattice(objectives, _SAMPLE_POINTS[objectives]), floor)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        lengths = np.maximum(self.region.least_length(directions.T), 1)
        if stepped:
            lengths = _SAMPLE_STEP ** np.ceil(np.log(lengths) / np.log(_SAMPLE_STEP))
        return directions * (1 + (1 - lengths[:, None] ** 2) ** 2)

    def competition_front(self) -> np.ndarray:
        """The sample of the front from which the competitions measure IGD."""
        if isinstance(self.region, Shell) or self.region.size == 1:
            return self.boundary(stepped=False, floor=1e-6)
        sample = self.boundary(stepped=True)
        # Quirk: the steps leave some points dominated, and on a lens they stay.
        return moocore.filter_dominated(sample) if isinstance(self.region, Ring) else sample

    def entry(self) -> SuiteEntry:
        title = f"g{self.inner:02} of CEC 2006 behind a {type(self.region).__name__.lower()}"
        return SuiteEntry(self.name, title, "sdc", self.build)


PROBLEMS = (
    Sdc("sdc1", Lens(1), 1, saw, falling, largest, rde26=0.4983),
    Sdc("sdc2", Ring(1), 2, scallop, rising, squares, rde26=0.02388),
    Sdc("sdc3", Lens(1.5), 3, saw, rising, griewank, rde26=0.9993),
    Sdc("sdc4", Ring(1.15), 6, saw, falling, griewank, rde26=1.051),
    Sdc("sdc5", Lens(1.9), 9, scallop, falling, rastrigin, rde26=43.24),
    Sdc("sdc6", Ring(1.25), 10, scallop, falling, ackley, rde26=222.2),
    Sdc("sdc7", Lens(1), 11, scallop, rising, ackley, rde26=0.1168),
    Sdc("sdc8", Ring(1), 12, scallop, rising, rastrigin, rde26=0.7421),
    Sdc("sdc9", Lens(1.5), 14, saw, falling, rastrigin, rde26=12.68),
    Sdc("sdc10", Ring(1.15), 18, saw, falling, largest, rde26=7.67),
    Sdc("sdc11", Lens(1.9), 19, saw, rising, squares, rde26=7.498),
    Sdc("sdc12", Ring(1.15), 24, scallop, rising, rastrigin, rde26=0.8046),
    Sdc("sdc13", Ring(1.25), 15, scallop, rising, ackley, rde26=8.537),
    Sdc("sdc14", Lens(1.5), 5, scallop, rising, squares, rde26=158.6),
    Sdc("sdc15", Shell(), 1, saw, falling, largest, rde26=0.07223),
)
SUITE = tuple(problem.entry() for problem in PROBLEMS)
