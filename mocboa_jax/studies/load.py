"""Scoring the runs in a study's folder. It needs neither the study file nor the problems' code."""

import functools
import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..core.kernel import HISTORY_POINTS
from ..indicators.scores import competition_hv, is_exact, relative_hv_of_each, shared_frame
from ..problem.benchmark import Frame, Rival, stored_frame
from ..results.result import Result, load
from .imported import StoredRuns, read_runs, read_true_front
from .outcome import Distances, Gap, Imported, ImportedFacts, ProblemOutcome, RunFront, StudyOutcome, Variant
from .store import Index, Match, Store, not_a_manifest, read_manifest


def load_study(folder: str | os.PathLike) -> StudyOutcome:
    """The scores of the study in `folder`, also while it runs: `gaps` names the runs that it lacks.

    The outcome also has `title`, `settings`, `versions`, `variants`, `problems` and `import_warnings`.
    `outcome.problem(name)` has `front(variant, seed)`, and these arrays of shape (variants, seeds):

    - `done`, `feasible` and `evaluations`. Where a run is not done, its scores are NaN.
    - `hypervolume`, which is 0 for an infeasible run. Unless `frame_is_fixed`, more runs can change it.
    - `competition_hv` where the problem has it, and `best` with one objective.
    - `history_evaluations`, `history_hypervolume` and `history_best`, with a third axis for each tenth of
      the budget.
    - With `constraints="ignore"`, `unchecked_hypervolume` and `unchecked_competition_hv` score all returned
      points as if they were feasible, and `feasible_points` is the share that really are.
    - `distances.of(name)`, for "igd", "igd_plus", "epsilon" or "competition_igd".

    Imported runs are numbered from 0, and widen the arrays if they outnumber the seeds.

    Args:
        folder: what `run_study` or `mocboa study` was given as `out`.

    Example:
        >>> study = {"problems": ["zdt1"], "algorithms": ["nsga2"], "evaluations": 2000}
        >>> _ = mj.run_study(study, "trial", seeds=2)
        >>> mj.load_study("trial").problem("zdt1").evaluations.tolist()
        [[2000, 2000]]
    """
    folder = Path(folder)
    try:
        return outcome_of(read_manifest(folder), folder)
    except (KeyError, TypeError) as error:
        raise not_a_manifest(folder) from error


def outcome_of(manifest: dict[str, Any], folder: Path, scores_history: bool = True) -> StudyOutcome:
    """Unless it `scores_history`, which takes ten times as long as the rest, those scores are NaN."""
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
        problems.append(_problem(facts, matches, variants, seeds, versions, folder.resolve(), scores_history))
        gaps += _gaps(problems[-1], variants, facts["keys"], failed)
    joined = {name: ", ".join(values) for name, values in versions.items()}
    title, settings, methods = (manifest[name] for name in ("title", "settings", "methods"))
    imports = {label: Imported(**facts) for label, facts in manifest["imports"].items()}
    return StudyOutcome(
        title, settings, joined, variants, tuple(problems), tuple(gaps), methods, imports, manifest["measure"]
    )


def _problem(
    facts: dict[str, Any],
    matches: list[Match],
    variants: tuple[Variant, ...],
    seeds: tuple[int, ...],
    versions: dict[str, dict[str, None]],
    folder: Path,
    scores_history: bool,
) -> ProblemOutcome:
    """Score one problem's runs, a cell at a time, and add the versions that computed them to `versions`."""
    keys = enumerate(facts["keys"])
    imported = {row: read_runs(folder, key) for row, key in keys if key and variants[row].imported}
    if (matches or imported) and not facts["signs"]:  # a black box shows its objectives only in a result
        shown = load(matches[0].cell.path).info["problem"] if matches else imported[min(imported)].facts
        facts = facts | {name: shown[name] for name in ("objective_names", "signs")}
    read_sets = functools.partial(_read_sets, matches, imported)
    if fixed := facts["frame"]:
        frame: Frame | None = stored_frame(fixed)
    else:
        frame = shared_frame(sets for _, sets in read_sets(False))
    nadir, ignoring = facts["competition_nadir"], any(variant.ignores_constraints for variant in variants)
    shape = len(variants), max([len(seeds), *(len(runs.f) for runs in imported.values())])
    arrays = _blank(shape, len(facts["signs"]) == 1, nadir is not None, ignoring)
    signs, most_points = np.array(facts["signs"]), 0
    for match in matches:
        result = load(match.cell.path)
        for name, array in arrays.items():
            if scores_history or name != "history_hypervolume":
                array[match.target] = _measure(name, result, match.source, frame, nadir)
        for name, value in (result.info["versions"] | {"device": result.info["device"]["kind"]}).items():
            versions[name][value] = None
        most_points = max(most_points, (result.violation[match.source] == 0).sum(axis=-1).max())
    for row, runs in imported.items():
        for column, f in enumerate(runs.f):
            arrays["done"][row, column], arrays["feasible"][row, column] = True, len(f) > 0
            for name in arrays.keys() & {"hypervolume", "competition_hv", "best"}:
                arrays[name][row, column] = _score(name, f * signs, signs, frame, nadir)
            most_points = max(most_points, len(f))
    true_front, competition_front = (
        facts.get(name) and functools.partial(read_true_front, folder, facts[name])
        for name in ("true_front", "competition_front")
    )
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
        read_front=functools.partial(_read_front, matches, imported),
        variables=facts.get("variables"),
        approximated=not is_exact(most_points, len(signs)),
        imported={variants[row].name: _imported_facts(runs) for row, runs in imported.items()},
        distances=Distances(shape, read_sets, true_front, competition_front),
        rival=Rival(*facts["rival"]) if facts.get("rival") else None,
        **arrays,
    )


def _imported_facts(runs: StoredRuns) -> ImportedFacts:
    names, afresh, warnings = (runs.facts[name] for name in ("names", "afresh", "warnings"))
    return ImportedFacts(tuple(names), afresh, max(map(len, runs.f)), tuple(warnings))


def _read_sets(
    matches: list[Match], imported: dict[int, StoredRuns], history: bool
) -> Iterator[tuple[Any, np.ndarray]]:
    for match in matches:
        result = load(match.cell.path)
        runs = match.source
        yield match.target, result.history_f[runs] * result.signs if history else feasible_f(result, runs)
    for row, kept in () if history else imported.items():
        for column, f in enumerate(kept.f):
            yield (row, column), f * kept.facts["signs"]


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
        f, score = feasible_f(result, runs), name
    return _score(score, f, result.signs, frame, nadir)


def _score(score: str, f: np.ndarray, signs: np.ndarray, frame: Frame | None, nadir: Any) -> Any:
    """Compute `score` for each minimised set in `f`, (.., points, objectives)."""
    if score == "best":
        return np.fmin.reduce(f[..., 0], axis=-1, initial=np.nan) * signs[0]
    if score == "competition_hv":
        return np.reshape([competition_hv(f[run], nadir) for run in np.ndindex(f.shape[:-2])], f.shape[:-2])
    return relative_hv_of_each(f, frame) if frame else 0.0


def feasible_f(result: Result, runs: Any) -> np.ndarray:
    return np.where(result.violation[runs][..., None] == 0, result.f[runs] * result.signs, np.nan)


def _read_front(matches: list[Match], imported: dict[int, StoredRuns], row: int, column: int) -> RunFront:
    if runs := imported.get(row):
        return RunFront(runs.x[column], runs.f[column], np.zeros(len(runs.f[column])))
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
    """Load a cell and keep it, since fronts are mostly read seed after seed from one file."""
    return load(path)


def _gaps(
    problem: ProblemOutcome, variants: tuple[Variant, ...], keys: list[str], failed: Index
) -> Iterator[Gap]:
    finished = problem.done[:, : len(problem.seeds)] | [[variant.imported] for variant in variants]
    errors = np.full(finished.shape, None, object)
    for match in failed.matches(keys, problem.seeds):
        errors[match.target] = match.cell.error
    alike = defaultdict(list)
    for variant, done, causes in zip(problem.variants, finished, errors, strict=True):
        for error in dict.fromkeys(causes[~done]):
            seeds = tuple(problem.seeds[column] for column in np.flatnonzero(~done & (causes == error)))
            alike[seeds, error].append(variant)
    for (seeds, error), names in alike.items():
        yield Gap(problem.name, tuple(names), seeds, error)
