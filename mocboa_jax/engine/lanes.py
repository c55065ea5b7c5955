"""The lanes of a call, and the numbers that the host hands to the device for them.

A lane is one seed at one point of the grid on one instance of the problem. All relations share it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from ..modelling.space import Space
from ..search.program import Inputs, Program
from .plan import MAX_EVALUATIONS, Plan


@dataclass(frozen=True)
class Lanes:
    """Numbered by instance, then grid point, then seed."""

    plan: Plan
    program: Program
    instances: Sequence[Any] | None = None  # a value of the problem's data for each

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.instances or [None]), len(self.plan.grid_points), len(self.plan.seeds)

    @property
    def relations(self) -> int:
        return max(len(self.plan.relations), 1)

    def __len__(self) -> int:
        return int(np.prod(self.shape))

    def inputs(self, lanes: np.ndarray) -> Inputs:
        """The inputs of the lanes with these numbers."""
        plan, problem = self.plan, self.plan.problem
        instances, points, places = np.unravel_index(lanes, self.shape)
        seeds = [plan.seeds[place] for place in places]
        if self.instances is None:
            data = getattr(problem, "data", None)
        else:
            data = jax.tree.map(lambda *leaves: np.stack(leaves), *(self.instances[i] for i in instances))
        settings = [plan.numbers | plan.grid_points[point] for point in points]
        lower, upper = search_box(problem)
        return Inputs(
            relation=np.array([self.program.relations.index(r) for r in plan.relations] or [0], np.int32),
            seed=np.array(seeds, np.uint32),
            first=np.array([first_population(plan, seed) for seed in seeds], plan.dtype),
            numbers={name: np.array([one[name] for one in settings], plan.dtype) for name in plan.numbers},
            data=data,
            lower=lower.astype(plan.dtype),
            upper=upper.astype(plan.dtype),
            is_integer=problem.is_integer,
            signs=problem.signs(self.program.sizes.objectives).astype(plan.dtype),
            tolerance=np.array(problem.tolerance, plan.dtype),
            budget=np.array(plan.evaluations or MAX_EVALUATIONS, np.int32),
            # An algorithm that stops asking for points must still end.
            iterations=np.array(plan.evaluations or plan.iterations, np.int32),
        )


def search_box(problem: Space) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, half a unit wider for integers, so that rounding gives their ends an equal share."""
    is_integer = problem.is_integer
    return (
        np.where(is_integer, np.ceil(problem.lower) - 0.5, problem.lower),
        np.where(is_integer, np.floor(problem.upper) + 0.5, problem.upper),
    )


def first_population(plan: Plan, seed: int) -> np.ndarray:
    """Uniform points of the search box, after those of the warm start."""
    lower, upper = search_box(plan.problem)
    uniform = np.random.Generator(np.random.PCG64(seed)).random((plan.population, lower.size))
    points = np.minimum(lower + uniform * (upper - lower), upper)
    if plan.initial is not None:
        points[: len(plan.initial)] = plan.initial
    return points
