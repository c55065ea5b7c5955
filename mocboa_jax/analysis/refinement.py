"""The rounds of polishing, over many fronts in chunks that fit the memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays.jax_settings import computing, local_devices
from ..errors import InputError
from ..problem.benchmark import Frame
from ..problem.derivatives import DIFFERENCES, Differences, derivative_of
from ..problem.problem import Problem
from ..problem.tracing import TracedFunction
from ..runtime.memory import free_memory
from .ascent import Ascent, Setting, compiled_round
from .sets import Points, improved, ranges, starting_points

MAX_POINTS = 2_000
_FRONTS_AT_ONCE = 64
_AGREEMENT = 1e-3  # of a front's size; a float32 run's values are this near to those in float64
_VIOLATION_BY_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Refinement:
    """The checked arguments of `polish`."""

    problem: Problem
    function: TracedFunction
    optimizer: Any
    steps: int
    rounds: int
    reference: np.ndarray | None  # with every objective minimised

    @property
    def derivatives(self) -> str:
        return derivative_of(self.function, "fgh").mode

    def of(self, fronts: Sequence[Points], count: int, frame: Frame | None) -> list[tuple[Points, int]]:
        """Each front with up to `count` points, and the evaluations that it took. An empty one stays."""
        refined = [(front, 0) for front in fronts]
        numbers = [number for number, front in enumerate(fronts) if len(front.f)]
        if not numbers or frame is None:
            return refined
        # The reference point of `relative_hv`, and so of a result's hypervolume.
        guard = frame.ideal + 1.1 * np.subtract(frame.nadir, frame.ideal)
        guard = guard if self.reference is None else self.reference
        width = math.ceil(len(numbers) / math.ceil(len(numbers) / self._most_at_once(count)))
        for first in range(0, len(numbers), width):
            chunk = numbers[first : first + width]
            polished = self._chunk([fronts[number] for number in chunk], count, width, guard)
            for number, one in zip(chunk, polished, strict=True):
                refined[number] = one
        return refined

    def _most_at_once(self, count: int) -> int:
        if count > MAX_POINTS:
            raise InputError(f"polish takes fronts of up to {MAX_POINTS:,} points, got {count:,}")
        sizes, variables = self.function.sizes, self.problem.lower.size
        constraints = sum(sizes[1:])
        sampled = 32 * count * sizes.objectives if sizes.objectives > 3 else count
        needed = 8 * count * (10 * sum(sizes) * variables + 4 * constraints**2 + 6 * sampled)
        if needed > (free := free_memory(local_devices()[:1])):
            raise InputError(
                f"polishing {count:,} points with {variables:,} variables and {constraints:,} constraints "
                f"needs about {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is free; take fewer points"
            )
        return max(1, min(_FRONTS_AT_ONCE, free // 4 // needed))

    def _chunk(
        self, fronts: list[Points], count: int, width: int, guard: np.ndarray
    ) -> Iterator[tuple[Points, int]]:
        problem = self.problem
        is_movable = (problem.upper > problem.lower) & ~problem.is_integer
        signs = problem.signs(self.function.sizes.objectives)
        setting = Setting(problem.lower, problem.upper, is_movable, signs, problem.tolerance, problem.data)
        differences = Differences.of(problem, "float64") if self.derivatives == DIFFERENCES else None
        ascend = compiled_round(Ascent(self.function, self.optimizer, differences))
        padded = np.minimum(np.arange(width), len(fronts) - 1)
        scales = np.array([ranges(front.f) for front in fronts])[padded]

        def run(starts: list[np.ndarray], steps: int) -> list[np.ndarray]:
            with computing(True):
                arrays = ascend(setting, steps, np.array(starts)[padded], scales)
            return [np.asarray(array)[: len(fronts)] for array in arrays]

        _, f, violation, evaluations = run(
            [np.resize(front.x, (count, len(is_movable))) for front in fronts], 0
        )
        for row, front in enumerate(fronts):
            self._require_own(front, f[row, : len(front.f)], violation[row, : len(front.f)])
        # After a slight edit of the problem, a point that stays must not keep its old values.
        fronts = [
            front
            if np.allclose(afresh[: len(front.f)], front.f, 1e-9, 0)
            else Points(front.x, afresh[: len(front.f)])
            for front, afresh in zip(fronts, f, strict=True)
        ]
        for turn in range(self.rounds):
            starts = [starting_points(front, count, is_movable, turn) for front in fronts]
            x, f, violation, spent = run(starts, self.steps)
            found = [Points(x[row], f[row]).take(violation[row] == 0) for row in range(len(fronts))]
            fronts = [improved(best, new, count, guard) for best, new in zip(fronts, found, strict=True)]
            evaluations = evaluations + spent
        return zip(fronts, evaluations.tolist(), strict=True)

    def _require_own(self, front: Points, afresh: np.ndarray, violation: np.ndarray) -> None:
        """Old and new points share the returned front, so they must be of the same problem."""
        inside = (front.x >= self.problem.lower) & (front.x <= self.problem.upper)
        allowed = _AGREEMENT * (np.abs(front.f).max(0) + ranges(front.f))
        agrees = inside.all(1) & (np.abs(afresh - front.f) <= allowed).all(1)
        for row in np.flatnonzero(~agrees | (violation > _VIOLATION_BY_ROUNDING)):
            raise InputError(
                f"point {row} of the front is not of {self.problem.name}: it is infeasible there, or has "
                "other objectives; give the problem that was solved, with the same data, in float64"
            )
