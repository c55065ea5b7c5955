"""Reading what a user gives as `earlier=` or to `tell`: results, checkpoints, tables, CSV files and pairs."""

import csv
import hashlib
import io
import itertools
import json
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.arguments import checked_points
from ..core.plan import Plan
from ..errors import InputError, some
from ..files import read_limited, spreadsheet_text
from ..problem.black_box.problem import BlackBoxProblem
from ..problem.black_box.values import Tables, as_tables
from ..problem.evaluation import Evaluation, Names, Sizes, numbered
from ..problem.kinds import Kinds
from ..problem.space import Space
from ..problem.variables import Choice
from ..results.log import Log, keys_of
from ..results.result import Result, load
from ..results.storage import read_arrays
from ..runtime.checkpoint import FORMAT, FORMAT_VERSION, SETTINGS
from .log import TrialLog

_MAX_CSV_BYTES = 2**28
_NEAR = 0.01  # of a variable's range: how far a told point may have been rounded
_FORMS = "a Result, a checkpoint's folder, a table, a CSV file, a pair (points, values), or a list of these"


class Source(NamedTuple):
    """Points with their values."""

    x: np.ndarray
    tables: Tables
    doubt: str = ""  # why the values cannot be taken for the present function's


class UserTable:
    """Named columns, of which only the variables are known until the function has shown what it returns."""

    def __init__(self, columns: Mapping[str, Sequence[Any]], problem: Space, name: str) -> None:
        self._columns, self._problem, self._name = dict(columns), problem, name
        if len({len(column) for column in columns.values()}) > 1:
            raise InputError(f"{name} has columns of unequal length")
        declared = problem.declared
        is_whole = declared and set(declared.variables) <= set(columns)  # a vector may stand in one cell
        names = list(declared.variables) if declared and is_whole else problem.variable_names
        self._taken = {self._column(one, "variable") for one in names}
        if declared:
            kinds = declared.variables.values() if is_whole else declared.by_column()
            cells = [
                self._cells(one, isinstance(kind, Choice) and kind)
                for one, kind in zip(names, kinds, strict=True)
            ]
            points: Any = [dict(zip(names, row, strict=True)) for row in zip(*cells, strict=True)]
        else:
            points = np.column_stack([self._numbers(self._column(one, "variable")) for one in names])
        if not len(points):
            raise InputError(f"{name} holds no points")
        self.x = checked_points(name, points, problem, is_bounded=False)

    def guessed_form(self) -> tuple[Sizes, Names]:
        """The objectives by `objective_names`, and f1.., g1.. and h1.. by those names."""
        f, g, h = (sum(bool(re.fullmatch(rf"{letter}\d+", one)) for one in self._columns) for letter in "fgh")
        if not (objectives := len(self._problem.given_objective_names) or f):
            raise InputError(
                f"{self._name} has the columns {some(list(self._columns))}; give the space "
                "objective_names, to say which are objectives"
            )
        return Sizes(objectives, g, h), Names()

    def tables(self, sizes: Sizes, names: Names) -> Tables:
        """The values in this form. All other columns are outputs."""
        objectives = self._problem.given_objective_names or names.f or numbered("f", sizes.objectives)
        kinds = ("objective", "constraint", "constraint")
        groups = [
            [self._column(one, kind) for one in group]
            for group, kind in zip((objectives, *names.of_constraints(sizes)), kinds, strict=True)
        ]
        parts = [
            np.array([self._numbers(one) for one in group]).reshape(-1, len(self.x)).T for group in groups
        ]
        others = [
            one
            for one in self._columns
            if one not in {*self._taken, *itertools.chain(*groups), "seconds", "error"}
        ]
        outputs: list[dict[str, Any]] = [{} for _ in self.x]
        for column in others:
            name, is_entry = re.subn(r"\[\d+\]$", "", column.removesuffix(" (output)"))
            if is_entry and name in others:  # both stay, each under its own name
                name, is_entry = column, False
            for row, cell in zip(outputs, map(_parsed, self._columns[column]), strict=True):
                cell = cell if isinstance(cell, str | int | float | None) else str(cell)
                row[name] = [*row.get(name, []), cell] if is_entry else cell
        return Tables.of(parts, names, outputs)

    def _column(self, name: str, kind: str) -> str:
        """A table of ours marks a name that two columns share with its kind."""
        for column in (f"{name} ({kind})", name, spreadsheet_text(name)):
            if column in self._columns:
                return column
        raise InputError(
            f"{self._name} has no column for the {kind} {name!r}; it has {some(list(self._columns))}"
        )

    def _cells(self, name: str, choice: Any) -> list[Any]:
        cells = self._columns[self._column(name, "variable")]
        texts = {spreadsheet_text(one) for one in choice.labels if isinstance(one, str)} if choice else ()
        return [cell if isinstance(cell, str) and cell in texts else _parsed(cell) for cell in cells]

    def _numbers(self, column: str) -> np.ndarray:
        cells = [_parsed(cell) for cell in self._columns[column]]
        for row, cell in enumerate(cells):
            if not isinstance(cell, int | float | None):
                raise InputError(
                    f"{self._name} has {cell!r:.40} in row {row} of {column!r}; expected a number"
                )
        return np.array(cells, float)


def _parsed(cell: Any) -> Any:
    """A number for text that is one, and None for an empty cell."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if not isinstance(cell, str):
        return None if type(cell).__name__ == "NAType" else cell
    try:
        return float(cell)
    except ValueError:
        return {"": None, "true": True, "false": False}.get(cell.strip().lower(), cell)


def read_earlier(given: Any, plan: Plan, own_folder: Path | None) -> list[Source | UserTable]:
    problem = plan.problem
    if isinstance(given, str | os.PathLike):
        return [_read_path(Path(given), plan, own_folder)]
    if isinstance(given, Result):
        return [_of_result(given, plan)]
    if _is_table(given):
        return [UserTable(_columns_of(given), problem, "earlier")]
    if isinstance(given, tuple | list) and not isinstance(given, Evaluation):
        if _is_pair(given, problem):
            x = checked_points("earlier", given[0], problem, is_bounded=False)
            if not len(x):
                raise InputError("earlier holds no points")
            return [Source(x, as_tables(given[1], "earlier has", len(x), problem.given_objective_names))]
        return [one for entry in given for one in read_earlier(entry, plan, own_folder)]
    raise InputError(f"earlier takes {_FORMS}; got a {type(given).__name__}")


def _is_table(given: Any) -> bool:
    return isinstance(given, Mapping) or (hasattr(given, "iloc") and given.ndim == 2)


def _columns_of(table: Any) -> dict[str, list[Any]]:
    if not all(np.iterable(table[name]) for name in table):
        raise InputError("a table needs a column of values under each name")
    return {str(name): list(table[name]) for name in table}


def has_points(given: Any, problem: Space) -> bool:
    """Whether this is a table with a column for each variable."""
    names = [problem.variable_names, *([problem.declared.variables] if problem.declared else [])]
    return _is_table(given) and any(set(one) <= set(given.keys()) for one in names)


def _is_pair(given: Sequence[Any], problem: Space) -> bool:
    """Whether this is (points, values). A list of two may also be two sources."""
    if len(given) != 2:
        return False
    first, second = given
    if isinstance(first, Result | str | os.PathLike) or isinstance(second, Result | str | os.PathLike):
        return False
    if isinstance(first, tuple) and len(first) == 2 and _has_rows(first[0]):  # it is itself a pair
        return False
    is_table_then_source = has_points(first, problem) and (
        has_points(second, problem) or type(second) is tuple
    )
    return isinstance(given, tuple) or not is_table_then_source


def _has_rows(given: Any) -> bool:
    is_nested = isinstance(given, list | tuple) and any(map(np.iterable, given))
    return is_nested or getattr(given, "ndim", 0) == 2


def _read_path(path: Path, plan: Plan, own_folder: Path | None) -> Source | UserTable:
    if path.is_file() and path.suffix.lower() != ".npz":
        return UserTable(_read_csv(path), plan.problem, f"earlier {path}")
    if path.is_file() or (path / "result.npz").is_file():
        return _of_result(load(path if path.is_file() else path / "result.npz"), plan)
    folder = path if (path / SETTINGS).exists() else path / "checkpoint"  # of `mocboa run --out`
    if not (folder / SETTINGS).exists():
        raise InputError(f"earlier {path} is no file, and no folder with a checkpoint or a result")
    if own_folder and own_folder.exists() and folder.samefile(own_folder):
        raise InputError(
            f"{path} is both earlier and the checkpoint; give the new search a folder of its own"
        )
    header, _ = read_arrays(folder / SETTINGS, FORMAT, FORMAT_VERSION)
    log = TrialLog.read(folder, len(header["problem"]["lower"]))
    if log.sizes is None:
        raise InputError(f"earlier {path} has no log with values; give (points, values) instead")
    made_for = header["problem"] | {name: header[name] for name in ("function",) if name in header}
    return _of_log(log.as_stored(), made_for | {"fingerprint": header["fingerprint"]["stepwise"]}, plan)


def _read_csv(path: Path) -> dict[str, list[str]]:
    try:
        content = read_limited(path, _MAX_CSV_BYTES, "give a table instead")
    except InputError as error:
        raise InputError(f"earlier {path}: {error}") from None
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")  # as a spreadsheet on Windows saves it
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    try:
        rows = [row for row in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter) if any(row)]
    except csv.Error as error:
        raise InputError(f"earlier {path} is no CSV file: {error}") from None
    header = [name.strip() for name in rows[0]] if rows else []
    for number, row in enumerate(rows):
        if len(row) != len(header):
            raise InputError(
                f"earlier {path} has {len(row)} cells in row {number}, and {len(header)} in its header"
            )
    if len({name for name in header if name}) < sum(map(bool, header)):
        raise InputError(f"earlier {path} names a column twice: {some(header)}")

    def with_a_point(cell: str) -> str:  # semicolons go with decimal commas
        return (
            cell.replace(",", ".")
            if delimiter == ";" and re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", cell)
            else cell
        )

    return {name: [with_a_point(row[n]) for row in rows[1:]] for n, name in enumerate(header) if name}


def _of_result(result: Result, plan: Plan) -> Source:
    if result.log is None:
        raise InputError("earlier is a result with no log of evaluations; give (points, values) instead")
    source = _of_log(result.log, result.info["problem"], plan)
    theirs, ours = (one.declared.nameless_options if one.declared else [] for one in (result, plan.problem))
    if list(map(id, theirs)) != list(map(id, ours)):
        raise InputError("earlier may mean other options, as some have no name; give (points, values)")
    return source


def _of_log(log: Log, made_for: dict[str, Any], plan: Plan) -> Source:
    problem = plan.problem
    if _meaning(made_for) != _meaning(problem.describe()):
        raise InputError(f"earlier is a result with other variables or options than {problem.name} has")
    parts = np.split(np.array(log.values), np.cumsum(log.sizes)[:2], axis=1)
    tables = Tables.of(parts, log.names, [log.outputs.get(row, {}) for row in range(len(log.x))])
    if (is_same := _is_same_function(made_for, plan)) and isinstance(problem, BlackBoxProblem):
        problem.function_fingerprint().warn_of_outside("earlier", problem.name)
    doubt = "" if is_same else f"come from another function than {problem.name} now is, or from other data"
    return Source(checked_points("earlier", log.x, problem, is_bounded=False), tables, doubt)


def _meaning(described: dict[str, Any]) -> Any:
    """What a point's numbers stand for. The bounds may differ."""
    options = {one["name"]: one["options"] for one in described.get("variables", ()) if "options" in one}
    return described["variable_names"], options


def _is_same_function(made_for: dict[str, Any], plan: Plan) -> bool:
    """Whether stored values are the present function's. A `Space` has none, so the user's word counts."""
    if (function := plan.function_digest()) is None or "function" in made_for:
        return function is None or made_for["function"] in (None, function)
    # Format 2 has one fingerprint, of the function and its box together.
    keys = ("name", "lower", "upper", "integer", "maximize", "tolerance", "variable_names", "objective_names")
    box = {key: made_for[key] for key in (*keys, "variables") if key in made_for}
    problem = plan.problem
    for one in (box, box | {"objective_names": None}):  # a result names the objectives that had no names
        of_a_space = hashlib.sha256(json.dumps(one).encode()).hexdigest()
        own = problem.fingerprint(one) if isinstance(problem, BlackBoxProblem) else problem.fingerprint()
        if made_for["fingerprint"] in (of_a_space, own):
            return True
    return False


def told_tables(values: Any, asked: np.ndarray, problem: Space) -> Tables:
    """What `tell` was given, in the order of the asked points. A table is matched by its points."""
    source, parts = "tell was given", [*values, values.outputs] if isinstance(values, Evaluation) else []
    named = next((one for one in parts if hasattr(one, "iloc") and has_points(one, problem)), None)
    if named is None:
        indices = [np.asarray(one.index) for one in parts if hasattr(one, "iloc")]
        if any(
            index.dtype.kind in "iu" and (np.diff(index) < 0).any() and len(set(index)) == len(asked)
            for index in indices
        ):
            warnings.warn(
                "tell was given a table whose index is out of order, and takes its rows as they stand; "
                "include the variables' columns to have the rows matched by their points",
                stacklevel=4,
            )
        return as_tables(values, source, len(asked), problem.given_objective_names)
    table = UserTable(_columns_of(named), problem, "the table that tell was given")
    order = _matched(table.x, asked, problem)
    if named is values.f and not any(len(one) for one in parts[1:] if hasattr(one, "__len__")):
        return table.tables(*table.guessed_form()).take(order)

    def aligned(part: Any, letter: str) -> Any:
        if isinstance(part, Mapping):
            return {name: aligned(column, letter) for name, column in part.items()}
        if part is named and letter == "f":
            return table.tables(table.guessed_form()[0]._replace(inequalities=0, equalities=0), Names()).f[
                order
            ]
        if part is named:
            return named.drop(columns=[one for one in problem.variable_names if one in named]).iloc[order]
        if hasattr(part, "iloc") and part.index.equals(named.index):
            return part.iloc[order]
        if np.size(() if part is None else part) and (order != np.arange(len(order))).any():
            raise InputError(
                f"{source} a table whose rows are in another order than the points, and {letter} apart "
                f"from it; take {letter} from the columns of that table"
            )
        return part

    ordered = Evaluation(*map(aligned, parts, ("f", "g", "h", "outputs")))
    return as_tables(ordered, source, len(asked), problem.given_objective_names)


def _matched(told: np.ndarray, asked: np.ndarray, problem: Space) -> np.ndarray:
    """For each asked point, the row of `told` that is that point, perhaps rounded."""
    from scipy.spatial import KDTree

    if len(told) != len(asked):
        raise InputError(
            f"tell was given {len(told):,} rows; expected one row for each of {len(asked):,} points"
        )
    kinds = Kinds.of(problem)
    width = np.where(problem.is_integer, 0.5, kinds.encode(problem.upper) - kinds.encode(problem.lower))
    told = np.where(kinds.is_log(told.shape[1]), np.maximum(told, np.finfo(float).tiny), told)
    told, asked = (kinds.encode(x) / np.where(width > 0, width, 1) for x in (told, asked))
    distances, nearest = KDTree(asked).query(told, p=np.inf)
    if distances.max() > _NEAR:
        raise InputError(
            f"row {distances.argmax()} of the table that tell was given is none of the asked points"
        )
    rows: dict[bytes, list[int]] = {}
    for row, key in enumerate(keys_of(asked[nearest])):
        rows.setdefault(key, []).append(row)
    try:
        return np.array([rows[key].pop(0) for key in keys_of(asked)])
    except (KeyError, IndexError):
        if np.abs(told - asked).max() <= 2 * distances.max():  # in order, and some are too near to tell apart
            return np.arange(len(asked))
        raise InputError(
            "the rows of the table that tell was given do not match the asked points one to one; give the "
            "variables with all their digits"
        ) from None
