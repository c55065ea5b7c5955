"""Which points of a file count: inside the box, evaluated, and feasible."""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from ..blackbox.callers import caller_of
from ..blackbox.cheap import cheap_violation
from ..errors import InputError
from ..problem.black_box.calls import Failure
from ..problem.black_box.problem import BlackBoxProblem
from ..problem.black_box.values import joined, violation_of
from ..problem.problem import Problem
from ..problem.space import Space
from .front_file import FrontFile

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
    x = problem.rounded(front.x)
    if rounded := (np.abs(x - front.x) > 0).any(axis=1).sum():
        notes.append(f"Integer variables were rounded in {rounded} of {len(x)} points.")
    outside = np.array(((x < problem.lower) | (x > problem.upper)).any(axis=1))
    inside = ~outside & ~np.isnan(x).any(axis=1)
    if problem.declared:  # a permutation can lie in the box, and be none
        for wrong in problem.declared.mistakes(x[inside]).values():
            outside[inside] |= wrong
        inside &= ~outside
    if isinstance(problem, Problem):
        values, g, h = problem.evaluate(x[inside])
        violations = violation_of(np.hstack([g, h]), g.shape[1], problem.tolerance)
    else:
        assert isinstance(problem, BlackBoxProblem)
        values, violations = _evaluate_one_by_one(problem, x[inside], notes)
    f, violation = np.full((len(x), values.shape[1]), np.nan), np.zeros(len(x))
    f[inside], violation[inside] = values, violations
    evaluated = inside & np.isfinite(f).all(axis=1) & (f.shape[1] > 0)
    # A point that breaks a cheap constraint has a violation and no objectives.
    infeasible = (violation > 0) & (
        evaluated | (np.isfinite(violation) & isinstance(problem, BlackBoxProblem))
    )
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
    faults = {
        "out_of_bounds": outside,
        "failed": ~outside & ~evaluated & ~infeasible,
        "infeasible": infeasible,
    }
    return Checked(f, faults, notes, int(differing))


def _evaluate_one_by_one(
    problem: BlackBoxProblem, x: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """As a search would: under the problem's timeout, and never where a cheap constraint is broken."""
    violation = cheap_violation(problem, x)
    rows = np.flatnonzero(violation == 0)
    with closing(caller_of(problem)) as caller:
        replies = {a.number: a.reply for a in caller.answers(list(x[rows, None]), lambda: False)}
    by_row = [(rows[number], replies[number]) for number in sorted(replies)]
    errors = [reply.summary for _, reply in by_row if isinstance(reply, Failure)]
    answers = {row: reply for row, reply in by_row if not isinstance(reply, Failure)}
    if errors and not answers:
        raise InputError(f"{problem.name} failed on every point, first with {errors[0]}")
    if errors:
        notes.append(f"{len(errors)} of {len(x)} evaluations raised, first {errors[0]}")
    if not answers:
        return np.empty((len(x), 0)), violation
    tables = joined(list(answers.values()), f"{problem.name} returns")
    problem.returned_names = tables.names
    f = np.full((len(x), tables.sizes.objectives), np.nan)
    f[list(answers)] = tables.f
    excess = violation_of(np.hstack(tables[1:]), tables.sizes.inequalities, problem.tolerance)
    violation[list(answers)] = np.where(np.isfinite(tables.f).all(axis=1), excess, 0)
    return f, violation
