"""What each row of a table is: the header, a point or text, and which run and problem a point belongs to.

Runs are told apart by labels, by a counter unless it numbers single points, and by any other column that
groups the rows: text that repeats, or numbers that repeat in unbroken stretches. Those that only a line, or
a pandas index that starts again, sets apart are numbered in a column `block`.
"""

import bisect
import itertools
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError, counted, some
from ..problem.evaluation import numbered
from .columns import ColumnNames, Options, OtherColumns, constraint_kind, plain_name
from .moea_framework import empty_entries, snapshot_lines
from .text_table import Row, Table, is_number, read_number

HEADER_WITHIN = 100  # rows
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|median|min|max|std|count):?", re.IGNORECASE)

_MARKS = {".": "decimal point", ",": "decimal comma"}

REPEAT_LABELS = ("run", "repeat", "repetition", "rep", "replicate", "replication", "seed")
SNAPSHOT_LABELS = ("generation", "gen", "iteration", "iter", "nfe", "evaluations")
_RUNS = (
    *("problem", "instance", "experiment", "algorithm", "algo", "alg", "method", "optimizer", "optimiser"),
    *("solver", "variant", "worksheet", *REPEAT_LABELS),
)
# Some tools number runs or snapshots with these, and others, such as Optuna, single points.
_COUNTERS = ("trial", "set", *SNAPSHOT_LABELS)
_LABEL = re.compile(rf"(?:random)?({'|'.join(_RUNS + _COUNTERS)})(?:id|idx|index|name|no\.?|nr|number|#)?")
_POINT_PROPERTY = re.compile(
    r"_|[gh][0-9]*|cv|(constraint|violation|crowding)\w*|rank|(is)?(in)?feasible|(non)?dominated"
    r"|stat(e|us)|notes?|comments?|remarks?"
    r"|cons?[0-9]*|params\w+|(user|system)attrs.*|datetime(start|complete)|duration"
)

Labels = dict[str, list[str]]  # by the label's name, its value in each row

PROBLEM_LABELS = ("problem", "instance")


def find_header(rows: list[Row], names: ColumnNames, separator: str) -> Row | None:
    """Return the early row with the most known names, unless it is a sentence that happens to hold some."""
    header, most = None, (0, 0.0)
    for row, following in itertools.pairwise([*rows[:HEADER_WITHIN], rows[-1]] if rows else []):
        count = sum(map(names.is_name, row.cells))
        is_prose = (separator == " " or row.is_comment) and 2 * count <= width_of(row) != width_of(following)
        if count and not is_prose and not is_point(row) and (count, count / width_of(row)) > most:
            header, most = row, (count, count / width_of(row))
    return header


def split_points_from_text(
    rows: list[Row], header: Row | None, names: ColumnNames
) -> tuple[list[Row], list[Row]]:
    """Separate the points from the text around them. Text between points may be a mistyped one, and stays."""
    numeric = [row for row in rows if not row.is_comment and any(map(names.is_value, row.cells))]
    while len(numeric) > 1 and is_summary(numeric[-1].cells, numeric[-2].cells):
        numeric.pop()
    if header is None:
        width = next((width_of(row) for row in reversed(numeric) if is_point(row, names.is_value)), 0)
        starts = (row for row in numeric if width_of(row) == width or (is_point(row) and width_of(row) > 1))
    else:
        for row in itertools.takewhile(lambda row: row.line < header.line, numeric):
            if is_point(row) and width_of(row) == width_of(header) > 1:
                raise InputError(
                    f"line {row.line} holds a point above the header on line {header.line}; "
                    f"move it, or pass --skip {header.line - 1}"
                )
        starts = (row for row in numeric if row.line > header.line)
    first = next(starts, None)
    span = range(first.line, numeric[-1].line + 1) if first else range(0)
    body: list[Row] = []
    skipped: list[Row] = []
    for row in rows:
        if header is None or row.cells != header.cells:  # files joined end to end repeat their header
            (body if row.line in span and not row.is_comment else skipped).append(row)
    return body, skipped


def is_summary(row: list[str], above: list[str]) -> bool:
    """Whether a row is a spreadsheet's total, and not a point of a variant that is called "mean"."""
    return bool(_SUMMARY.fullmatch(row[0])) and row[0] != above[0]


def is_point(row: Row, is_value: Callable[[str], bool] = is_number) -> bool:
    return 2 * sum(map(is_value, row.cells)) > width_of(row)


def width_of(row: Row) -> int:
    return sum(map(bool, row.cells))


def numbered_header_notes(body: list[Row]) -> list[str]:
    """Refuse or note a first row of 0, 1, .., which may be the header that pandas gives unnamed columns."""
    first = body[0].cells
    start = 0 if first[0] else 1  # an index column
    if len(body) < 2 or first[start:] != [str(number) for number in range(len(first) - start)]:
        return []
    # pandas writes every float with a decimal mark or an exponent.
    if not any(cell.lstrip("-").isdigit() for row in body[1:] for cell in row.cells[start:]):
        settle = f"--skip {body[0].line}" + (" and --columns _,x or _,f" if start else "")
        raise InputError(
            f"line {body[0].line} counts 0, 1, .. as a header of pandas does; "
            f"pass {settle} if it is one, or --skip 0 if it is a point"
        )
    return [f"Line {body[0].line} was read as a point; if it is pandas' header, pass --skip {body[0].line}."]


def find_unknown_header(rows: list[Row], names: ColumnNames, separator: str) -> Row | None:
    """Return a row of text above the first point that names each column, in words we do not know."""
    rows = [row for row in rows if not row.is_comment]
    above = list(itertools.takewhile(lambda row: not any(map(names.is_value, row.cells)), rows))
    if not 0 < len(above) < len(rows):
        return None
    first = rows[len(above)]
    for row in above:
        # Any title is cut at its spaces, so there it takes a column of labels to make a header.
        is_title = separator == " " and not (
            len(row.cells) == len(first.cells) > 2 and any(map(label_kind, row.cells))
        )
        # pandas leaves its index, the first column, without a name.
        pairs = itertools.zip_longest(row.cells[1:], first.cells[1:])
        if (
            width_of(row) > 1
            and not is_title
            and all(name for name, cell in pairs if cell)
            and width_of(first) > 1
        ):
            return row
    return None


def name_unknown_header(header: list[str], cells: list[list[str]], names: ColumnNames) -> list[str]:
    """Name the header's columns of numbers f1, f2, .., or raise an error with a `--columns` that works.

    They are taken in order only where no problem gives the objectives names and an order of its own.
    """
    roles, numeric = [], []
    for index, name in enumerate(header):
        column = [row[index] for row in cells]
        if kind := label_kind(name):
            roles.append(kind)
        elif kind := constraint_kind(name, names):
            roles.append(f"{kind}{index + 1}")
        elif name and not _POINT_PROPERTY.fullmatch(plain_name(name)) and any(map(names.is_value, column)):
            roles.append("_")
            numeric.append(index)
        else:
            roles.append(re.sub(r"\W", "", name) or "_")
    variables, objectives = len(names.variables), len(names.objectives)
    if not variables and len(numeric) == objectives:
        numbers = dict(zip(numeric, numbered("f", objectives), strict=True))
        return [numbers.get(index, name) for index, name in enumerate(header)]
    x, f = list(numbered("x", variables)), list(numbered("f", objectives or len(numeric)))
    fitting = [wanted for wanted in (f, x, x + f) if len(wanted) == len(numeric)] or [f] * (
        len(f) < len(numeric)
    )
    choices = []
    for wanted in fitting:
        given = dict(zip(numeric, wanted, strict=False))
        spelt = "," + ",".join(given.get(index, role) for index, role in enumerate(roles)) + ","
        for letter, whole in (("x", x), ("f", f)):
            spelt = spelt.replace(f",{','.join(whole)},", f",{letter},") if whole else spelt
        choices.append(f"--columns {spelt[1:-1]}")
    advice = (
        f"rename them, or name them in order, with _ for one to ignore, as in {' or '.join(choices)}"
        if choices
        else f"too few of them hold numbers, as {names.sizes()}"
    )
    expected = " or ".join(some(own) for own in (names.variables, names.objectives or ["f1", "..."]) if own)
    raise InputError(f"names the columns {some(list(map(repr, header)))}; expected {expected}: {advice}")


def rectangle(header: Row | None, body: list[Row]) -> tuple[list[str] | None, list[list[str]]]:
    """The header and the rows at one width, without the columns that are empty throughout."""
    rows = body if header is None else [header, *body]
    filled = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})
    for row in rows[1:]:
        if len(row.cells) != len(rows[0].cells) and min(len(row.cells), len(rows[0].cells)) <= filled[-1]:
            expected = f"line {rows[0].line} has {len(rows[0].cells)}"
            raise InputError(f"line {row.line} has {counted(len(row.cells), 'cell')}, but {expected}")
    cells = [[row.cells[index] for index in filled] for row in rows]
    return (cells[0], cells[1:]) if rows[0] is header else (None, cells)


def without_options(cells: list[list[str]], options: Mapping[int, Options]) -> list[list[str]]:
    """The rows with these columns' text left empty: an option such as "1,5" proves no decimal mark."""

    def kept(cell: str, own: Options | None) -> str:
        return cell if own is None or (own.named(cell) is None and is_number(cell)) else ""

    return [[kept(cell, options.get(n)) for n, cell in enumerate(row)] for row in cells] if options else cells


def _marked_cells(lines: list[int], cells: list[list[str]], mark: str) -> Iterator[tuple[int, str]]:
    return ((line, cell) for line, row in zip(lines, cells, strict=True) for cell in row if mark in cell)


def decimal_mark(lines: list[int], cells: list[list[str]], separator: str) -> str:
    """The mark that some cell proves, as 0,5 or 1.25 does and 1,234 does not."""
    commas, points = (next(_marked_cells(lines, cells, mark), None) for mark in ",.")
    if commas is None and (points is None or separator != ";"):
        return "."
    for _, cell in itertools.chain(_marked_cells(lines, cells, ","), _marked_cells(lines, cells, ".")):
        possible = [mark for mark in _MARKS if read_number(cell, mark) is not None]
        if len(possible) == 1:
            return possible[0]
    line, cell = commas or points or (0, "")
    if not is_number(cell):
        return "."
    raise InputError(
        f"line {line}: {cell!r} may be {read_number(cell, '.'):g} or {read_number(cell, ','):g}; "
        "pass --decimal point or --decimal comma"
    )


def read_values(lines: list[int], cells: list[list[str]], header: list[str], mark: str) -> np.ndarray:
    values = np.empty((len(cells), len(header)))
    for index, row in enumerate(cells):
        numbers = [read_number(cell, mark) for cell in row]
        if None in numbers:
            column = numbers.index(None)
            style = f" with a {_MARKS[mark]}; use one mark throughout" if is_number(row[column]) else ""
            raise InputError(
                f"line {lines[index]}, column {header[column]!r}: {row[column][:40]!r} is not a number{style}"
            )
        values[index] = numbers
    return np.where(np.isfinite(values), values, np.nan)


def grouping_notes(lines: list[int], cells: list[list[str]], mark: str) -> list[str]:
    """How the first cell with a thousands mark was read."""
    first = itertools.islice(_marked_cells(lines, cells, "," if mark == "." else "."), 1)
    return [f"Line {line}: {cell!r} was read as {read_number(cell, mark):.15g}." for line, cell in first]


class RunLabels(NamedTuple):
    label_names: tuple[str, ...]
    rows: dict[tuple[str, ...], list[int]]  # of each run, by its labels
    notes: list[str]
    warnings: list[str]


def find_runs(
    table: Table, header: Row | None, body: list[Row], extra: OtherColumns, has_entries: bool
) -> RunLabels:
    """Group the rows of `body` into runs.

    `extra` holds the columns that are neither variables nor objectives. `has_entries` says that a # closes
    each run, also one with no point, as in MOEA Framework's result files.
    """
    lines, notes = [row.line for row in body], list[str]()
    extra = [(name, [unicodedata.normalize("NFC", cell) for cell in cells]) for name, cells in extra]
    starts = _block_starts(table, header, body, notes)
    for name, cells in extra:
        if not name:  # the index of pandas starts again in each of the tables that it joins
            starts |= {
                line for line, cell in zip(lines[1:], cells[1:], strict=True) if cell == cells[0] == "0"
            }
    snapshots = snapshot_lines(table)
    empty = empty_entries(table, sorted([*lines, *snapshots])) if has_entries else set()
    # A snapshot starts at its //NFE= line and not at its first point, since it may have none.
    firsts = {lines[index] for line in snapshots if (index := bisect.bisect(lines, line)) < len(lines)}
    ordered = sorted({*starts, *lines[:1], *snapshots, *empty} - firsts)
    blocks = [str(bisect.bisect(ordered, line)) for line in lines]

    labels = _label_columns(extra, lines, blocks, notes)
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
    warnings = []
    for name, cells in labels.items():
        spellings: dict[str, str] = {}
        for cell in dict.fromkeys(cells):
            if (other := spellings.setdefault(plain_name(cell).rstrip("."), cell)) != cell:
                warnings.append(f"in column {name!r}, {other!r} and {cell!r} were taken for different labels")
                break
    if len(problems := set(labels.get("problem", ()))) > 1:
        notes.append(f"The file names {len(problems):,} problems, and all were scored as --problem.")
    return RunLabels(tuple(names), rows, notes, warnings)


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


def label_kind(name: str) -> str | None:
    """Return the kind of label that a column's name stands for, such as "run" for Run ID, or None."""
    return match[1] if (match := _LABEL.fullmatch(plain_name(name))) else None


def _label_columns(extra: OtherColumns, lines: list[int], blocks: list[str], notes: list[str]) -> Labels:
    kinds = [label_kind(name) for name, _ in extra]
    order = [*_RUNS, *_COUNTERS, None]
    labels: Labels = {}
    ignored = []
    # Our own fronts.csv ends with constraints, whose names a black box does not tell, and which may repeat.
    is_ours = [name for name, _ in extra[:2]] == ["variant", "seed"]
    for kind, (name, cells) in sorted(zip(kinds, extra, strict=True), key=lambda pair: order.index(pair[0])):
        if kind in _RUNS and "" in cells:
            raise InputError(f"line {lines[cells.index('')]} has no {kind}")
        runs = _keys({"": blocks, **labels}, len(lines))
        is_value = is_ours and not kind and _are_contiguous(runs) and all(map(is_number, cells))
        if kind in _RUNS or (not is_value and _splits_runs(name, cells, runs, kind, notes)):
            label = kind or name
            labels[label if label not in labels else f"{name} ({len(labels) + 1})"] = cells
        elif name:
            ignored.append(name)
    if ignored:
        notes.append(f"Columns ignored: {some(list(map(repr, ignored)))}.")
    return labels


def _splits_runs(
    name: str, cells: list[str], runs: list[tuple[str, ...]], counter: str | None, notes: list[str]
) -> bool:
    """Whether a column cuts the `runs` that are known so far into groups of points."""
    if not name or _POINT_PROPERTY.fullmatch(plain_name(name)):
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
    if all(map(is_number, cells)) and not _are_contiguous(keys):
        notes.append(
            f"Column {name!r} repeats its values; if they tell runs apart, name it run in --columns."
        )
        return False
    notes.append(
        f"Column {name!r} groups the rows, so it was taken for runs; if it is not, name it _ in --columns."
    )
    return True


def _are_contiguous(keys: Sequence[Hashable]) -> bool:
    """Whether equal keys lie together."""
    return sum(1 for _ in itertools.groupby(keys)) == len(set(keys))


def _keys(labels: Labels, rows: int) -> list[tuple[str, ...]]:
    return list(zip(*labels.values(), strict=True)) if labels else [()] * rows


class ProblemTables(NamedTuple):
    """A table that holds several problems, which may differ in their columns."""

    table: Table
    header: Row | None
    points: dict[str, list[Row]]  # by the problem's plain name
    others: list[Row]  # the header, comments and text

    def of(self, rows: list[Row], names: ColumnNames) -> Table:
        """The table of one problem's `rows`, without the columns that only other problems fill."""
        others = self.others
        if self.header:
            head = self.header.cells
            filled = {index for row in rows for index, cell in enumerate(row.cells) if cell}
            unused = {index for index, cell in enumerate(head) if index not in filled and names.is_name(cell)}
            if not any(names.is_name(head[index]) for index in filled if index < len(head)):
                unused = {index for index in unused if not names.is_objective(head[index])}  # empty runs

            def narrowed(row: Row) -> Row:
                return row._replace(cells=[cell for i, cell in enumerate(row.cells) if i not in unused])

            rows = [*map(narrowed, rows)]
            others = [narrowed(row) if row.cells == head else row for row in others]
        return self.table._replace(rows=sorted([*others, *rows], key=lambda row: row.line))


def split_by_problem(table: Table, columns: str | None) -> ProblemTables | None:
    """Sort a table's rows by the problem that they name. Return None if no column names one."""
    header, column = None, None
    for row in table.rows[:HEADER_WITHIN]:
        # MOEA Framework's "# Problem = ZDT1" is no header.
        if (found := _problem_column(row.cells)) is not None and len(row.cells) > 1 and "=" not in row.cells:
            header, column = row, found
    if columns is not None:
        given = [name.strip() for name in columns.split(",")]
        column = _problem_column(given)
        if column is not None and {"x", "f"} & set(given[:column]):
            raise InputError("in columns, problem must come before x and f")
    if column is None:
        return None
    points, others = defaultdict(list), []
    for above, row in zip([table.rows[0], *table.rows], table.rows, strict=False):
        is_text = row.is_comment or (sum(map(bool, row.cells)) == 1 and not is_point(row))
        if (
            is_text
            or is_summary(row.cells, above.cells)
            or (header and (row.line < header.line or row.cells == header.cells))
        ):
            others.append(row)
        elif column < len(row.cells) and row.cells[column]:
            points[row.cells[column]].append(row)
        elif any(map(is_number, row.cells)):
            raise InputError(f"line {row.line} has no problem")
        else:
            others.append(row)  # such as a row of units
    by_name: dict[str, list[Row]] = defaultdict(list)
    for name, rows in points.items():
        by_name[plain_name(name)] += rows
    return ProblemTables(table, None if columns else header, dict(by_name), others)


def _problem_column(cells: list[str]) -> int | None:
    kinds = [label_kind(cell) for cell in cells]
    return next((kinds.index(label) for label in PROBLEM_LABELS if label in kinds), None)
