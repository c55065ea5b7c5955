"""Points from a file that any tool or spreadsheet has written. docs/scores.md lists the forms."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .array_files import Matrices, read_matrices
from .front_columns import ColumnNames, Columns
from .front_runs import find_runs, label_kind, some
from .stated_feasibility import stated_infeasible, unfinished_trials
from .text_numbers import is_number, read_number
from .text_table import Row, Table, read_content, read_table

HEADER_WITHIN = 100  # rows
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|median|min|max|std|count):?", re.IGNORECASE)
_MARKS = {".": "decimal point", ",": "decimal comma"}


class FrontFile(NamedTuple):
    """At least one of `x` and `f` is there. A missing or infinite value is NaN."""

    x: np.ndarray | None
    f: np.ndarray | None
    label_names: tuple[str, ...]  # what tells the runs apart, such as "algorithm" and "seed", or "block"
    runs: dict[tuple[str, ...], list[int]]  # the rows of each run, by its labels
    notes: list[str]  # what was skipped or assumed
    infeasible: np.ndarray | None = None  # by the file's own constraints, where it has any

    def only(self, rows: list[int]) -> "FrontFile":
        """These rows, as one run."""
        x, f, infeasible = (
            None if part is None else part[rows] for part in (self.x, self.f, self.infeasible)
        )
        return FrontFile(x, f, (), {(): list(range(len(rows)))}, [], infeasible)


class Reading(NamedTuple):
    """What settles a doubt about a file: the flags of `mocboa score`."""

    columns: str | None = None
    decimal: str | None = None  # "." or ","
    skip: int | None = None
    encoding: str | None = None


def read_front(
    path: Path, variable_names: Sequence[str], objective_names: Sequence[str], **flags: Any
) -> FrontFile:
    """Read a problem's points. The keywords are those of `Reading`."""
    names, reading = ColumnNames(variable_names, objective_names), Reading(**flags)
    with naming_file(path):
        return front_of(open_front(path, names, reading), path, names, reading)


@contextmanager
def naming_file(path: Path | str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def open_front(path: Path, names: ColumnNames, reading: Reading) -> Table | Matrices:
    content = read_content(path)
    return read_matrices(content) or read_table(
        content, names.is_name, skip=reading.skip or 0, encoding=reading.encoding, decimal=reading.decimal
    )


def twin_of(path: Path) -> Path | None:
    """The file in which jMetal keeps the variables of a FUN file."""
    return path.with_name(f"VAR{path.name[3:]}") if re.match(r"FUN(?![A-Za-z])", path.name) else None


def front_of(content: Table | Matrices, path: Path, names: ColumnNames, reading: Reading) -> FrontFile:
    if isinstance(content, Matrices):
        return _of_matrices(content, names, reading.columns)
    twin, rows = twin_of(path), content.rows
    is_bare = rows and not _find_header(rows, names, content.separator)
    if reading.columns or not (twin and is_bare and len(names.objectives) in (0, _width(rows[-1]))):
        return _of_table(content, names, reading)
    front = _of_table(content, names, reading._replace(columns="f"))
    if not (twin.is_file() and names.variables):
        return front
    with naming_file(f"its variables in {twin.name}, which --columns f leaves out"):
        reading = reading._replace(columns="x")
        x = front_of(open_front(twin, names, reading), twin, names, reading).x
        assert x is not None and front.f is not None
        if len(x) != len(front.f):
            raise InputError(f"it has {len(x)} points, and {path.name} has {len(front.f)}")
    return front._replace(x=x, notes=[*front.notes, "The variables were read from jMetal's VAR file."])


def _of_matrices(matrices: Matrices, names: ColumnNames, columns: str | None) -> FrontFile:
    runs, points = next(iter(matrices.by_role.values())).shape[:2]
    flat = {role: stack.reshape(runs * points, stack.shape[2]) for role, stack in matrices.by_role.items()}
    if not runs * points:
        return FrontFile(None, np.empty((0, len(names.objectives))), (), {(): []}, [])
    g = flat.pop("g", None)
    if not names.variables and "f" in flat:
        flat.pop("x", None)
    values = np.hstack(list(flat.values()))
    header = [f"{role}{n + 1}" for role, part in flat.items() for n in range(part.shape[1])]
    if "" in flat:
        header = names.expand(columns, len(header)) if columns else names.by_count(len(header))
    found = names.locate(header)
    values = np.where(np.isfinite(values), values, np.nan)
    spare = [(header[i], [f"{value:.15g}" for value in values[:, i]]) for i in found.spare]
    labels = {kind: cells for name, cells in spare if (kind := label_kind(name))}
    if matrices.is_stack:
        labels = {"block": [str(row // points + 1) for row in range(len(values))]} | labels
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, is_padding in enumerate(np.isnan(values).all(axis=1)):
        rows.setdefault(tuple(cells[row] for cells in labels.values()), []).extend(
            [] if is_padding else [row]
        )
    x, f = (values[:, indices] if indices else None for indices in (found.x, found.f))
    stated, _ = stated_infeasible(spare, list(range(1, len(values) + 1)), ".")
    notes = [f"The matrix's columns were taken as {some(header)}."] if "" in flat and not columns else []
    return FrontFile(
        x, f, tuple(labels), rows, notes, stated if g is None else np.any(~(g <= 0), axis=1).reshape(-1)
    )


def _of_table(table: Table, names: ColumnNames, reading: Reading) -> FrontFile:
    rows, separator, notes, columns = table.rows, table.separator, list(table.notes), reading.columns
    header = _find_header(rows, names, separator)
    body, skipped = _divide(rows, header)
    if header is None:
        if not body:
            raise InputError("it has no row of numbers, and no header such as x1,x2 or f1,f2")
        if reading.skip is None:
            notes += _numbered_header_notes(body)
        if columns is None and separator != " ":
            _refuse_unknown_header(skipped, body[0], names)
    header_cells, cells = _rectangle(None if columns and body else header, body)
    header_cells, found = _name_columns((header or body[0]).line, header_cells, cells, names, columns)
    lines = [row.line for row in body]
    wanted = [[row[index] for index in found.x + found.f] for row in cells]
    mark = reading.decimal or _decimal_mark(lines, wanted, separator)
    values = _values(lines, wanted, [header_cells[index] for index in found.x + found.f], mark)
    spare = [(header_cells[index], [row[index] for row in cells]) for index in found.spare]
    values[unfinished_trials(spare, len(lines))] = np.nan
    infeasible, used = (None, []) if found.x else stated_infeasible(spare, lines, mark)
    if used:
        notes.append(f"Feasibility was read from {some(used)}: a value above 0, false or none is infeasible.")
    runs = find_runs(table, header, body, [column for column in spare if column[0] not in used])
    for line, cell in itertools.islice(_marked_cells(lines, wanted, "," if mark == "." else "."), 1):
        notes.append(f"Line {line}: {cell!r} was read as {read_number(cell, mark):.15g}.")
    if skipped:
        notes.append(f"Lines skipped as text: {some([str(row.line) for row in skipped])}.")
    notes += runs.notes
    if header is None and columns is None:
        notes.append(f"With no header, the columns were taken as {some(header_cells)}.")
    x, f = np.hsplit(values, [len(found.x)])
    return FrontFile(
        x if found.x else None, f if found.f else None, runs.label_names, runs.rows, notes, infeasible
    )


def _find_header(rows: list[Row], names: ColumnNames, separator: str) -> Row | None:
    """The early row with the most names, unless it is a sentence that happens to hold some."""
    header, most = None, (0, 0.0)
    for row, following in itertools.pairwise([*rows[:HEADER_WITHIN], rows[-1]] if rows else []):
        count = sum(map(names.is_name, row.cells))
        is_prose = (separator == " " or row.is_comment) and 2 * count <= _width(row) != _width(following)
        if count and not is_prose and not is_point(row) and (count, count / _width(row)) > most:
            header, most = row, (count, count / _width(row))
    return header


def _divide(rows: list[Row], header: Row | None) -> tuple[list[Row], list[Row]]:
    """The rows of points, and the text around them. A mistyped point must not pass for text."""
    numeric = [row for row in rows if not row.is_comment and any(map(is_number, row.cells))]
    while len(numeric) > 1 and is_summary(numeric[-1], numeric[-2]):
        numeric.pop()
    if header is None:
        width = next((_width(row) for row in reversed(numeric) if is_point(row)), 0)
        starts = (row for row in numeric if _width(row) == width or (is_point(row) and _width(row) > 1))
    else:
        for row in itertools.takewhile(lambda row: row.line < header.line, numeric):
            if is_point(row) and _width(row) == _width(header) > 1:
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


def is_summary(row: Row, above: Row) -> bool:
    """Whether a row is a spreadsheet's total, and not a point of a variant that is called "mean"."""
    return bool(_SUMMARY.fullmatch(row.cells[0])) and row.cells[0] != above.cells[0]


def is_point(row: Row) -> bool:
    return 2 * sum(map(is_number, row.cells)) > _width(row)


def _width(row: Row) -> int:
    return sum(map(bool, row.cells))


def _numbered_header_notes(body: list[Row]) -> list[str]:
    """pandas heads unnamed columns 0, 1, .., and writes every float with a mark or an exponent."""
    first = body[0].cells
    start = 0 if first[0] else 1  # an index column
    if len(body) < 2 or first[start:] != [str(number) for number in range(len(first) - start)]:
        return []
    if not any(cell.lstrip("-").isdigit() for row in body[1:] for cell in row.cells[start:]):
        settle = f"--skip {body[0].line}" + (" and --columns _,x or _,f" if start else "")
        raise InputError(
            f"line {body[0].line} counts 0, 1, .. as a header of pandas does; "
            f"pass {settle} if it is one, or --skip 0 if it is a point"
        )
    return [f"Line {body[0].line} was read as a point; if it is pandas' header, pass --skip {body[0].line}."]


def _refuse_unknown_header(skipped: list[Row], first: Row, names: ColumnNames) -> None:
    for row in skipped:
        if row.line < first.line and not row.is_comment and _width(row) == _width(first) > 1:
            raise InputError(
                f"line {row.line} names the columns {some(list(map(repr, row.cells)))}; expected "
                f"{some(names.variables)} or {some(names.objectives or ['f1', '...'])}: "
                "rename them, or take them in order with --columns x or --columns f"
            )


def _rectangle(header: Row | None, body: list[Row]) -> tuple[list[str] | None, list[list[str]]]:
    """The header and the rows at one width, without the columns that are empty throughout."""
    rows = body if header is None else [header, *body]
    filled = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})
    for row in rows[1:]:
        if len(row.cells) != len(rows[0].cells) and min(len(row.cells), len(rows[0].cells)) <= filled[-1]:
            expected = f"line {rows[0].line} has {len(rows[0].cells)}"
            raise InputError(f"line {row.line} has {len(row.cells)} cells, but {expected}")
    cells = [[row.cells[index] for index in filled] for row in rows]
    return (cells[0], cells[1:]) if rows[0] is header else (None, cells)


def _name_columns(
    line: int, header: list[str] | None, cells: list[list[str]], names: ColumnNames, columns: str | None
) -> tuple[list[str], Columns]:
    if columns is not None:
        header = names.expand(columns, len(header or cells[0]))
    try:
        header = header or names.by_count(len(cells[0]))
        return header, names.locate(header)
    except InputError as error:
        hint = "" if "--columns" in str(error) or columns else "; --columns names them in its place"
        raise InputError(f"{'--columns' if columns else f'line {line}'} {error}{hint}") from None


def _marked_cells(lines: list[int], cells: list[list[str]], mark: str) -> Iterator[tuple[int, str]]:
    return ((line, cell) for line, row in zip(lines, cells, strict=True) for cell in row if mark in cell)


def _decimal_mark(lines: list[int], cells: list[list[str]], separator: str) -> str:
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


def _values(lines: list[int], cells: list[list[str]], header: list[str], mark: str) -> np.ndarray:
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
