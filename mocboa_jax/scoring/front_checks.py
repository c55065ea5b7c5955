"""Which points of a file count: inside the box, evaluated, and feasible."""

from typing import NamedTuple

import jax
import numpy as np

from ..errors import InputError, first_line
from ..modelling.black_box.problem import BlackBoxProblem
from ..modelling.population import total_violation
from ..modelling.problem import Problem, round_integers
from ..modelling.space import Space
from .front_file import FrontFile

_VALUES_AT_ONCE = 2**15
_AGREEMENT = 1e-3  # MATLAB's csvwrite keeps five digits


class Checked(NamedTuple):
    f: np.ndarray  # in the user's signs
    faults: dict[str, np.ndarray]  # a mask for each reason to leave a point out; a point has one at most
    notes: list[str]
    differing: int = 0  # points whose objectives in the file are not the fresh ones


def check_front(front: FrontFile, problem: Space | None) -> Checked:
    """Evaluate the variables afresh; a file without them has its objectives taken as given."""
    if front.x is None or problem is None:
        assert front.f is not None
        faults = {"failed": np.isnan(front.f).any(axis=1)}
        if front.infeasible is None:
            return Checked(
                front.f, faults, ["The objectives were taken as given: feasibility was not checked."]
            )
        note = "The objectives and constraints were taken as given: a constraint above 0 is broken."
        return Checked(front.f, faults | {"infeasible": front.infeasible & ~faults["failed"]}, [note])
    notes = [f"The variables were evaluated afresh on {problem.name}."]
    x = front.x
    if problem.integer:
        with jax.enable_x64(True):
            x = np.asarray(round_integers(x, problem.is_integer))
        if rounded := (np.abs(x - front.x) > 0).any(axis=1).sum():
            notes.append(f"Integer variables were rounded in {rounded} of {len(x)} points.")
    outside = np.array(((x < problem.lower) | (x > problem.upper)).any(axis=1))
    inside = ~outside & ~np.isnan(x).any(axis=1)
    if problem.declared:  # a permutation can lie in the box, and be none
        for wrong in problem.declared.mistakes(x[inside]).values():
            outside[inside] |= wrong
        inside &= ~outside
    if isinstance(problem, Problem):
        values, violations = _evaluate_in_batches(problem, x[inside])
    else:
        assert isinstance(problem, BlackBoxProblem)
        values, violations = _evaluate_one_by_one(problem, x[inside], notes)
    f, violation = np.full((len(x), values.shape[1]), np.nan), np.zeros(len(x))
    f[inside], violation[inside] = values, violations
    evaluated = inside & np.isfinite(f).all(axis=1) & (f.shape[1] > 0)
    infeasible = evaluated & (violation > 0)
    if infeasible.any():
        notes.append(
            f"Violations range from {violation[infeasible].min():.3g} to {violation[infeasible].max():.3g}."
        )
    differing = 0
    if front.f is not None and front.f.shape == f.shape and evaluated.any():
        given, fresh = front.f[evaluated], f[evaluated]
        if differing := (np.abs(given - fresh) > _AGREEMENT * np.abs(fresh).max(axis=0)).any(axis=1).sum():
            notes.append(
                f"The file's objectives differ from the fresh ones in {differing} of {len(x)} points: "
                "is it the same problem?"
            )
    faults = {"out_of_bounds": outside, "failed": ~outside & ~evaluated, "infeasible": infeasible}
    return Checked(f, faults, notes, int(differing))


def _evaluate_in_batches(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    @jax.jit
    @jax.vmap
    def evaluate(point: jax.Array) -> tuple[jax.Array, jax.Array]:
        f, g, h = problem.evaluate(point)
        return f, total_violation(g, h, problem.tolerance)

    f, violation = np.empty((len(x), problem.sizes.objectives)), np.empty(len(x))
    size = max(1, min(len(x), _VALUES_AT_ONCE // x.shape[1]))
    with jax.enable_x64(True):
        for start in range(0, len(x), size):
            first = min(start, len(x) - size)  # the last batch overlaps, so that all have one shape
            f[first : first + size], violation[first : first + size] = evaluate(x[first : first + size])
    return f, violation


def _evaluate_one_by_one(
    problem: BlackBoxProblem, x: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    answers, errors = {}, []
    for index, point in enumerate(x):
        try:
            answers[index] = problem.evaluate(point)
        except InputError:
            raise
        except Exception as error:  # a simulator's failure costs one point
            errors.append(first_line(error))
    if errors and not answers:
        raise InputError(f"{problem.name} failed on every point, first with {errors[0]}")
    if errors:
        notes.append(f"{len(errors)} of {len(x)} evaluations raised, first {errors[0]}")
    if not answers:
        return np.empty((0, 0)), np.empty(0)
    try:
        values, g, h = (np.array(part, dtype=np.float64) for part in zip(*answers.values(), strict=True))
    except ValueError:
        raise InputError(f"{problem.name} returns different numbers of values at different points") from None
    f, violation = np.full((len(x), values.shape[1]), np.nan), np.zeros(len(x))
    with jax.enable_x64(True):
        f[list(answers)], violation[list(answers)] = values, jax.jit(total_violation)(g, h, problem.tolerance)
    return f, violation
