"""Points from a file that any tool or spreadsheet has written. docs/scores.md lists the usual forms.

Beyond those, numbers may be in Fortran's form 1.0D-03, a header may have a unit in brackets, and a
spreadsheet's #N/A marks a failed point. Titles, empty rows, repeated headers, a row of totals, and comments
after #, % or // are not points. A choice's column may hold its options or their indices; options that could
be taken for indices need a header. With a reference point and no problem, the objectives may have any
names, and are taken in the file's order.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, counted, shortened, some
from . import moea_framework
from .array_files import Matrices, read_matrices
from .columns import ColumnNames, OtherColumns, constraint_kind, stated_infeasible, unfinished_trials
from .rows import (
    decimal_mark,
    find_header,
    find_runs,
    find_unknown_header,
    grouping_notes,
    label_kind,
    name_unknown_header,
    numbered_header_notes,
    read_values,
    rectangle,
    split_points_from_text,
    width_of,
    without_options,
)
from .text_table import Row, Table, read_content, read_table
from .workbook import is_workbook, read_workbook

_LONGEST_MESSAGE = 1_000  # letters; a message may quote a value of any length


class FrontFile(NamedTuple):
    """At least one of `x` and `f` is there. A missing or infinite value is NaN."""

    x: np.ndarray | None
    f: np.ndarray | None
    label_names: tuple[str, ...]  # what tells the runs apart, such as "algorithm" and "seed", or "block"
    runs: dict[tuple[str, ...], list[int]]  # the rows of each run, by its labels
    notes: list[str]  # what was skipped or assumed
    infeasible: np.ndarray | None = None  # by the file's own constraints, where it has any
    signs: list[float] | None = None  # -1 for an objective that the file says is maximised
    warnings: tuple[str, ...] = ()

    def only(self, rows: list[int]) -> "FrontFile":
        """Return these rows as a file of one run."""
        x, f, infeasible = (
            None if part is None else part[rows] for part in (self.x, self.f, self.infeasible)
        )
        return FrontFile(x, f, (), {(): list(range(len(rows)))}, [], infeasible)


class ReadOptions(NamedTuple):
    """How to read a file that can be read in two ways. These are the flags of `mocboa score`."""

    columns: str | None = None
    decimal: str | None = None  # "." or ","
    skip: int | None = None
    encoding: str | None = None


def read_front(path: Path, names: ColumnNames, reading: ReadOptions) -> FrontFile:
    with error_prefix(path):
        return front_of(open_front(path, names, reading), path, names, reading)


@contextmanager
def error_prefix(where: Path | str) -> Iterator[None]:
    """Put `where`, such as a file or a key, before the message of any InputError in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(shortened(f"{where}: {error}", _LONGEST_MESSAGE)) from None


def open_front(path: Path, names: ColumnNames, reading: ReadOptions) -> Table | Matrices:
    content = read_content(path)
    if is_workbook(content):
        return read_workbook(content, names.is_name, reading.skip or 0)
    return read_matrices(content) or read_table(
        content, names.is_name, skip=reading.skip or 0, encoding=reading.encoding, decimal=reading.decimal
    )


def jmetal_variables_file(path: Path) -> Path | None:
    """The file in which jMetal keeps the variables of a FUN file."""
    return path.with_name(f"VAR{path.name[3:]}") if re.match(r"FUN(?![A-Za-z])", path.name) else None


def front_of(content: Table | Matrices, path: Path, names: ColumnNames, reading: ReadOptions) -> FrontFile:
    if isinstance(content, Matrices):
        return _of_matrices(content, names, reading.columns)
    var_file, rows = jmetal_variables_file(path), content.rows
    is_bare = rows and not (
        find_header(rows, names, content.separator) or moea_framework.read_header(content)
    )
    if reading.columns or not (var_file and is_bare and len(names.objectives) in (0, width_of(rows[-1]))):
        return _of_table(content, names, reading)
    front = _of_table(content, names, reading._replace(columns="f"))
    if not (var_file.is_file() and names.variables):
        return front
    with error_prefix(f"its variables in {var_file.name}, which --columns f leaves out"):
        reading = reading._replace(columns="x")
        x = front_of(open_front(var_file, names, reading), var_file, names, reading).x
        assert x is not None and front.f is not None
        if len(x) != len(front.f):
            raise InputError(f"it has {counted(len(x), 'point')}, and {path.name} has {len(front.f)}")
    return front._replace(x=x, notes=[*front.notes, "The variables were read from jMetal's VAR file."])


def _of_matrices(matrices: Matrices, names: ColumnNames, columns: str | None) -> FrontFile:
    runs, points = next(iter(matrices.by_role.values())).shape[:2]
    flat = {role: stack.reshape(runs * points, stack.shape[2]) for role, stack in matrices.by_role.items()}
    if not runs * points:
        return FrontFile(None, np.empty((0, len(names.objectives))), (), {(): []}, [])
    excesses = [flat.pop("g")] if "g" in flat else []
    excesses += [np.abs(flat.pop("h")) - names.tolerance] if "h" in flat else []
    if not names.variables and "f" in flat:
        flat.pop("x", None)
    values = np.hstack(list(flat.values()))
    header = [f"{role}{n + 1}" for role, part in flat.items() for n in range(part.shape[1])]
    if "" in flat:
        header = names.expand(columns, len(header)) if columns else names.by_count(len(header))
    found = names.locate(header)
    values = np.where(np.isfinite(values), values, np.nan)
    extra = [(header[i], [f"{value:.15g}" for value in values[:, i]]) for i in found.extra]
    labels = {kind: cells for name, cells in extra if (kind := label_kind(name))}
    if matrices.is_stack:
        labels = {"block": [str(row // points + 1) for row in range(len(values))]} | labels
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, is_padding in enumerate(np.isnan(values).all(axis=1)):
        rows.setdefault(tuple(cells[row] for cells in labels.values()), []).extend(
            [] if is_padding else [row]
        )
    x, f = (values[:, indices] if indices else None for indices in (found.x, found.f))
    if x is not None:
        for number, options in names.options.items():
            x[:, number] = options.indices([repr(value) for value in x[:, number].tolist()], ".", False)
    stated, _ = stated_infeasible(extra, list(range(1, len(values) + 1)), ".", names)
    if excesses:
        stated = np.any(~(np.hstack(excesses) <= 0), axis=1).reshape(-1)
    notes = [f"The matrix's columns were taken as {some(header)}."] if "" in flat and not columns else []
    return FrontFile(x, f, tuple(labels), rows, notes, stated)


def _of_table(table: Table, names: ColumnNames, reading: ReadOptions) -> FrontFile:
    rows, separator, notes, columns = table.rows, table.separator, list(table.notes), reading.columns
    header = find_header(rows, names, separator)
    moea = None if header else moea_framework.read_header(table)
    unknown = None if header or moea else find_unknown_header(rows, names, separator)
    header = header or unknown
    if moea and not columns:
        width = next((len(row.cells) for row in rows if not row.is_comment), moea.objectives)
        header = Row(0, moea.columns(width), is_comment=True)
    body, skipped = split_points_from_text(rows, header, names)
    if header is None:
        if not body:
            raise InputError("it has no row of numbers, and no header such as x1,x2 or f1,f2")
        if reading.skip is None:
            notes += numbered_header_notes(body)
    given, cells = rectangle(None if columns and body else header, body)
    with _naming_columns(columns, (header or body[0]).line or rows[0].line):
        if columns is not None:
            header_cells = names.expand(columns, len(given or cells[0]))
        elif unknown and given:
            header_cells = name_unknown_header(given, cells, names)
        else:
            header_cells = given or names.by_count(len(cells[0]))
        found = names.locate(header_cells)
    if given and not columns and (unknown or names.unnamed_metrics(given)):
        notes.append(f"The objectives were taken in this order: {some([given[i] for i in found.f])}.")

    lines = [row.line for row in body]
    wanted = [[row[index] for index in found.x + found.f] for row in cells]
    options = names.options if found.x else {}
    numeric = without_options(wanted, options)
    mark = reading.decimal or decimal_mark(lines, numeric, separator)
    values = read_values(lines, numeric, [(given or header_cells)[i] for i in found.x + found.f], mark)
    for number, own in options.items():
        values[:, number] = own.indices([row[number] for row in wanted], mark, bool(header and not moea))
    extra = [(header_cells[index], [row[index] for row in cells]) for index in found.extra]
    values[unfinished_trials(extra, len(lines))] = np.nan

    infeasible, signs = None, None
    if moea and not columns:
        if not found.x:
            infeasible, signs = _stated_by_moea_framework(moea, extra, lines, names, notes)
        extra, skipped = [], [row for row in skipped if not row.is_comment]
        if lines and lines[-1] > max(table.closings, default=0):
            notes.append("No # closes the last run, so it may be incomplete.")
    elif not found.x:
        infeasible, used = stated_infeasible(extra, lines, mark, names)
        extra = [column for column in extra if column[0] not in used]
        if used:
            notes.append(f"Feasibility was read from {some(used)}: a value above 0 or false is infeasible.")
        if equalities := [name for name in used if constraint_kind(name, names) == "h"]:
            notes.append(f"As equalities, {some(equalities)} may be off by {names.tolerance:g} either way.")
    others = [column for column in extra if not constraint_kind(column[0], names)]
    runs = find_runs(table, header, body, others, has_entries=moea is not None)
    notes += grouping_notes(lines, numeric, mark)
    if skipped:
        notes.append(f"Lines skipped as text: {some([str(row.line) for row in skipped])}.")
    notes += runs.notes
    if header is None and columns is None:
        notes.append(f"With no header, the columns were taken as {some(header_cells)}.")
    x, f = (part if part.shape[1] else None for part in np.hsplit(values, [len(found.x)]))
    return FrontFile(x, f, runs.label_names, runs.rows, notes, infeasible, signs, tuple(runs.warnings))


@contextmanager
def _naming_columns(columns: str | None, line: int) -> Iterator[None]:
    """Say in an error of the block where the names came from: `--columns`, or the header on `line`."""
    try:
        yield
    except InputError as error:
        if str(error).startswith("--columns"):
            raise
        hint = "" if "--columns" in str(error) or columns else "; --columns names them in its place"
        raise InputError(f"{'--columns' if columns else f'line {line}'} {error}{hint}") from None


def _stated_by_moea_framework(
    header: moea_framework.ResultHeader,
    extra: OtherColumns,
    lines: list[int],
    names: ColumnNames,
    notes: list[str],
) -> tuple[np.ndarray | None, list[float] | None]:
    """Return the infeasible rows and the objectives' signs, as a result file states them."""
    signs = header.signs()
    if signs and names.signs and names.signs(len(signs)).tolist() != signs:
        raise InputError("its header and the problem differ in which objectives they maximise")
    if not (constraints := {name: cells for name, cells in extra if name != "_"}):
        return None, signs
    rows = [list(row) for row in zip(*constraints.values(), strict=True)]
    notes.append("Feasibility was read from the constraints, as the header defines them.")
    return header.infeasible(read_values(lines, rows, list(constraints), ".")), signs
