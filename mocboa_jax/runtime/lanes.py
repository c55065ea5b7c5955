"""The lanes of a call, and the numbers that the host hands to the device for them.

A lane is one seed at one point of the grid on one instance of the problem. All relations share it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from ..core.kernel import Inputs, Program
from ..core.plan import Plan
from ..operators.pcg import host_uniforms
from .loop import Loop


@dataclass(frozen=True)
class Lanes:
    """Numbered by instance, then grid point, then seed."""

    plan: Plan
    program: Program
    instances: Sequence[Any] | None = None  # a value of the problem's data for each

    @classmethod
    def of(cls, plan: Plan, instances: Sequence[Any] | None = None) -> "Lanes":
        """Of a JAX problem."""
        return cls(plan, plan.run.program, instances)

    @property
    def loop(self) -> Loop:
        return Loop(self.plan.run, self.instances is not None)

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
        plan, shared = self.plan, self.plan.inputs(self.program)
        instances, points, places = np.unravel_index(lanes, self.shape)
        seeds = [plan.seeds[place] for place in places]
        if self.instances is not None:
            data = jax.tree.map(lambda *leaves: np.stack(leaves), *(self.instances[i] for i in instances))
            shared = shared._replace(data=data)
        settings = [plan.numbers | plan.grid_points[point] for point in points]
        return shared._replace(
            seed=np.array([(seed, 0) for seed in seeds], np.uint32),
            first=first_populations(plan, seeds),
            numbers={name: np.array([one[name] for one in settings], plan.dtype) for name in plan.numbers},
        )


def first_populations(plan: Plan, seeds: Sequence[int]) -> np.ndarray:
    shape = plan.population, plan.problem.lower.size
    return np.array([plan.first_population(host_uniforms(seed, shape)) for seed in seeds])
