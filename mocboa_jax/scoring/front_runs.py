"""Which rows of a file belong to one run: by columns of labels, and by the lines between blocks."""

import bisect
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from ..errors import InputError, some
from .front_columns import plain_name
from .text_numbers import is_number
from .text_table import Row, Table

_RUNS = (
    *("problem", "instance", "experiment", "algorithm", "algo", "alg", "method", "optimizer", "optimiser"),
    *("solver", "variant", "run", "repeat", "repetition", "rep", "replicate", "replication", "seed"),
)
# Some tools number runs or snapshots with these, and others, such as Optuna, single points.
_COUNTERS = ("trial", "set", "generation", "gen", "iteration", "iter", "nfe", "evaluations")
_LABEL = re.compile(rf"(?:random)?({'|'.join(_RUNS + _COUNTERS)})(?:id|idx|index|name|no\.?|nr|number|#)?")
_OF_A_POINT = re.compile(
    r"_|[gh][0-9]*|cv|(constraint|violation|crowding)\w*|rank|(is)?(in)?feasible|(non)?dominated"
    r"|stat(e|us)|notes?|comments?|remarks?"
    r"|cons?[0-9]*|params\w+|(user|system)attrs.*|datetime(start|complete)|duration"
)
_SNAPSHOT = re.compile(r"NFE=([0-9]+)")
_MOEA_FRAMEWORK = re.compile(r"Objectives=[0-9]+")

Labels = dict[str, list[str]]  # by the label's name, its value in each row


class Runs(NamedTuple):
    label_names: tuple[str, ...]
    rows: dict[tuple[str, ...], list[int]]  # of each run, by its labels
    notes: list[str]


def find_runs(table: Table, header: Row | None, body: list[Row], spare: list[tuple[str, list[str]]]) -> Runs:
    """`spare` holds the name and the cells of each column that is neither a variable nor an objective."""
    lines, notes = [row.line for row in body], list[str]()
    spare = [(name, [unicodedata.normalize("NFC", cell) for cell in cells]) for name, cells in spare]
    starts = _block_starts(table, header, body, notes)
    for name, cells in spare:
        if not name:  # the index of pandas starts again in each of the tables that it joins
            starts |= {
                line for line, cell in zip(lines[1:], cells[1:], strict=True) if cell == cells[0] == "0"
            }
    snapshots = _snapshots(table)
    empty = set() if snapshots else _empty_entries(table, lines)
    # A snapshot starts at its //NFE= line and not at its first point, since it may have none.
    firsts = {lines[index] for line in snapshots if (index := bisect.bisect(lines, line)) < len(lines)}
    ordered = sorted({*starts, *lines[:1], *snapshots, *empty} - firsts)
    blocks = [str(bisect.bisect(ordered, line)) for line in lines]

    labels = _label_columns(spare, lines, blocks, notes)
    keys = _keys(labels, len(lines))
    rows: dict[tuple[str, ...], list[int]] = {}
    names = list(labels)
    if snapshots or empty or len(set(zip(keys, blocks, strict=True))) > len(set(keys)):
        marks = {
            str(number): (str(number), *([snapshots.get(start, "-")] if snapshots else []))
            for number, start in enumerate(ordered, 1)
        }
        names = ["block", *(["NFE"] if snapshots else []), *names]
        keys = [(*marks[block], *key) for block, key in zip(blocks, keys, strict=True)]
        if not labels:
            rows = {mark: [] for mark in marks.values()}
    for index, key in enumerate(keys):
        rows.setdefault(key, []).append(index)
    for name, cells in labels.items():
        spellings: dict[str, str] = {}
        for cell in dict.fromkeys(cells):
            if (other := spellings.setdefault(plain_name(cell).rstrip("."), cell)) != cell:
                notes.append(f"In column {name!r}, {other!r} and {cell!r} were taken for different runs.")
                break
    if len(problems := set(labels.get("problem", ()))) > 1:
        notes.append(f"The file names {len(problems):,} problems, and all were scored as --problem.")
    return Runs(tuple(names), rows, notes)


def _block_starts(table: Table, header: Row | None, body: list[Row], notes: list[str]) -> set[int]:
    """The lines of the points that follow a comment, a repeated header or, outside a table, a blank line."""
    lines = [row.line for row in body]
    points = set(lines)

    def following(dividers: Sequence[int]) -> set[int]:
        return {
            lines[bisect.bisect(lines, line)] for line in dividers if lines and lines[0] < line < lines[-1]
        }

    dividers = []
    for row in table.rows:
        if header and row.cells != header.cells and sorted(row.cells) == sorted(header.cells):
            raise InputError(f"line {row.line} has the columns of line {header.line} in another order")
        is_struck_out = body and len(row.cells) == len(body[0].cells) > 1 and all(map(is_number, row.cells))
        if row.line not in points and not is_struck_out:
            dividers.append(row.line)
    starts = following([*dividers, *table.bare_comments])
    if header and not header.is_comment and table.separator != " ":  # a spreadsheet's table
        return starts
    spaced = following(table.blank_lines)
    if len(spaced) == len(lines) - 1 > 1:
        notes.append("A blank line follows every point, so only a wider gap was taken to end a run.")
        gaps = {line: line - above for above, line in itertools.pairwise(lines)}
        usual = min(gaps.values())
        spaced = {line for line, gap in gaps.items() if gap > usual}
    return starts | spaced


def _snapshots(table: Table) -> dict[int, str]:
    """The evaluations that each of MOEA Framework's `//NFE=` lines states, by line."""
    found = ((row.line, _SNAPSHOT.fullmatch("".join(row.cells))) for row in table.rows if row.is_comment)
    return {line: match[1] for line, match in found if match}


def _empty_entries(table: Table, lines: list[int]) -> set[int]:
    """MOEA Framework closes each set with a #, also that of a run with no feasible point."""
    if not any(row.is_comment and _MOEA_FRAMEWORK.fullmatch("".join(row.cells)) for row in table.rows[:8]):
        return set()
    opened = {*table.bare_comments, *(row.line for row in table.rows if row.is_comment)} - {*table.closings}
    return {
        end
        for start, end in itertools.pairwise([0, *table.closings])
        if end - 1 in opened and bisect.bisect(lines, start) == bisect.bisect(lines, end)
    }


def label_kind(name: str) -> str | None:
    """Such as "run" for a column that is headed Run ID."""
    return match[1] if (match := _LABEL.fullmatch(plain_name(name))) else None


def _label_columns(
    spare: list[tuple[str, list[str]]], lines: list[int], blocks: list[str], notes: list[str]
) -> Labels:
    kinds = [label_kind(name) for name, _ in spare]
    order = [*_RUNS, *_COUNTERS, None]
    labels: Labels = {}
    ignored = []
    # Our own fronts.csv ends with constraints, whose names a black box does not tell, and which may repeat.
    is_ours = [name for name, _ in spare[:2]] == ["variant", "seed"]
    for kind, (name, cells) in sorted(zip(kinds, spare, strict=True), key=lambda pair: order.index(pair[0])):
        if kind in _RUNS and "" in cells:
            raise InputError(f"line {lines[cells.index('')]} has no {kind}")
        runs = _keys({"": blocks, **labels}, len(lines))
        is_value = is_ours and not kind and _are_unbroken(runs) and all(map(is_number, cells))
        if kind in _RUNS or (not is_value and _divides(name, cells, runs, kind, notes)):
            label = kind or name
            labels[label if label not in labels else f"{name} ({len(labels) + 1})"] = cells
        elif name:
            ignored.append(name)
    if ignored:
        notes.append(f"Columns ignored: {some(list(map(repr, ignored)))}.")
    return labels


def _divides(
    name: str, cells: list[str], runs: list[tuple[str, ...]], counter: str | None, notes: list[str]
) -> bool:
    """Whether a column cuts the `runs` that are known so far into groups of points."""
    if not name or _OF_A_POINT.fullmatch(plain_name(name)):
        return False
    keys = list(zip(runs, cells, strict=True))
    sizes = Counter(keys)
    if len(sizes) in (len(set(runs)), len(keys)):
        return False
    if counter:
        return True
    if "" in cells or 2 * sum(size for size in sizes.values() if size > 1) <= len(keys):
        return False
    # Scattered numbers that repeat are more often a property of the points, such as a count of bolts.
    if all(map(is_number, cells)) and not _are_unbroken(keys):
        notes.append(
            f"Column {name!r} repeats its values; if they tell runs apart, name it run in --columns."
        )
        return False
    notes.append(
        f"Column {name!r} groups the rows, so it was taken for runs; if it is not, name it _ in --columns."
    )
    return True


def _are_unbroken(keys: Sequence[Hashable]) -> bool:
    """Whether equal keys lie together."""
    return sum(1 for _ in itertools.groupby(keys)) == len(set(keys))


def _keys(labels: Labels, rows: int) -> list[tuple[str, ...]]:
    return list(zip(*labels.values(), strict=True)) if labels else [()] * rows
