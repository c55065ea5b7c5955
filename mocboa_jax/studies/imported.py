"""Arms that another tool has run: their entry in the study file, and their runs on each problem."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, unknown_name, whole_number
from ..problem.registry import suite_entries
from ..scoring.collected_runs import Wanted, collect_runs, in_order
from ..scoring.front_columns import ColumnNames
from ..scoring.front_file import FrontFile, Reading
from ..scoring.text_numbers import DECIMAL_MARKS
from ..scoring.text_table import MAX_LINES
from .entries import checked_label
from .keys import digest
from .outcome import Variant
from .problem_list import NamedProblem

MAX_IMPORTED_RUNS = 10_000  # of one arm on one problem

_TEXTS = ("fronts", "note", "columns", "decimal", "encoding")
_KEYS = ("label", *_TEXTS, "where", "skip", "evaluations")
_FLAG = re.compile(r"--(columns|decimal|encoding|skip)(?: (_,\S*[^\s;,]|(?:x,f|x|f|point|comma|\d+)\b))?")


@dataclass(frozen=True, eq=False)
class ImportedArm:
    label: str
    pattern: str
    reading: Reading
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
        Reading(texts.get("columns"), mark, skip, texts.get("encoding")),
        {name: str(value) for name, value in where.items()},
        texts.get("note"),
        evaluations,
    )


def read_import(arm: ImportedArm, problems: Sequence[NamedProblem], folder: Path) -> Import:
    """Nothing is evaluated yet."""
    aliases = {entry.name: entry.aliases for entry in suite_entries()}
    wanted = [
        Wanted(
            problem.name,
            [problem.space.name, *aliases.get(problem.space.name, ())],
            ColumnNames.of(problem.space),
        )
        for problem in problems
    ]
    try:
        found = collect_runs(arm.pattern, folder, wanted, arm.reading, arm.where)
    except InputError as error:
        raise InputError(_in_keys(str(error))) from None
    runs = {p.name: _joined(p, found.runs[p.name]) for p in problems if p.name in found.runs}
    return Import(arm, runs, [_in_keys(note) for note in found.notes], list(found.warnings))


def _in_keys(message: str) -> str:
    """The reader's advice, with the study file's keys in place of the flags of `mocboa score`."""

    def key(flag: re.Match[str]) -> str:
        value = flag[2] if flag[1] == "skip" else f'"{flag[2]}"'
        return f"{flag[1]} = {value}" if flag[2] else f"the key {flag[1]}"

    return _FLAG.sub(key, message)


def _joined(problem: NamedProblem, runs: Mapping[str, FrontFile]) -> ImportedRuns:
    if len(runs) > MAX_IMPORTED_RUNS:
        raise InputError(f"{problem.name} has {len(runs):,} runs; an arm takes up to {MAX_IMPORTED_RUNS:,}")
    rows, start = dict[tuple[str, ...], list[int]](), 0
    for name in sorted(runs, key=in_order):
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
