"""Scoring the points of a file against a problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..indicators.distances import TRUE_FRONT_POINTS, distance, non_dominated
from ..indicators.scores import competition_hv, is_exact, relative_hv, shared_frame, volume_below
from ..problem.benchmark import Benchmark
from ..problem.space import Space
from .front_checks import check_front
from .front_file import FrontFile


class Scores(NamedTuple):
    rows: list[dict[str, str | float]]  # one a run, all with the same keys
    notes: list[str]


def score_front(front: FrontFile, problem: Space | None, reference: list[float] | None = None) -> Scores:
    """Counts and scores of each run in a file. `reference` is in the user's signs."""
    checked = check_front(front, problem)
    kept = ~np.any(list(checked.faults.values()), axis=0)
    notes, objectives = list(checked.notes), checked.f.shape[1]
    if problem is None:
        signs = np.ones(objectives)
        notes.append("With no --problem, every objective is minimised.")
    elif objectives == 0:  # a black box that never answered
        signs, reference = np.ones(0), None
    else:
        signs = problem.signs(objectives)
    if reference is not None and len(reference) != objectives:
        raise InputError(f"--reference has {len(reference)} values for {objectives} objectives")
    f = checked.f * signs
    runs = {labels: np.array(rows, int) for labels, rows in front.runs.items()}
    runs = runs or {("-",) * len(front.label_names): np.zeros(0, int)}
    sets = [points[non_dominated(points)] for points in (f[rows[kept[rows]]] for rows in runs.values())]

    known = (problem and problem.benchmark) or Benchmark(family="")
    scores: dict[str, Sequence[str | float]] = {}
    if objectives == 1:
        scores["best"] = [points[0, 0] * signs[0] if len(points) else np.nan for points in sets]
    if known.frame is not None:
        scores["relative_hv"] = [relative_hv(points, known.frame) for points in sets]
    elif problem and reference is None and objectives != 1:
        scores |= _compared(sets, signs, problem.name, notes)
    if reference is not None:
        scores["hypervolume"] = [volume_below(points, reference * signs) for points in sets]
        if kept.any() and not any(scores["hypervolume"]):
            notes.append("No point is better than --reference in every objective, so hypervolume is 0.")
    if known.competition_nadir is not None:
        scores["competition_hv"] = [competition_hv(points, known.competition_nadir) for points in sets]
        notes.append("competition_hv is for comparing with the literature; a worse set can score higher.")
    if known.front is not None and objectives > 1:
        true_front = known.front(TRUE_FRONT_POINTS)
        for name in ("igd_plus", "igd", "epsilon"):
            scores[name] = [distance(name, points, true_front) for points in sets]
    if not all(is_exact(*points.shape) for points in sets):
        notes.append(f"With this many points of {objectives} objectives, hypervolume is approximated.")

    told_apart = f", told apart by {', '.join(front.label_names)}" if len(runs) > 1 else ""
    notes.insert(0, f"Found {len(runs):,} run{'s' * (len(runs) > 1)}{told_apart}.")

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
    sets: list[np.ndarray], signs: np.ndarray, name: str, notes: list[str]
) -> dict[str, Sequence[str | float]]:
    """Scores in a frame around the sets themselves, which can rank them and no more."""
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
    volumes = np.array([relative_hv(points, frame) for points in sets])
    return {
        "rank": (1 + np.searchsorted(np.sort(-volumes), -volumes)).tolist(),
        "shared_hv": volumes.tolist(),
    }


def _point(values: np.ndarray) -> str:
    return "(" + ", ".join(f"{value + 0:.9g}" for value in values) + ")"
