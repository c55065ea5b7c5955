"""Other tools' runs in a study: their entry in the study file, and reading, checking and storing them."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, counted, unknown_name, whole_number
from ..indicators.scores import non_dominated
from ..problem.problem import Problem
from ..problem.registry import suite_entries
from ..results.storage import NewerFormatError, read_arrays, write_arrays
from ..scoring.collected_runs import ProblemColumns, collect_runs, natural_key
from ..scoring.columns import ColumnNames
from ..scoring.front_file import FrontFile, ReadOptions
from ..scoring.front_scores import check_front
from ..scoring.text_table import DECIMAL_MARKS, MAX_LINES
from .keys import digest
from .outcome import Variant
from .study_file import NamedProblem, checked_label

MAX_IMPORTED_RUNS = 10_000  # of one arm on one problem

_TEXTS = ("fronts", "note", "columns", "decimal", "encoding")
_KEYS = ("label", *_TEXTS, "where", "skip", "evaluations")
_FLAG = re.compile(r"--(columns|decimal|encoding|skip)(?: (\w+,\S*\w|(?:x|f|point|comma|\d+)\b))?")

_FORMAT, _VERSION = "mocboa-jax fronts", 1
_FAULTS = {"out_of_bounds": "out of bounds", "failed": "failed or empty", "infeasible": "infeasible"}


@dataclass(frozen=True, eq=False)
class ImportedArm:
    label: str
    pattern: str
    reading: ReadOptions
    where: dict[str, str]
    note: str | None  # how its runs were made, in the user's words
    evaluations: int | None

    @property
    def variants(self) -> tuple[Variant, ...]:
        return (Variant(self.label, self.label, None, imported=True),)


@dataclass(frozen=True, eq=False)
class ImportedRuns:
    """One arm's runs on one problem as its files give them, not yet checked."""

    problem: NamedProblem
    front: FrontFile
    key: str


@dataclass(frozen=True, eq=False)
class Import:
    arm: ImportedArm
    runs: dict[str, ImportedRuns]  # by the problem's name
    notes: list[str]  # how the files were read
    warnings: list[str]

    @property
    def counts(self) -> list[int]:
        return [len(runs.front.runs) for runs in self.runs.values()]


def imported_arm(entry: Mapping[str, Any]) -> ImportedArm:
    for key in entry:
        if key not in _KEYS:
            raise unknown_name("key beside fronts", key, _KEYS)
    if entry.get("label") is None:
        raise InputError('fronts needs a label, as in { label = "CCMO", fronts = "ccmo.csv" }')
    texts = {key: entry[key] for key in _TEXTS if key in entry}
    if isinstance(texts["fronts"], os.PathLike):
        texts["fronts"] = os.fspath(texts["fronts"])
    for key, text in texts.items():
        if not (isinstance(text, str) and text.strip() and text.isprintable()):
            hint = "; write paths with / in place of \\" * (key == "fronts" and isinstance(text, str))
            raise InputError(f"{key} must be one line of text, got {text!r}{hint}")
    if texts.get("decimal", "point") not in DECIMAL_MARKS:
        raise unknown_name("decimal", texts["decimal"], DECIMAL_MARKS)
    where = entry.get("where", {})
    if not (isinstance(where, Mapping) and all(isinstance(v, str | int) for v in where.values())):
        raise InputError(f'where must be a table such as {{ algorithm = "CCMO" }}, got {where!r}')
    skip, evaluations = (
        whole_number(key, entry[key], low, high) if key in entry else None
        for key, low, high in (("skip", 0, MAX_LINES), ("evaluations", 1, 10**15))
    )
    mark = DECIMAL_MARKS.get(texts.get("decimal", ""))
    return ImportedArm(
        checked_label(entry["label"]),
        texts["fronts"],
        ReadOptions(texts.get("columns"), mark, skip, texts.get("encoding")),
        {name: str(value) for name, value in where.items()},
        texts.get("note"),
        evaluations,
    )


def read_import(arm: ImportedArm, problems: Sequence[NamedProblem], folder: Path) -> Import:
    """Read the files of an imported algorithm. Nothing is evaluated yet."""
    aliases = {entry.name: entry.aliases for entry in suite_entries()}
    wanted = [
        ProblemColumns(
            problem.name,
            [problem.space.name, *aliases.get(problem.space.name, ())],
            ColumnNames.of(problem.space),
        )
        for problem in problems
    ]
    try:
        found = collect_runs(arm.pattern, folder, wanted, arm.reading, arm.where)
    except InputError as error:
        raise InputError(_flags_as_keys(str(error))) from None
    runs = {p.name: _joined(p, found.runs[p.name]) for p in problems if p.name in found.runs}
    return Import(arm, runs, [_flags_as_keys(note) for note in found.notes], list(found.warnings))


def _flags_as_keys(message: str) -> str:
    """Rewrite the reader's advice with the study file's keys in place of the flags of `mocboa score`."""

    def key(flag: re.Match[str]) -> str:
        value = flag[2] if flag[1] == "skip" else f'"{flag[2]}"'
        return f"{flag[1]} = {value}" if flag[2] else f"the key {flag[1]}"

    return _FLAG.sub(key, message)


def _joined(problem: NamedProblem, runs: Mapping[str, FrontFile]) -> ImportedRuns:
    if len(runs) > MAX_IMPORTED_RUNS:
        raise InputError(f"{problem.name} has {len(runs):,} runs; the limit is {MAX_IMPORTED_RUNS:,}")
    rows, start = dict[tuple[str, ...], list[int]](), 0
    for name in sorted(runs, key=natural_key):
        end = start + len(runs[name].runs[()])
        rows[name,], start = list(range(start, end)), end
    filled = {name: runs[name] for (name,), indices in rows.items() if indices} or dict([*runs.items()][:1])
    parts = []
    for field, kind in (("x", "variables"), ("f", "objectives"), ("infeasible", "constraints")):
        given = {name: getattr(front, field) for name, front in filled.items()}
        shapes = {None if part is None else part.shape[1:]: name for name, part in given.items()}
        if len(shapes) > 1:
            one, other, *_ = shapes.values()
            raise InputError(f"runs {one} and {other} of {problem.name} differ in their columns of {kind}")
        parts.append(None if None in shapes else np.concatenate(list(given.values())))
    x, f, infeasible = parts
    contents = [None if part is None else hashlib.sha256(part.tobytes()).hexdigest() for part in parts]
    key = digest(problem.fingerprint, contents, [(name, len(indices)) for name, indices in rows.items()])
    return ImportedRuns(problem, FrontFile(x, f, ("run",), rows, [], infeasible), key)


class StoredRuns(NamedTuple):
    """The feasible, non-dominated points of each run; `f` is in the user's signs."""

    facts: dict[str, Any]  # names, objective_names, signs, afresh, warnings
    x: list[np.ndarray]  # with no columns where the files gave no variables
    f: list[np.ndarray]


def true_front_key(front: np.ndarray) -> str:
    return hashlib.sha256(front.tobytes()).hexdigest()[:24]


def store_true_front(folder: Path, front: np.ndarray) -> None:
    _write(folder, true_front_key(front), {}, {"f": front})


def read_true_front(folder: Path, key: str) -> np.ndarray:
    return _read(folder, key)[1]["f"]


def store_runs(folder: Path, runs: ImportedRuns) -> None:
    """Check imported runs and store them, unless the folder has them: a simulator may be slow."""
    try:
        read_runs(folder, runs.key)
        return
    except NewerFormatError:
        raise
    except InputError:
        pass
    front, space = runs.front, runs.problem.space
    checked = check_front(front, space)
    count, objectives = checked.f.shape
    if not objectives:
        raise InputError(f"no point could be evaluated on {space.name}")
    signs, good = space.signs(objectives), ~np.any(list(checked.faults.values()), axis=0)
    kept = []
    for given in front.runs.values():
        rows = np.array(given, int)[good[given]]
        kept.append(rows[non_dominated(checked.f[rows] * signs)])

    warnings = []
    if checked.differing:
        warnings.append(
            f"the objectives of {checked.differing:,} of {counted(count, 'point')} differ from the "
            "fresh ones, which were used; is it the same problem?"
        )
    # An optimizer may well return infeasible points; a loss is news only where its file did not say so.
    faults = {fault: int(mask.sum()) for fault, mask in checked.faults.items() if mask.any()}
    if faults.keys() - ({"infeasible"} if front.x is None else set()):
        counts = ", ".join(f"{number:,} {_FAULTS[fault]}" for fault, number in faults.items())
        warnings.append(f"of {counted(count, 'point')}, these were left out: {counts}")
    if empty := sum(not given for given in front.runs.values()):
        warnings.append(f"runs with no point, which count as infeasible: {empty:,}")
    is_free = isinstance(space, Problem) and not space.sizes.inequalities + space.sizes.equalities
    if count and front.x is None and front.infeasible is None and not is_free:
        warnings.append("with neither variables nor constraints in the files, all points count as feasible")
    if count and front.x is None and (signs < 0).any():
        warnings.append("maximised objectives were taken as they stand, so they must not be negated")
    facts = {
        "names": [name for (name,) in front.runs],
        "objective_names": list(space.name_objectives(objectives)),
        "signs": signs.tolist(),
        "afresh": front.x is not None,
        "warnings": warnings,
    }
    rows = np.concatenate(kept)
    x = np.empty((len(rows), 0)) if front.x is None else front.x[rows]
    _write(folder, runs.key, facts, {"x": x, "f": checked.f[rows], "sizes": np.array([*map(len, kept)])})


def read_runs(folder: Path, key: str) -> StoredRuns:
    facts, arrays = _read(folder, key)
    ends = np.cumsum(arrays["sizes"])[:-1]
    return StoredRuns(facts, np.split(arrays["x"], ends), np.split(arrays["f"], ends))


def _path(folder: Path, key: str) -> Path:
    if not str(key).isalnum():
        raise InputError(f"{folder} names {key!r} as a file of fronts; run the study again")
    return folder / "fronts" / f"{key}.npz"


def _write(folder: Path, key: str, facts: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    _path(folder, key).parent.mkdir(parents=True, exist_ok=True)
    write_arrays(_path(folder, key), _FORMAT, _VERSION, facts, arrays)


def _read(folder: Path, key: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        return read_arrays(_path(folder, key), _FORMAT, _VERSION)
    except NewerFormatError:
        raise
    except InputError as error:
        raise InputError(f"{error}; `mocboa study` writes it again") from None
