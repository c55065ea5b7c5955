"""Points from a file that any tool or spreadsheet has written. docs/scores.md lists the forms."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, shortened, some
from .array_files import Matrices, read_matrices
from .columns import ColumnNames, Columns, constraint_kind, stated_infeasible, unfinished_trials
from .rows import (
    decimal_mark,
    find_header,
    find_runs,
    grouping_notes,
    label_kind,
    numbered_header_notes,
    read_values,
    rectangle,
    refuse_unknown_header,
    split_points_from_text,
    width_of,
    without_options,
)
from .text_table import Table, read_content, read_table

_LONGEST_MESSAGE = 1_000  # letters; a message may quote a value of any length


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


class ReadOptions(NamedTuple):
    """What settles a doubt about a file: the flags of `mocboa score`."""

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
    is_bare = rows and not find_header(rows, names, content.separator)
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
            raise InputError(f"it has {len(x)} points, and {path.name} has {len(front.f)}")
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
    body, skipped = split_points_from_text(rows, header, names)
    if header is None:
        if not body:
            raise InputError("it has no row of numbers, and no header such as x1,x2 or f1,f2")
        if reading.skip is None:
            notes += numbered_header_notes(body)
        if columns is None and separator != " ":
            refuse_unknown_header(skipped, body[0], names)
    header_cells, cells = rectangle(None if columns and body else header, body)
    header_cells, found = _name_columns((header or body[0]).line, header_cells, cells, names, columns)
    lines = [row.line for row in body]
    wanted = [[row[index] for index in found.x + found.f] for row in cells]
    options = names.options if found.x else {}
    numeric = without_options(wanted, options)
    mark = reading.decimal or decimal_mark(lines, numeric, separator)
    values = read_values(lines, numeric, [header_cells[index] for index in found.x + found.f], mark)
    for number, own in options.items():
        values[:, number] = own.indices([row[number] for row in wanted], mark, header is not None)
    extra = [(header_cells[index], [row[index] for row in cells]) for index in found.extra]
    values[unfinished_trials(extra, len(lines))] = np.nan
    infeasible, used = (None, []) if found.x else stated_infeasible(extra, lines, mark, names)
    if used:
        notes.append(f"Feasibility was read from {some(used)}: a value above 0, false or none is infeasible.")
        if equalities := [name for name in used if constraint_kind(name, names) == "h"]:
            notes.append(f"As equalities, {some(equalities)} may be off by {names.tolerance:g} either way.")
    others = [column for column in extra if column[0] not in used and not constraint_kind(column[0], names)]
    runs = find_runs(table, header, body, others)
    notes += grouping_notes(lines, numeric, mark)
    if skipped:
        notes.append(f"Lines skipped as text: {some([str(row.line) for row in skipped])}.")
    notes += runs.notes
    if header is None and columns is None:
        notes.append(f"With no header, the columns were taken as {some(header_cells)}.")
    x, f = np.hsplit(values, [len(found.x)])
    return FrontFile(
        x if found.x else None, f if found.f else None, runs.label_names, runs.rows, notes, infeasible
    )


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
