"""Scoring the runs in a study's folder. It needs neither the study file nor the problems' code."""

import functools
import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..indicators.scores import competition_hv, relative_hv_of_each, shared_frame
from ..modelling.benchmark import Frame
from ..results.result import Result, load
from ..search.program import HISTORY_POINTS
from .manifest import not_a_manifest, read_manifest
from .outcome import Gap, ProblemOutcome, RunFront, StudyOutcome, Variant
from .store import Index, Match, Store


def load_study(folder: str | os.PathLike) -> StudyOutcome:
    """The scores of the study in `folder`, also while it runs: `gaps` names the runs that it lacks."""
    folder = Path(folder)
    try:
        return outcome_of(read_manifest(folder), folder)
    except (KeyError, TypeError) as error:
        raise not_a_manifest(folder) from error


def outcome_of(manifest: dict[str, Any], folder: Path) -> StudyOutcome:
    store = Store(folder.resolve())
    finished, failed = store.finished(), store.failed()
    variants, seeds = tuple(Variant(**variant) for variant in manifest["variants"]), tuple(manifest["seeds"])
    versions: dict[str, dict[str, None]] = defaultdict(dict)
    problems = []
    gaps: list[Gap] = []
    for facts in manifest["problems"]:
        if len(facts["keys"]) != len(variants):
            raise not_a_manifest(folder)
        matches = list(finished.matches(facts["keys"], seeds))
        problems.append(_problem(facts, matches, variants, seeds, versions))
        gaps += _gaps(problems[-1], facts["keys"], failed)
    joined = {name: ", ".join(values) for name, values in versions.items()}
    return StudyOutcome(
        manifest["title"], manifest["settings"], joined, variants, tuple(problems), tuple(gaps)
    )


def _problem(
    facts: dict[str, Any],
    matches: list[Match],
    variants: tuple[Variant, ...],
    seeds: tuple[int, ...],
    versions: dict[str, dict[str, None]],
) -> ProblemOutcome:
    """Cells are read one at a time, and each adds to `versions` those that computed it."""
    if matches and not facts["signs"]:  # a black box shows its objectives only in a result
        shown = load(matches[0].cell.path).info["problem"]
        facts = facts | {name: shown[name] for name in ("objective_names", "signs")}
    if fixed := facts["frame"]:
        frame: Frame | None = Frame(tuple(fixed["ideal"]), tuple(fixed["nadir"]), fixed["best_known_hv"])
    else:
        frame = shared_frame(_feasible_f(load(match.cell.path), match.source) for match in matches)
    nadir, ignoring = facts["competition_nadir"], any(variant.ignores_constraints for variant in variants)
    arrays = _blank((len(variants), len(seeds)), len(facts["signs"]) == 1, nadir is not None, ignoring)
    for match in matches:
        result = load(match.cell.path)
        for name, array in arrays.items():
            array[match.target] = _measure(name, result, match.source, frame, nadir)
        for name, value in (result.info["versions"] | {"device": result.info["device"]["kind"]}).items():
            versions[name][value] = None
    return ProblemOutcome(
        name=facts["name"],
        family=facts["family"],
        scored=facts["scored"],
        objective_names=tuple(facts["objective_names"]),
        signs=tuple(facts["signs"]),
        variants=tuple(variant.name for variant in variants),
        seeds=seeds,
        frame=frame,
        frame_is_fixed=bool(fixed),
        read_front=functools.partial(_read_front, matches),
        **arrays,
    )


def _blank(shape: tuple[int, int], single: bool, competition: bool, ignoring: bool) -> dict[str, np.ndarray]:
    """The arrays that this problem has, before any run is entered."""
    kinds = {"done": False, "feasible": False, "evaluations": 0, "history_evaluations": 0}
    scores = ["hypervolume", "history_hypervolume"]
    scores += ["competition_hv"] * competition + ["best", "history_best"] * single
    scores += (
        ["unchecked_hypervolume", "feasible_points"] + ["unchecked_competition_hv"] * competition
    ) * ignoring
    return {
        name: np.full((*shape, HISTORY_POINTS) if name.startswith("history") else shape, value)
        for name, value in (kinds | dict.fromkeys(scores, np.nan)).items()
    }


def _measure(name: str, result: Result, runs: Any, frame: Frame | None, nadir: Any) -> Any:
    """The values of the outcome's array `name` for these runs of a result."""
    match name:
        case "done":
            return True
        case "feasible" | "evaluations" | "history_evaluations":
            return getattr(result, name)[runs]
        case "feasible_points":
            violation = result.violation[runs]
            return (violation == 0).sum(-1) / np.maximum((~np.isnan(violation)).sum(-1), 1)
    points, _, score = name.partition("_")
    if points in ("history", "unchecked"):
        f = (result.history_f if points == "history" else result.f)[runs] * result.signs
    else:
        f, score = _feasible_f(result, runs), name
    if score == "best":
        return np.fmin.reduce(f[..., 0], axis=-1) * result.signs[0]
    if score == "competition_hv":
        return [[competition_hv(run, nadir) for run in row] for row in f]
    return relative_hv_of_each(f, frame) if frame else 0.0


def _feasible_f(result: Result, runs: Any) -> np.ndarray:
    return np.where(result.violation[runs][..., None] == 0, result.f[runs] * result.signs, np.nan)


def _read_front(matches: list[Match], row: int, column: int) -> RunFront:
    match = next(m for m in reversed(matches) if row in m.target[0] and column in m.target[1])
    run = tuple(
        source[target == index].item()
        for source, target, index in zip(match.source, match.target, (row, column), strict=True)
    )
    result = _load_again(match.cell.path, match.cell.path.stat().st_mtime_ns)
    rows = ~np.isnan(result.violation[run])
    return RunFront(result.x[run][rows], result.f[run][rows], result.violation[run][rows])


@functools.lru_cache(maxsize=2)
def _load_again(path: Path, written: int) -> Result:
    """Fronts are mostly read seed after seed from one file."""
    return load(path)


def _gaps(problem: ProblemOutcome, keys: list[str], failed: Index) -> Iterator[Gap]:
    errors = np.full(problem.done.shape, None, object)
    for match in failed.matches(keys, problem.seeds):
        errors[match.target] = match.cell.error
    alike = defaultdict(list)
    for variant, done, causes in zip(problem.variants, problem.done, errors, strict=True):
        for error in dict.fromkeys(causes[~done]):
            seeds = tuple(problem.seeds[column] for column in np.flatnonzero(~done & (causes == error)))
            alike[seeds, error].append(variant)
    for (seeds, error), variants in alike.items():
        yield Gap(problem.name, tuple(variants), seeds, error)
