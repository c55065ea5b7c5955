"""Problems whose variables act only through a position along the front and a distance behind it.

The front of such a problem can be found without a search: from each position, go back until the
constraints hold. `experiments/benchmarks/suite_frames.py` fixes the frames from these fronts.
"""

import functools
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.resources import files

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from jax import Array

from mocboa_jax import Benchmark, Evaluation, Frame, Problem, SuiteEntry
from mocboa_jax.arrays.jax_settings import computing
from mocboa_jax.errors import whole_number
from mocboa_jax.problem.variables import MAX_VARIABLES

from .fronts import checked_points, farthest_first, frame_of, positions
from .options import name_with_options
from .published import PUBLISHED_BUDGET, published_scores

Reduction = Callable[[Array, int], tuple[Array, Array]]  # (x, objectives) to (position, distance)
Values = tuple[list[Array], list[Array]]  # f and g
Image = Callable[[Array, Array], Values]  # of a position and a distance

MAX_OBJECTIVES = 15
_RAYS = 40_001
_DEPTHS = np.linspace(0, 2, 301)
_HALVINGS = 30
_PASSES = 4
_ROUNDING = 1e-12  # a front often lies exactly on a constraint


def band(value: Array, low: Array | float, high: Array | float) -> Array:
    """Negative between `low` and `high`, and positive outside them."""
    return (value - low) * (value - high)


def outside_ellipse(f: list[Array], p: object, q: object, a: object, b: object, r: float) -> Array:
    """Positive inside ellipses about (p, q) that are turned by 45 degrees; one value an ellipse."""
    p, q, a, b = (jnp.atleast_1d(jnp.asarray(value, f[0].dtype)) for value in (p, q, a, b))
    across, down = f[0] - p, f[1] - q
    return r - (across + down) ** 2 / (2 * a) - (across - down) ** 2 / (2 * b)


def octant(position: Array, radius: Array | float) -> list[Array]:
    """A point of the sphere, whose last objective rises with the first position."""
    u, v = jnp.pi / 2 * position
    return [radius * jnp.cos(u) * jnp.cos(v), radius * jnp.cos(u) * jnp.sin(v), radius * jnp.sin(u)]


def straight_back(position: Array, depth: Array) -> tuple[Array, Array]:
    return position, depth


@functools.cache
def stored_frames() -> dict[str, Frame]:
    stored = json.loads(files(__package__).joinpath("frames.json").read_text(encoding="utf-8"))
    return {
        name: Frame(tuple(ideal), tuple(nadir), volume) for name, (ideal, nadir, volume) in stored.items()
    }


@dataclass(frozen=True)
class Layered:
    """One problem on the unit cube."""

    name: str
    title: str
    reduce: Reduction
    image: Image
    variables: int
    objectives: int = 2
    scalable: bool = False  # in its objectives
    spare_variables: int = 8  # beyond the objectives; with fewer, the front may be out of reach
    ray: Callable[[Array, Array], tuple[Array, Array]] = straight_back  # sweeps all that can be reached
    known_front: Callable[[int], Benchmark] | None = None  # in closed form, by the number of objectives
    most_traced: int = 5  # with more objectives, the rays are too sparse to stand for the front

    def entry(self, family: str) -> SuiteEntry:
        def with_variables(variables: int | None = None) -> Problem:
            return self.build(family, variables, self.objectives)

        def with_sizes(variables: int | None = None, objectives: int = self.objectives) -> Problem:
            return self.build(family, variables, whole_number("objectives", objectives, 2, MAX_OBJECTIVES))

        return SuiteEntry(self.name, self.title, family, with_sizes if self.scalable else with_variables)

    def build(self, family: str, variables: int | None, objectives: int) -> Problem:
        usual = self.variables + objectives - self.objectives
        least = objectives + self.spare_variables
        count = usual if variables is None else whole_number("variables", variables, least, MAX_VARIABLES)

        def evaluate(x: Array) -> Evaluation:
            f, g = self.image(*self.reduce(x, objectives))
            return Evaluation(jnp.stack(f), jnp.hstack(g))

        name = name_with_options(
            self.name, variables=(count, usual), objectives=(objectives, self.objectives)
        )
        benchmark = self.benchmark(family, name, objectives)
        return Problem(evaluate, [0] * count, [1] * count, name=name, benchmark=benchmark)

    def benchmark(self, family: str, name: str, objectives: int) -> Benchmark:
        """`name` carries the options, so that published figures go with the published sizes alone."""
        if self.known_front:
            return replace(self.known_front(objectives), family=family)
        if objectives > self.most_traced:
            return Benchmark(family)
        published = published_scores().get(name)
        frame = stored_frames().get(self.name) if objectives == self.objectives else None
        return Benchmark(
            family,
            frame=frame or self.frame(objectives),
            competition_nadir=published.top if published else None,
            competition_budget=PUBLISHED_BUDGET if published else None,
            front=lambda points: farthest_first(self.dense_front(objectives), checked_points(points)),
        )

    def frame(self, objectives: int) -> Frame:
        return frame_of(self.dense_front(objectives))

    def dense_front(self, objectives: int) -> np.ndarray:
        return _dense_front(self, objectives)


@functools.lru_cache(maxsize=8)
def _dense_front(problem: Layered, objectives: int) -> np.ndarray:
    def first_feasible(position: Array) -> tuple[Array, Array]:
        def broken(depth: Array) -> Array:
            return jnp.hstack([jnp.zeros(1), *problem.image(*problem.ray(position, depth))[1]]) > _ROUNDING

        on_grid = jax.vmap(broken)(jnp.asarray(_DEPTHS))

        def pass_broken(_: int, near: Array) -> Array:
            """Go to where those that are broken here hold: the strip where all hold may miss the grid."""
            watched = broken(near)

            def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
                middle = (ends[0] + ends[1]) / 2
                outside = (broken(middle) & watched).any()
                return jnp.where(outside, middle, ends[0]), jnp.where(outside, ends[1], middle)

            far = jnp.where((near > _DEPTHS) | (on_grid & watched).any(1), _DEPTHS[-1], _DEPTHS).min()
            _, far = jax.lax.fori_loop(0, _HALVINGS, halve, (jnp.maximum(far - _DEPTHS[1], near), far))
            return jnp.where(watched.any(), far, near)

        depth = jax.lax.fori_loop(0, _PASSES, pass_broken, jnp.zeros(()))
        return jnp.stack(problem.image(*problem.ray(position, depth))[0]), ~broken(depth).any()

    with computing(True):
        rays = positions(objectives - 1, _RAYS if objectives <= 3 else _RAYS // 8)
        f, found = jax.jit(lambda rays: jax.lax.map(first_feasible, rays, batch_size=256))(rays)
    # Rounding must not keep a point that another matches in one objective and beats in the rest.
    return moocore.filter_dominated(np.asarray(f)[np.asarray(found)].round(10))
