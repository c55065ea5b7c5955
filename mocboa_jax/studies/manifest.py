"""`study.json`: what the study in a folder asks for, and all that scoring it needs."""

import dataclasses
import json
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import replacing
from .arms import RUN_KEYS
from .entries import blaming
from .imported import Import
from .kept_fronts import keep_runs, keep_true_front, true_front_key
from .problem_list import NamedProblem
from .study import Series, Study

FORMAT, FORMAT_VERSION = "mocboa-jax study", 2
FILE_NAME = "study.json"


def make_manifest(study: Study) -> dict[str, Any]:
    by_problem = defaultdict(list)
    for series in study.series:
        by_problem[series.problem].append(series)
    return {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "title": study.title,
        "settings": _settings(study),
        "seeds": list(study.seeds),
        "variants": [dataclasses.asdict(variant) for variant in study.variants],
        "methods": _methods(study),
        "imports": {one.arm.label: _import(one) for one in study.imports},
        "problems": [_problem(study, problem, by_problem[problem]) for problem in study.problems],
    }


def keep_fronts(study: Study, folder: Path) -> None:
    """Store what the manifest refers to, so that a report needs neither other files nor a problem's code."""
    for problem in study.problems:
        if problem.true_front is not None:
            keep_true_front(folder, problem.true_front)
    for one in study.imports:
        for name, runs in one.runs.items():
            with blaming(f"fronts of {one.arm.label} on {name}"):
                keep_runs(folder, runs)


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    with replacing(folder / FILE_NAME) as scratch:
        scratch.write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / FILE_NAME
    if not path.is_file():
        raise InputError(f"{folder} holds no study: it has no {FILE_NAME}; `mocboa study` writes one")
    try:
        manifest = json.loads(path.read_bytes())
        is_ours, is_newer = manifest["format"] == FORMAT, manifest["version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        is_ours = False
    if not is_ours:
        raise not_a_manifest(folder)
    if is_newer:
        raise InputError(
            f"{path} has format version {manifest['version']}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade mocboa-jax"
        )
    return {"methods": {}, "imports": {}} | manifest  # version 1 has neither, nor true fronts


def not_a_manifest(folder: Path) -> InputError:
    return InputError(
        f"{folder / FILE_NAME} is damaged, or is not a study's; move it away and run the study again, "
        "which reuses the stored runs"
    )


def _settings(study: Study) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for name in RUN_KEYS:
        value = _one(
            "competition" if series.arm.keywords.get(name) == "competition" else getattr(series.plan, name)
            for series in study.series
        )
        if value is not None:
            settings[name] = value
    return settings | {"seeds": len(study.seeds)} if study.seeds else {}


def _methods(study: Study) -> dict[str, dict[str, Any]]:
    """Every setting of each variant that is run here."""
    values: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for series in study.series:
        call = series.plan.describe()
        if series.arm.keywords.get("evaluations") == "competition":
            call["evaluations"] = "the competition's budget"
        for variant in series.arm.variants:
            for name, value in (call | {"relation": variant.relation} | dict(variant.point)).items():
                if name not in ("relations", "seeds", "grid", "initial"):
                    values[variant.name][name].append(value)
    return {variant: {name: _one(given) for name, given in own.items()} for variant, own in values.items()}


def _one(values: Iterable[Any]) -> Any:
    """A setting's value, or where it differs, its values as text."""
    given = [value for value in dict.fromkeys(values) if value is not None]
    return " or ".join(map(str, given)) if len(given) > 1 else next(iter(given), None)


def _import(one: Import) -> dict[str, Any]:
    arm = one.arm
    stated = {"source": arm.pattern, "note": arm.note, "evaluations": arm.evaluations}
    return stated | {"reading": one.notes, "warnings": one.warnings}


def _problem(study: Study, problem: NamedProblem, series: list[Series]) -> dict[str, Any]:
    space = problem.space
    benchmark, sizes = space.benchmark, getattr(space, "sizes", None)  # a black box shows them later
    keys = {v.name: key for one in series for v, key in zip(one.arm.variants, one.keys, strict=True)}
    keys |= {one.arm.label: one.runs[problem.name].key for one in study.imports if problem.name in one.runs}
    return {
        "name": problem.name,
        "family": benchmark.family if benchmark else "own",
        "scored": benchmark.scored if benchmark else True,
        "variables": space.lower.size,
        "objective_names": list(space.name_objectives(sizes.objectives)) if sizes else [],
        "signs": space.signs(sizes.objectives).tolist() if sizes else [],
        "frame": dataclasses.asdict(benchmark.frame) if benchmark and benchmark.frame else None,
        "competition_nadir": benchmark and benchmark.competition_nadir,
        "true_front": None if problem.true_front is None else true_front_key(problem.true_front),
        "keys": [keys.get(variant.name) for variant in study.variants],  # None where an import lacks it
    }
