"""`polish`: from a front or a result to a better one, by the problem's gradients."""

import dataclasses
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
import optax
from numpy.typing import ArrayLike

from ..core.arguments import checked_problem
from ..errors import InputError, unknown_name, whole_number
from ..indicators.scores import shared_frame
from ..operators.pcg import host_uniforms
from ..problem.kinds import as_stated, search_box
from ..problem.problem import Problem
from ..results.front import Front
from ..results.result import Result
from ..runtime.constraint_values import evaluating, with_constraints
from .refinement import Refinement
from .sets import Points

_DEFAULT_OPTIMIZER = optax.adam(0.03, b1=0.7, b2=0.95)
_KEYWORDS = ("optimizer", "steps", "rounds", "reference")


@dataclass(frozen=True, eq=False)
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

    They stay feasible, integer variables are held, and no front's hypervolume falls.

    Args:
        problem: the JAX `Problem` that was solved.
        found: a `Front`, which keeps at most its size, or a `Result`, whose fronts may fill its archive.
        optimizer: any of optax's; it sees each point in the unit cube. The default is Adam.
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
    _, g, h = checked.evaluate(best.x)
    return PolishedFront(
        best.x,
        best.f * signs,
        np.zeros(len(best.f)),
        found.why_empty,
        evaluations,
        refinement.derivatives,
        g=np.minimum(g, 0),
        h=h,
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
