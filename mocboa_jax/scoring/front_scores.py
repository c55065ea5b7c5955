"""Checking the points of a file against a problem, and scoring those that count."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..blackbox.callers import replies_at
from ..blackbox.cheap import cheap_violation
from ..errors import InputError, counted
from ..indicators.scores import (
    TRUE_FRONT_POINTS,
    are_quick,
    competition_hv,
    distance,
    is_exact,
    non_dominated,
    relative_hv,
    shared_frame,
    volume_below,
)
from ..problem.benchmark import Benchmark
from ..problem.black_box.calls import Failure
from ..problem.black_box.problem import BlackBoxProblem
from ..problem.black_box.values import joined, violation_of, with_limits
from ..problem.problem import Problem
from ..problem.space import Space
from .front_file import FrontFile

_AGREEMENT = 1e-3  # MATLAB's csvwrite keeps five digits


class CheckedPoints(NamedTuple):
    f: np.ndarray  # in the user's signs
    faults: dict[str, np.ndarray]  # a mask for each reason to leave a point out; a point has one at most
    notes: list[str]
    differing: int = 0  # points whose objectives in the file are not the fresh ones


def check_front(front: FrontFile, problem: Space | None) -> CheckedPoints:
    """Evaluate the variables afresh; a file without them has its objectives taken as given."""
    if front.x is None or problem is None or (problem.noisy and front.f is not None):
        assert front.f is not None
        faults = {"failed": np.isnan(front.f).any(axis=1)}
        if front.infeasible is None:
            return CheckedPoints(
                front.f, faults, ["The objectives were taken as given: feasibility was not checked."]
            )
        note = "The objectives and constraints were taken as given."
        return CheckedPoints(front.f, faults | {"infeasible": front.infeasible & ~faults["failed"]}, [note])
    if problem.noisy:
        raise InputError(
            f"{problem.name} is noisy, so one evaluation checks no point; the file must hold the objectives"
        )
    notes = [f"The variables were evaluated afresh on {problem.name}."]
    x = problem.rounded(front.x)
    if rounded := (np.abs(x - front.x) > 0).any(axis=1).sum():
        notes.append(f"Integer variables were rounded in {rounded} of {counted(len(x), 'point')}.")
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
                f"The file's objectives differ from the fresh ones in {differing} of "
                f"{counted(len(x), 'point')}: is it the same problem?"
            )
    faults = {
        "out_of_bounds": outside,
        "failed": ~outside & ~evaluated & ~infeasible,
        "infeasible": infeasible,
    }
    return CheckedPoints(f, faults, notes, int(differing))


def _evaluate_one_by_one(
    problem: BlackBoxProblem, x: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Call a black box as a search does: under its timeout, and never where a cheap constraint is broken."""
    violation = cheap_violation(problem, x)
    rows = np.flatnonzero(violation == 0)
    by_row = list(zip(rows, replies_at(problem, x[rows], one_by_one=True), strict=True))
    errors = [reply.summary for _, reply in by_row if isinstance(reply, Failure)]
    answers = {row: reply for row, reply in by_row if not isinstance(reply, Failure)}
    if errors and not answers:
        raise InputError(f"{problem.name} failed on every point, first with {errors[0]}")
    if errors:
        notes.append(f"{len(errors)} of {counted(len(x), 'evaluation')} raised, first {errors[0]}")
    if not answers:
        return np.empty((len(x), 0)), violation
    source = f"{problem.name} returns"
    tables = with_limits(joined(list(answers.values()), source), problem, source)
    problem.returned_names = tables.names
    f = np.full((len(x), tables.sizes.objectives), np.nan)
    f[list(answers)] = tables.f
    excess = violation_of(np.hstack(tables[1:]), tables.sizes.inequalities, problem.tolerance)
    violation[list(answers)] = np.where(np.isfinite(tables.f).all(axis=1), excess, 0)
    return f, violation


class Scores(NamedTuple):
    rows: list[dict[str, str | float]]  # one a run, all with the same keys
    notes: list[str]


def score_front(front: FrontFile, problem: Space | None, reference: list[float] | None = None) -> Scores:
    """Counts and scores of each run in a file. `reference` is in the user's signs."""
    checked = check_front(front, problem)
    kept = ~np.any(list(checked.faults.values()), axis=0)
    notes, objectives = list(checked.notes), checked.f.shape[1]
    if problem is None and front.signs:
        signs = np.array(front.signs)
        notes.append("Each objective is minimised or maximised as the file's header says.")
    elif problem is None:
        signs = np.ones(objectives)
        notes.append("With no --problem, every objective is minimised.")
    elif objectives == 0:  # a black box that never answered
        signs, reference = np.ones(0), None
    else:
        signs = problem.signs(objectives)
    if reference is not None and len(reference) != objectives:
        raise InputError(
            f"--reference has {counted(len(reference), 'value')} for {counted(objectives, 'objective')}"
        )
    f = checked.f * signs
    runs = {labels: np.array(rows, int) for labels, rows in front.runs.items()}
    runs = runs or {("-",) * len(front.label_names): np.zeros(0, int)}
    sets = [points[non_dominated(points)] for points in (f[rows[kept[rows]]] for rows in runs.values())]

    exact = are_quick([points.shape for points in sets])
    known = (problem and problem.benchmark) or Benchmark(family="")
    scores: dict[str, Sequence[str | float]] = {}
    if objectives == 1:
        scores["best"] = [points[0, 0] * signs[0] if len(points) else np.nan for points in sets]
    if known.frame is not None:
        scores["relative_hv"] = [relative_hv(points, known.frame, exact) for points in sets]
    elif problem and reference is None and objectives != 1:
        scores |= _compared(sets, signs, problem.name, exact, notes)
    if reference is not None:
        scores["hypervolume"] = [volume_below(points, reference * signs, exact) for points in sets]
        if kept.any() and not any(scores["hypervolume"]):
            notes.append("No point is better than --reference in every objective, so hypervolume is 0.")
    if known.competition_nadir is not None:
        scores["competition_hv"] = [competition_hv(points, known.competition_nadir) for points in sets]
        notes.append("competition_hv is for comparing with the literature; a worse set can score higher.")
    if known.front is not None and objectives > 1:
        true_front = known.front(TRUE_FRONT_POINTS)
        for name in ("igd_plus", "igd", "epsilon"):
            scores[name] = [distance(name, points, true_front) for points in sets]
    if known.competition_front is not None:
        sample = known.competition_front()
        scores["competition_igd"] = [distance("competition_igd", points, sample) for points in sets]
    if not exact and not all(is_exact(*points.shape) for points in sets):
        notes.append(f"With this many points of {objectives} objectives, hypervolume is approximated.")

    told_apart = f", told apart by {', '.join(front.label_names)}" if len(runs) > 1 else ""
    notes.insert(0, f"Found {counted(len(runs), 'run')}{told_apart}.")

    taken = {"points", *checked.faults, "dominated", "scored", *scores}
    label_names = [repr(name) if name in taken else name for name in front.label_names]
    table: list[dict[str, str | float]] = []
    for index, (labels, rows) in enumerate(runs.items()):
        table.append(
            dict(zip(label_names, labels, strict=True))
            | {"points": len(rows)}
            | {fault: int(mask[rows].sum()) for fault, mask in checked.faults.items()}
            | {"dominated": int(kept[rows].sum()) - len(sets[index]), "scored": len(sets[index])}
            | {name: values[index] for name, values in scores.items()}
        )
    return Scores(table, notes)


def _compared(
    sets: list[np.ndarray], signs: np.ndarray, name: str, exact: bool, notes: list[str]
) -> dict[str, Sequence[str | float]]:
    """Score the sets in a frame around them all. This ranks them, and does not say how good they are."""
    frame = shared_frame(sets)
    if frame is None:
        return {"shared_hv": [0.0] * len(sets)}
    if len(sets) == 1:
        notes.append(
            f"{name} has no fixed frame, and a lone run has no rival: for a score, give --reference."
        )
        return {"shared_hv": ["-"]}
    notes.append(
        f"{name} has no fixed frame, so shared_hv only ranks this file's runs, and does not say how good "
        f"they are. Its frame is their own: ideal {_point(signs * frame.ideal)}, nadir "
        f"{_point(signs * frame.nadir)}. To compare files, give each the same --reference."
    )
    volumes = np.array([relative_hv(points, frame, exact) for points in sets])
    return {
        "rank": (1 + np.searchsorted(np.sort(-volumes), -volumes)).tolist(),
        "shared_hv": volumes.tolist(),
    }


def _point(values: np.ndarray) -> str:
    return "(" + ", ".join(f"{value + 0:.9g}" for value in values) + ")"
