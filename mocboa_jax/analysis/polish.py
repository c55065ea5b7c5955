"""`polish`: from a front or a result to a better one, by rounds of gradient steps.

Between rounds the host chooses which points a front keeps, and where new ones start.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, overload

import moocore
import numpy as np
import optax
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

from ..arrays.jax_settings import computing, local_devices
from ..core.arguments import checked_problem
from ..errors import InputError, unknown_name, whole_number
from ..indicators.scores import shared_frame, volume_below
from ..operators.pcg import host_uniforms
from ..problem.benchmark import Frame
from ..problem.derivatives import DIFFERENCES, Differences, derivative_of
from ..problem.kinds import as_stated, search_box
from ..problem.problem import Problem
from ..problem.tracing import TracedFunction
from ..results.front import Front, non_dominated_rows
from ..results.result import Result
from ..runtime.constraint_values import evaluating, with_constraints, with_outputs
from ..runtime.memory import free_memory
from .ascent import REFERENCE, Ascent, Inputs, compiled_round, working_set_size

_MOVED_SHARE = 0.15  # of a full front, from where it is crowded to where it has gaps
MAX_POINTS = 2_000
_FRONTS_AT_ONCE = 64
_AGREEMENT = 1e-3  # of a front's size; a float32 run's values are this near to those in float64
_VIOLATION_BY_ROUNDING = 1e-6
_DEFAULT_OPTIMIZER = optax.adam(0.03, b1=0.7, b2=0.95)
_KEYWORDS = ("optimizer", "steps", "rounds", "reference")


class Points(NamedTuple):
    """Feasible points, with every objective minimised."""

    x: np.ndarray
    f: np.ndarray

    def take(self, rows: np.ndarray) -> "Points":
        return Points(self.x[rows], self.f[rows])

    def front(self) -> "Points":
        """The distinct non-dominated points, by rising first objective."""
        return self.take(non_dominated_rows(self.f))


def starting_points(front: Points, count: int, is_movable: np.ndarray, turn: int) -> np.ndarray:
    """Choose `count` points: the front's most useful, and others between neighbours that lie far apart."""
    if len(front.f) == 1:
        return np.repeat(front.x, count, axis=0)
    kept = _most_useful(front, count - int(_MOVED_SHARE * count * (turn > 0)), _far_reference(front.f))
    pairs, lengths = _shortest_tree(kept.f / ranges(kept.f))
    pieces = np.ones(len(pairs), int)
    for _ in range(count - len(kept.f)):
        pieces[np.argmax(lengths / pieces)] += 1
    between = [
        np.where(is_movable, a + share * (b - a), a if share <= 0.5 else b)
        for (a, b), number in zip(kept.x[pairs], pieces, strict=True)
        for share in np.arange(1, number) / number
    ]
    return np.array([*kept.x, *between])


def improved(best: Points, found: Points, count: int, guard: np.ndarray) -> Points:
    """Keep up to `count` points of both sets, with no less hypervolume than `best` at `guard` or far out."""
    pool = Points(*map(np.concatenate, zip(best, found, strict=True))).front()
    references = [_far_reference(pool.f), guard]
    floors = [volume_below(best.f, reference) for reference in references]
    for chooser in references:
        for offered in (pool, found.front()):
            chosen = _most_useful(offered, count, chooser)
            volumes = [volume_below(chosen.f, reference) for reference in references]
            if len(chosen.f) and all(np.greater_equal(volumes, floors)):
                return chosen
    return best


def ranges(f: np.ndarray) -> np.ndarray:
    """The range of each objective, which is never 0."""
    frame = shared_frame([f])
    assert frame is not None
    return np.subtract(frame.nadir, frame.ideal)


def _far_reference(f: np.ndarray) -> np.ndarray:
    return f.min(0) + REFERENCE * ranges(f)


def _most_useful(points: Points, count: int, reference: np.ndarray) -> Points:
    if len(points.f) <= count:
        return points
    rows, f = np.arange(len(points.f)), np.minimum(points.f - reference, 0) / ranges(points.f)
    if f.shape[1] <= 3:
        while len(rows) > count:
            rows = np.delete(rows, moocore.hv_contributions(f[rows], ref=np.zeros(f.shape[1])).argmin())
        return points.take(rows)
    # Exact contributions cost too much here: take how far the nearest rival is from dominating.
    leads = np.array([np.linalg.norm(np.maximum(f - one, 0), axis=1) for one in f])
    np.fill_diagonal(leads, np.inf)
    while len(rows) > count:
        rows = np.delete(rows, leads[np.ix_(rows, rows)].min(1).argmin())
    return points.take(rows)


def _shortest_tree(f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges that join all points at the least length, and their lengths."""
    tree = minimum_spanning_tree(squareform(pdist(f) + 1e-6)).tocoo()  # SciPy takes about 0 for no edge
    return np.column_stack([tree.row, tree.col]), tree.data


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
        """Polish each front to at most `count` points, and count its evaluations. An empty one stays."""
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
        solved = working_set_size(constraints, variables)
        sampled = 32 * count * sizes.objectives if sizes.objectives > 3 else count
        passes = 0 if self.derivatives == "reverse" else variables  # each holds a whole point
        needed = 8 * count * ((10 * sum(sizes) + passes) * variables + 4 * solved**2 + 6 * sampled)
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
        inputs = Inputs(problem.lower, problem.upper, is_movable, signs, problem.tolerance, problem.data)
        differences = Differences.of(problem, "float64") if self.derivatives == DIFFERENCES else None
        ascend = compiled_round(Ascent(self.function, self.optimizer, differences))
        padded = np.minimum(np.arange(width), len(fronts) - 1)
        scales = np.array([ranges(front.f) for front in fronts])[padded]

        def run(starts: list[np.ndarray], steps: int) -> list[np.ndarray]:
            with computing(True):
                arrays = ascend(inputs, steps, np.array(starts)[padded], scales)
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
        """Refuse a front of another problem, since old and new points share the returned front."""
        inside = (front.x >= self.problem.lower) & (front.x <= self.problem.upper)
        allowed = _AGREEMENT * (np.abs(front.f).max(0) + ranges(front.f))
        agrees = inside.all(1) & (np.abs(afresh - front.f) <= allowed).all(1)
        for row in np.flatnonzero(~agrees | (violation > _VIOLATION_BY_ROUNDING)):
            raise InputError(
                f"point {row} of the front is not of {self.problem.name}: it is infeasible there, or has "
                "other objectives; give the problem that was solved, with the same data, in float64"
            )


@dataclass(frozen=True, eq=False, repr=False)
class PolishedFront(Front):
    polish_evaluations: int = 0  # each with its Jacobian, or else with its finite differences counted
    derivatives: str = ""  # "forward", "reverse" or "finite differences"


@overload
def polish(problem: Problem | str, found: Front, optimizer: Any = None, **options: Any) -> PolishedFront: ...
@overload
def polish(problem: Problem | str, found: Result, optimizer: Any = None, **options: Any) -> Result: ...
def polish(
    problem: Problem | str,
    found: Front | Result,
    optimizer: Any = None,
    *,
    steps: int = 100,
    rounds: int = 4,
    reference: ArrayLike | None = None,
    **unknown: Any,
) -> Front | Result:
    """Move the points of a front, or of every run of a result, up the gradient of their hypervolume.

    They stay feasible, integer variables are held, and no front's hypervolume falls. A result has the cost
    in `info["polish"]["evaluations"]` and the way of differentiating in `info["polish"]["derivatives"]`,
    and a front has them in `polish_evaluations` and `derivatives`.

    Args:
        problem: the JAX `Problem` that was solved.
        found: a `Front`, which keeps at most its size, or a `Result`, whose fronts may fill its archive.
        optimizer: any of optax's; it sees each point in the unit cube. The default is
            `optax.adam(0.03, b1=0.7, b2=0.95)`. Another object compiles again, and a line search adds
            evaluations.
        steps: the optimizer's steps in a round.
        rounds: each starts the optimizer afresh, after moving crowded points into the front's gaps.
        reference: the point, in the problem's own signs, at which the hypervolume must not fall. The
            default is that of the result's or the benchmark's frame, or else of one around the front.

    Example:
        >>> front = mj.minimize("zdt1", "nsga2", seeds=2, evaluations=2000).front(seed=0)
        >>> polished = mj.polish("zdt1", front, steps=20, rounds=1)
        >>> bool(mj.hypervolume(polished.f, [1.1, 1.1]) > mj.hypervolume(front.f, [1.1, 1.1]))
        True
    """
    for keyword in unknown:
        raise unknown_name("keyword", keyword, _KEYWORDS)
    if not isinstance(found, Front | Result):
        raise InputError(f"polish takes a problem, then a Front or a Result; got a {type(found).__name__}")
    checked = checked_problem(problem)
    if not isinstance(checked, Problem):
        raise InputError(f"polish needs gradients, so a Problem written in JAX; {checked.name} is not one")
    if checked.noisy:
        raise InputError(
            f"polish would fit the luck of its samples, as {checked.name} is noisy; use gradients=True"
        )
    if not isinstance(optimizer, optax.GradientTransformation | None):
        raise InputError(f"optimizer must be one of optax's, such as optax.adam(0.01); got {optimizer!r:.60}")
    function = checked.traced()
    signs = checked.signs(function.sizes.objectives)
    sizes = checked.lower.size, len(signs)
    if (shapes := (found.x.shape[-1], found.f.shape[-1])) != sizes:
        raise InputError(f"the points have (variables, objectives) {shapes}, and {checked.name} has {sizes}")
    if (found.violation > 0).any():
        raise InputError("polish takes feasible points, and these were found with the constraints ignored")
    steps, rounds = whole_number("steps", steps, 1, 10**7), whole_number("rounds", rounds, 1, 10**4)
    refinement = Refinement(
        checked,
        function,
        optimizer or _DEFAULT_OPTIMIZER,
        steps,
        rounds,
        _checked_reference(reference, signs),
    )
    if isinstance(found, Result):
        return _polished_result(refinement, found, signs)
    points = Points(found.x, found.f * signs)
    frame = (checked.benchmark and checked.benchmark.frame) or shared_frame([points.f])
    ((best, evaluations),) = refinement.of([points], len(found), frame)
    _, g, h = afresh = checked.evaluate(best.x)
    return PolishedFront(
        best.x,
        best.f * signs,
        np.zeros(len(best.f)),
        found.why_empty,
        evaluations,
        refinement.derivatives,
        g=np.minimum(g, 0),
        h=h,
        outputs=dict(afresh.outputs),
        legend=found.legend,
    )


def _polished_result(refinement: Refinement, result: Result, signs: np.ndarray) -> Result:
    runs = list(np.ndindex(result.evaluations.shape))
    fronts = [Points(result.x[run], result.f[run] * signs).take(result.violation[run] == 0) for run in runs]
    x, f, violation = (np.full(array.shape, np.nan) for array in (result.x, result.f, result.violation))
    evaluations = np.zeros(result.evaluations.shape, int)
    for run, (best, count) in zip(runs, refinement.of(fronts, result.x.shape[2], result.frame), strict=True):
        rows = (*run, slice(len(best.f)))
        x[rows], f[rows], violation[rows], evaluations[run] = best.x, best.f * signs, 0, count
    evaluations += result.info.get("polish", {}).get("evaluations", 0 * evaluations)
    info = result.info | {
        # The frame stays, so that the hypervolumes before and after can be compared.
        "problem": result.info["problem"]
        | {"frame": result.frame and vars(result.frame), "frame_is_fixed": result.frame_is_fixed},
        "polish": {
            "evaluations": evaluations.tolist(),
            "derivatives": refinement.derivatives,
            "steps": refinement.steps,
            "rounds": refinement.rounds,
        },
    }
    polished = dataclasses.replace(result, info=info, x=x, f=f, violation=violation)
    problem, function = refinement.problem, refinement.function
    lower, upper = search_box(problem)
    sample = as_stated(lower + host_uniforms(0, (result.x.shape[2], len(lower))) * (upper - lower), problem)
    polished = with_outputs(polished, function, problem.data)
    return with_constraints(polished, problem, function.sizes, evaluating(function, problem.data), sample)


def _checked_reference(reference: ArrayLike | None, signs: np.ndarray) -> np.ndarray | None:
    if reference is None:
        return None
    try:
        corner = np.array(reference, dtype=np.float64)
    except (TypeError, ValueError):
        corner = np.empty(0)
    if corner.shape != signs.shape or not np.isfinite(corner).all():
        raise InputError(
            f"reference must hold {len(signs)} finite numbers, one an objective; got {reference!r}"
        )
    return corner * signs
