"""Another tool's runs on several problems, from one file or a pattern of files."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, some
from .columns import ColumnNames, plain_name
from .front_file import FrontFile, ReadOptions, error_prefix, front_of, jmetal_variables_file, open_front
from .rows import PROBLEM_LABELS, REPEAT_LABELS, SNAPSHOT_LABELS, split_by_problem
from .text_table import Row, Table

MAX_FILES = 100_000
MAX_NUMBERS = 50_000_000

_PLACEHOLDERS = {"{problem}": r"(?P<problem>[^/]+?)", "{run}": r"(?P<run>[0-9]+)", "*": r"[^/]*"}
_RUN_LABELS = {*REPEAT_LABELS, "trial", "set", "block"}
_SEVERAL = "a file that is named as one run holds several, told apart by {}; each was counted as a run"


class ProblemColumns(NamedTuple):
    """A problem to look for in the files, with the names that it and its columns may have there."""

    name: str
    aliases: Sequence[str]
    columns: ColumnNames


@dataclass
class CollectedRuns:
    """Each problem's runs, by their names; `runs[problem][run]` is a FrontFile of that run alone."""

    runs: dict[str, dict[str, FrontFile]] = field(default_factory=lambda: defaultdict(dict))
    notes: dict[str, None] = field(default_factory=dict)  # how the files were read
    warnings: dict[str, None] = field(default_factory=dict)  # what they hold that was not used
    numbers: int = 0

    def add(self, problem: str, run: str, front: FrontFile) -> None:
        if run in self.runs[problem]:
            raise InputError(f"it is a second run {run} of {problem}; make the pattern narrower")
        self.runs[problem][run] = front
        self.numbers += sum(part.size for part in (front.x, front.f) if part is not None)
        if self.numbers > MAX_NUMBERS:
            raise InputError(f"with it the files hold more than {MAX_NUMBERS:,} numbers")


def collect_runs(
    pattern: str,
    folder: Path,
    problems: Sequence[ProblemColumns],
    reading: ReadOptions,
    where: Mapping[str, str],
) -> CollectedRuns:
    """Read the runs in all files that match `pattern`. `where` keeps only the rows with these labels."""
    known = {plain_name(alias): problem for problem in problems for alias in problem.aliases}
    known |= {plain_name(problem.name): problem for problem in problems}
    found, unknown = CollectedRuns(), dict[str, None]()
    files = _files(pattern, folder, found.warnings)
    for path, parts in files.items():
        if "problem" in parts and plain_name(parts["problem"]) not in known:
            unknown[parts["problem"]] = None
            continue
        with error_prefix(path):
            for problem, front in _fronts(path, parts.get("problem"), problems, known, reading, unknown):
                found.notes |= dict.fromkeys(front.notes)
                found.warnings |= dict.fromkeys(front.warnings)
                runs = _final_runs(front, where, found.warnings)
                if len(runs) > 1 and (
                    "run" in parts or jmetal_variables_file(path)
                ):  # a stray blank line can do that
                    found.warnings.setdefault(_SEVERAL.format(", ".join(front.label_names)))
                for labels, rows in runs.items():
                    of_file = [parts.get("run", parts["file"])] if len(files) > 1 or "run" in parts else []
                    found.add(problem.name, "/".join([*of_file, *labels]) or "1", front.only(rows))
    if not found.runs:
        names = f"; it names {some(list(unknown))}, and a problem's label can match that" if unknown else ""
        kept = f" where {', '.join(f'{name} is {value!r}' for name, value in where.items())}" if where else ""
        raise InputError(f"{pattern} has no run of the study's problems{kept}{names}")
    if unknown:
        left_out = (
            f"No problem of the study has this name or label, so it is left out: {some(list(unknown))}."
        )
        found.notes[left_out] = None
    return found


def _files(pattern: str, folder: Path, warnings: dict[str, None]) -> dict[Path, dict[str, str]]:
    """Each file, with what the placeholders stand for in its name."""
    pieces = re.split(r"(\{problem\}|\{run\}|\*+)", Path(pattern).as_posix())
    if len(pieces) == 1:
        return {folder / pattern: {"file": pattern}}
    if len(pieces) > 17 or "**" in pattern:
        raise InputError("a pattern takes up to 8 of {problem}, {run} and *, and no **")
    wild, exact = "", ""
    for piece in pieces:
        wild += "*" if piece in _PLACEHOLDERS else glob.escape(piece)
        part = _PLACEHOLDERS.get(piece) or re.escape(piece)
        exact += f"(?P={piece[1:-1]})" if piece in ("{problem}", "{run}") and part in exact else part
    files, unfit = {}, []
    for count, given in enumerate(glob.iglob(re.sub(r"\*+", "*", wild), root_dir=folder)):
        if count >= MAX_FILES:
            raise InputError(f"{pattern} matches more than {MAX_FILES:,} files")
        name = Path(given).as_posix()
        if (match := re.fullmatch(exact, name, re.IGNORECASE)) and (folder / name).is_file():
            files[folder / name] = match.groupdict() | {"file": name}
        else:
            unfit.append(name)
    if not files:
        hint = f"; {{run}} stands for digits, and * for anything, as in {unfit[0]}" if unfit else ""
        raise InputError(f"no file matches {folder / pattern}{hint}")
    if unfit:
        warnings[f"files that do not fit the pattern were left out: {some(sorted(unfit))}"] = None
    var_files = set(map(jmetal_variables_file, files))
    return {
        path: files[path]
        for path in sorted(files.keys() - var_files, key=lambda path: natural_key(str(path)))
    }


def natural_key(name: str) -> list[tuple[int, str]]:
    """A key that sorts run 2 before run 10."""
    return [(len(part) if part.isdigit() else 0, part) for part in re.split(r"([0-9]+)", name)]


def _fronts(
    path: Path,
    named: str | None,
    problems: Sequence[ProblemColumns],
    known: Mapping[str, ProblemColumns],
    reading: ReadOptions,
    unknown: dict[str, None],
) -> Iterator[tuple[ProblemColumns, FrontFile]]:
    own = known[plain_name(named)] if named else problems[0]
    content = open_front(path, own.columns, reading)
    if isinstance(content, Table) and not content.rows and named:  # as MATLAB writes an empty matrix
        yield own, FrontFile(None, np.empty((0, len(own.columns.objectives))), (), {(): []}, [])
    elif isinstance(content, Table) and (split := split_by_problem(content, reading.columns)):
        rows_of: dict[str, list[Row]] = defaultdict(list)
        for name, rows in split.points.items():
            if name in known:
                rows_of[known[name].name] += rows
            else:
                unknown[name] = None
        for problem in (problem for problem in problems if problem.name in rows_of):
            if named and problem is not own:
                raise InputError(f"its name says {named}, and it has rows of {problem.name}")
            table = split.of(rows_of[problem.name], problem.columns)
            with error_prefix(f"the rows of {problem.name}"):
                front = front_of(table, path, problem.columns, reading)
            yield problem, front
    elif named or len(problems) == 1:
        yield own, front_of(content, path, own.columns, reading)
    else:
        raise InputError(
            "nothing says which problem it is of; add a column problem, or {problem} to the path"
        )


def _final_runs(
    front: FrontFile, where: Mapping[str, str], warnings: dict[str, None]
) -> dict[tuple[str, ...], list[int]]:
    """Return the rows of each run. If a run has several snapshots, only its last is taken."""
    names = [plain_name(name) for name in front.label_names]
    runs = [(dict(zip(names, labels, strict=True)), rows) for labels, rows in front.runs.items()]
    runs = runs or ([] if names else [({}, [])])
    for name, value in where.items():
        if plain_name(name) not in names:
            raise InputError(
                f"where names {name!r}, and its runs are told apart by {some(names) or 'nothing'}"
            )
        runs = [(labels, rows) for labels, rows in runs if labels[plain_name(name)] == value]
    for name in names:
        values = list(dict.fromkeys(labels[name] for labels, _ in runs))
        if len(values) > 1 and name not in {*_RUN_LABELS, *SNAPSHOT_LABELS, PROBLEM_LABELS[0]}:
            raise InputError(
                f"its column {name!r} holds {some(values)}; pick one, as in "
                f'where = {{ {name} = "{values[0]}" }}, or if these are runs, name the column run'
            )
    counters = [name for name in names if name in SNAPSHOT_LABELS]
    of_a_run = [name for name in names if name in _RUN_LABELS and not (counters and name == "block")]
    final: dict[tuple[str, ...], tuple[list[float], list[int]]] = {}
    restarts, before = 0, None
    for labels, rows in runs:
        try:
            snapshot = [float(labels[name]) for name in counters]
        except ValueError:
            raise InputError(f"{counters[0]} must be a number in every set, to find a run's last") from None
        run = tuple(labels[name] for name in of_a_run)
        if counters and "block" in names:  # a count that falls back starts another run
            restarts += before is None or snapshot <= before
            run, before = (*run, str(restarts)), snapshot
        if run in final and not counters:
            rows = final[run][1] + rows  # the problem's name is spelt in two ways
        elif run in final:
            warnings[f"of each run, only the points of the highest {counters[0]} were taken"] = None
        if run not in final or snapshot >= final[run][0]:
            final[run] = snapshot, rows
    return {run: rows for run, (_, rows) in final.items()}
