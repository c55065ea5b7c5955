"""A study's folder.

`study.json` says what the study asks for. `cells/` has one `Result` file a cell, which names its own runs.
"""

import dataclasses
import functools
import json
import sys
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from ..errors import InputError
from ..files import remove_scratch, replacing
from ..results.result import Result, load
from ..results.storage import NewerFormatError
from ..scoring.front_file import error_prefix
from .imported import Import, store_runs, store_true_front, true_front_key
from .study import RUN_KEYS, Series, Study
from .study_file import NamedProblem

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
        "measure": study.measure.field,
        "seeds": list(study.seeds),
        "variants": [dataclasses.asdict(variant) for variant in study.variants],
        "methods": _methods(study),
        "imports": {one.arm.label: _import(one) for one in study.imports},
        "problems": [_problem(study, problem, by_problem[problem]) for problem in study.problems],
    }


def store_fronts(study: Study, folder: Path) -> None:
    """Store what the manifest refers to, so that a report needs neither other files nor a problem's code."""
    for problem in study.problems:
        for front in (problem.true_front, problem.competition_front):
            if front is not None:
                store_true_front(folder, front)
    for one in study.imports:
        for name, runs in one.runs.items():
            with error_prefix(f"fronts of {one.arm.label} on {name}"):
                store_runs(folder, runs)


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
    # Version 1 has none of these, nor true fronts. Version 2 began without the measure.
    return {"methods": {}, "imports": {}, "measure": "hypervolume"} | manifest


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
    if study.share_programs:
        settings["share_programs"] = True
    return settings | {"seeds": len(study.seeds)} if study.seeds else {}


def _methods(study: Study) -> dict[str, dict[str, Any]]:
    """Every setting of each variant that is run here."""
    values: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for series in study.series:
        call = series.plan.describe()
        if series.arm.keywords.get("evaluations") == "competition":
            call["evaluations"] = "the competition's budget"
        call |= {f"problem_options.{name}": value for name, value in series.arm.problem_options.items()}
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
        "true_front": _front_key(problem.true_front),
        "competition_front": _front_key(problem.competition_front),
        "rival": benchmark and benchmark.competition_rival,
        "keys": [keys.get(variant.name) for variant in study.variants],  # None where an import lacks it
    }


def _front_key(front: np.ndarray | None) -> str | None:
    return None if front is None else true_front_key(front)


class Stored(NamedTuple):
    """A cell that has finished or failed."""

    path: Path
    keys: list[str]
    seeds: list[int]
    error: str | None = None


class Match(NamedTuple):
    """Where a stored cell's runs lie in a table of (keys, seeds). Both fields index arrays."""

    cell: Stored
    source: Any
    target: Any


class Store:
    def __init__(self, study_folder: Path) -> None:
        self.folder = study_folder / "cells"

    def path(self, name: str, suffix: str = ".npz") -> Path:
        return self.folder / f"{name}{suffix}"

    def lock(self, name: str, *, wait: bool) -> ExitStack | None:
        """The cell's lock, held until it is closed; None if another process has it."""
        from filelock import FileLock, Timeout

        held = ExitStack()
        if self._has_locks:
            try:
                held.enter_context(FileLock(self.folder / "locks" / name, blocking=wait))
            except Timeout:
                return None
        return held

    @functools.cached_property
    def _has_locks(self) -> bool:
        """Whether the disk has locks. Without them filelock uses marker files, which outlive a killed job."""
        (self.folder / "locks").mkdir(parents=True, exist_ok=True)
        if sys.platform == "win32":
            return True
        import fcntl

        with tempfile.TemporaryFile(dir=self.folder / "locks") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
        return True

    def save(self, name: str, keys: Sequence[str], result: Result) -> None:
        """Store a finished cell. Call this and `save_failure` with the cell's lock held."""
        try:
            # A study shows no log of evaluations, which may be hundreds of times the size of the rest.
            dataclasses.replace(result, info=result.info | {"study_keys": list(keys)}, log=None).save(
                self.path(name)
            )
        except OSError:
            if not self.has(name):  # else, with no locks, another process was first and has tidied up
                raise
        remove_scratch(self.folder, name)
        self.path(name, ".failed").unlink(missing_ok=True)

    def save_failure(self, name: str, keys: Sequence[str], seeds: Sequence[int], error: str) -> None:
        with replacing(self.path(name, ".failed")) as scratch:
            scratch.write_text(json.dumps({"keys": keys, "seeds": seeds, "error": error}))

    def has(self, name: str) -> bool:
        return _read_finished(self.path(name)) is not None

    def finished(self) -> "Index":
        """Index the finished cells. A damaged one is left out, so that its runs are computed again."""
        return Index(list(filter(None, map(_read_finished, sorted(self.folder.glob("*.npz"))))))

    def failed(self) -> "Index":
        return Index(list(filter(None, map(_read_failed, sorted(self.folder.glob("*.failed"))))))


class Index:
    """Stored cells by the keys of their variants."""

    def __init__(self, cells: list[Stored]) -> None:
        self._cells: list[Stored] = []
        self._by_key: dict[str, list[int]] = defaultdict(list)
        for cell in cells:
            self.add(cell)

    def add(self, cell: Stored) -> None:
        for key in cell.keys:
            self._by_key[key].append(len(self._cells))
        self._cells.append(cell)

    def matches(self, keys: Sequence[str], seeds: Sequence[int]) -> Iterator[Match]:
        columns = {seed: column for column, seed in enumerate(seeds)}
        for number in sorted({number for key in keys for number in self._by_key.get(key, ())}):
            cell = self._cells[number]
            own_rows = {key: row for row, key in enumerate(cell.keys)}
            rows = [row for row, key in enumerate(keys) if key in own_rows]
            if places := [place for place, seed in enumerate(cell.seeds) if seed in columns]:
                source = np.ix_([own_rows[keys[row]] for row in rows], places)
                yield Match(cell, source, np.ix_(rows, [columns[cell.seeds[place]] for place in places]))

    def holds(self, keys: Sequence[str], seeds: Sequence[int]) -> np.ndarray:
        held = np.zeros((len(keys), len(seeds)), bool)
        for match in self.matches(keys, seeds):
            held[match.target] = True
        return held

    def runs_outside(self, keys: Collection[str]) -> int:
        return sum(len(cell.seeds) for cell in self._cells for key in cell.keys if key not in keys)


def _read_finished(path: Path) -> Stored | None:
    try:
        result = load(path)
    except NewerFormatError:
        raise
    except (InputError, FileNotFoundError):
        return None
    keys = result.info.get("study_keys", ())
    if _is_list_of(str, keys) and len(keys) == len(result.variants):
        return Stored(path, keys, list(result.seeds))
    return None


def _read_failed(path: Path) -> Stored | None:
    try:
        cell = Stored(path, **json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError, RecursionError):
        return None
    return cell if _is_list_of(str, cell.keys) and _is_list_of(int, cell.seeds) else None


def _is_list_of(kind: type, values: Any) -> TypeGuard[list]:
    return isinstance(values, list) and all(isinstance(value, kind) for value in values)
