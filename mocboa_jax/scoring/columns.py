"""What each column of a file holds: a variable, an objective or a constraint."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError, counted
from ..problem.evaluation import numbered
from ..problem.problem import Problem
from ..problem.space import Space
from ..problem.variables import Binary, Choice, Variable
from .text_table import is_number, read_number

_AGREEMENT = 1e-4  # MATLAB's csvwrite keeps five digits

_NUMBERED = re.compile(r"[xf][0-9]+")
_OPTUNA = re.compile(r"values?|(values?|params)[_ ](.+)", re.IGNORECASE)
_OF_A_TRIAL = ("number", "duration", "state")  # Optuna's own columns, whose names a variable may have too
_UNIT = re.compile(r"(?<!\s)\s*(\([^()]*\)|\[[^\[\]]*\])$")

_CONSTRAINT = re.compile(
    r"(g|cons?|constraints?)[0-9]*|cv|(constraint)?violation|systemattrsconstraints(:.*)?"
)
_EQUALITY = re.compile(r"h[0-9]+")
_FEASIBLE = re.compile(r"(is)?feasible")
_TRUTHS = {"true": 0.0, "yes": 0.0, "1": 0.0, "1.0": 0.0, "false": 1.0, "no": 1.0, "0": 1.0, "0.0": 1.0}
_UNFINISHED = {"FAIL", "PRUNED", "RUNNING", "WAITING"}

OtherColumns = list[tuple[str, list[str]]]  # the name and the cells of each other column


class Options:
    """The options of a choice or a bit, as files spell them. A point holds their indices."""

    def __init__(self, name: str, labels: Sequence[object]) -> None:
        self._name, self._labels = name, list(labels)
        texts = ["" if label is None else _plain(str(label)) for label in labels]
        # Spreadsheets write TRUE, and keep an apostrophe before what looks like a formula.
        self._exact = _sole(texts)
        self._loose = _sole([_plain(str(label)).casefold() for label in labels])
        self._numbers = np.array([_number_of(label) for label in labels])
        indices = np.arange(len(labels))
        self._look_like_indices = (np.isin(self._numbers, indices) & (self._numbers != indices)).any()

    @classmethod
    def of(cls, name: str, variable: Variable) -> "Options | None":
        if isinstance(variable, Choice):
            return cls(name, variable.labels)
        return cls(name, [False, True]) if isinstance(variable, Binary) else None

    def named(self, cell: str) -> int | None:
        """The index of the option that is spelt so."""
        text = _plain(cell)
        found = self._exact.get(text, self._exact.get(text.removeprefix("'")))
        return self._loose.get(text.removeprefix("'").casefold()) if found is None else found

    def indices(self, cells: Sequence[str], mark: str, has_header: bool) -> np.ndarray:
        """Read a column whose cells are all options, or else all indices. A missing value is NaN."""
        numbers = {cell: read_number(cell, mark) for cell in dict.fromkeys(cells)}
        options = {cell: self._option(cell, number) for cell, number in numbers.items()}
        unknown = next((cell for cell, index in options.items() if index is None), None)
        # Unless it may be a mistyped option, any number is an index, to be rounded or found out of bounds.
        is_strict = (np.isfinite(self._numbers) & (self._numbers != np.arange(len(self._labels)))).any()
        valid = set(range(len(self._labels)))
        are_indices = not (has_header and self._look_like_indices) and all(
            number is not None and (not is_strict or math.isnan(number) or number in valid)
            for number in numbers.values()
        )
        if unknown is not None and not are_indices:
            raise InputError(
                f"{self._name!r} is {unknown[:40]!r} at some point; expected one of {self._labels!r:.80}"
            )
        as_options, as_indices = (np.array([read[c] for c in cells], float) for read in (options, numbers))
        is_either = unknown is None and are_indices and self._look_like_indices
        if is_either and not np.array_equal(as_options, as_indices, equal_nan=True):
            raise InputError(
                f"the numbers of {self._name!r} may be its options {self._labels!r:.60} or their "
                "indices; save the options in a table with a header"
            )
        return as_options if unknown is None else as_indices

    def _option(self, cell: str, number: float | None) -> float | None:
        if (index := self.named(cell)) is not None or number is None:
            return index
        if not math.isfinite(number):
            return math.nan
        misses = np.nan_to_num(np.abs(self._numbers - number), nan=np.inf)
        nearest = int(misses.argmin())
        return nearest if misses[nearest] <= _AGREEMENT * abs(number) else None


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip())


def _sole(texts: list[str]) -> dict[str, int]:
    """The place of each text that comes once."""
    places: dict[str, list[int]] = {}
    for index, text in enumerate(texts):
        places.setdefault(text, []).append(index)
    return {text: found[0] for text, found in places.items() if len(found) == 1}


def _number_of(label: object) -> float:
    number = float(label) if isinstance(label, bool) else read_number(str(label), ".")
    return number if number is not None and math.isfinite(number) else math.nan


class Columns(NamedTuple):
    """Indices into a row. Either of `x` and `f` may be empty, but not both."""

    x: list[int]
    f: list[int]
    extra: list[int]


class ColumnNames:
    """The names that a problem's columns may go by.

    `objectives` is empty if they are not known, and `variables` if there is no problem to evaluate.
    """

    def __init__(self, variables: Sequence[str], objectives: Sequence[str]) -> None:
        self.variables, self.objectives = list(variables), list(objectives)
        self._known = {plain_name(name) for name in (*variables, *objectives)}
        self.options: dict[int, Options] = {}  # by the variable's number
        self.constraints: dict[str, str] = {}  # "g" or "h", by the plain name
        self.tolerance = 1e-4  # of equalities
        self.signs: Callable[[int], np.ndarray] | None = (
            None  # of this many objectives, if there is a problem
        )

    @classmethod
    def of(cls, problem: Space) -> "ColumnNames":
        """Collect a problem's names. A black box may have none until it has been evaluated."""
        objectives = (
            problem.objective_names if isinstance(problem, Problem) else problem.given_objective_names
        )
        names = cls(problem.variable_names, objectives)
        for number, variable in enumerate(problem.declared.by_column() if problem.declared else ()):
            if options := Options.of(names.variables[number], variable):
                names.options[number] = options
        _, g, h = problem.returned_names
        names.constraints = dict.fromkeys(map(plain_name, g), "g") | dict.fromkeys(map(plain_name, h), "h")
        names.tolerance, names.signs = problem.tolerance, problem.signs
        return names

    def is_value(self, cell: str) -> bool:
        return is_number(cell) or any(cell and one.named(cell) is not None for one in self.options.values())

    def is_name(self, cell: str) -> bool:
        keys = _keys(cell)
        return any(key in self._known or _NUMBERED.fullmatch(key) for key in keys) or _is_optunas(cell)

    def is_objective(self, cell: str) -> bool:
        own = map(plain_name, [*self.objectives, *numbered("f", len(self.objectives))])
        return not set(_keys(cell)).isdisjoint(own) if self.objectives else _keys(cell)[-1].startswith("f")

    def locate(self, header: list[str]) -> Columns:
        free = dict(enumerate(self._from_optuna(header)))
        if not self.variables:
            free = {i: cell for i, cell in free.items() if not re.fullmatch(r"x[0-9]+", _keys(cell)[-1])}
        x = self._take(free, "x", self.variables)
        count = sum(bool(re.fullmatch(r"f[0-9]+", _keys(cell)[-1])) for cell in free.values())
        f = self._take(free, "f", self.objectives or numbered("f", count))
        for cell in free.values():
            if any(_NUMBERED.fullmatch(key) for key in _keys(cell)):
                raise InputError(f"has a column {cell!r} too many, as {self.sizes()}")
        if not x and not f:
            raise InputError(f"names no variables or objectives, and {self.sizes()}")
        return Columns(x, f, list(free))

    def unnamed_metrics(self, header: list[str]) -> list[str]:
        """Return Optuna's columns of values if it has names for them, and none of these is an objective's."""
        found = [match for match in map(_OPTUNA.fullmatch, header) if match and match[2]]
        values = [match for match in found if match[1].lower() != "params"]
        is_placed = any(match[2].isdecimal() or self.is_name(match[2]) for match in values)
        return [] if is_placed or not self._is_from_optuna(header) else [match[0] for match in values]

    def _is_from_optuna(self, header: list[str]) -> bool:
        has_ours = any(plain_name(cell) in self._known for cell in header if cell not in _OF_A_TRIAL)
        return any(map(_is_optunas, header)) and not has_ours

    def _from_optuna(self, header: list[str]) -> list[str]:
        """Translate the header of Optuna's `trials_dataframe` into our names."""
        if not self._is_from_optuna(header):
            return header
        names, metrics = [], self.unnamed_metrics(header)
        from_zero = any(plain_name(cell) == "paramsx0" for cell in header) and "x0" not in self._known
        for cell in header:
            name = (match[2] or "0") if (match := _OPTUNA.fullmatch(cell)) else cell
            if cell in metrics:
                name = f"f{metrics.index(cell) + 1}"
            elif match and (match[1] or "").lower() != "params":
                name = f"f{int(name) + 1}" if name.isdecimal() else name
            elif match and from_zero and re.fullmatch(r"x[0-9]+", plain_name(name)):
                name = f"x{int(plain_name(name)[1:]) + 1}"
            is_unknown = match and not (
                plain_name(name) in self._known or _NUMBERED.fullmatch(plain_name(name))
            )
            names.append("_" if cell in _OF_A_TRIAL else cell if is_unknown else name)
        return names

    def expand(self, given: str, width: int) -> list[str]:
        """Turn the value of `--columns` into a header. `x` and `f` stand for all columns of their kind."""
        names = [name.strip() for name in given.split(",")]
        rest = width - len(names) + 1 - (len(self.variables) - 1) * names.count("x")
        kinds = {
            "x": numbered("x", len(self.variables)),
            "f": numbered("f", len(self.objectives) or max(rest, 1)),
        }
        if names != self.variables:  # which may well be x and y
            names = [name for entry in names for name in kinds.get(entry, [entry])]
        if len(names) != width:
            raise InputError(
                f"--columns {given} names {counted(len(names), 'column')}, but the file has {width}"
            )
        return names

    def by_count(self, width: int) -> list[str]:
        """Name the columns of a file with no header, if their number leaves no doubt."""
        variables, objectives = len(self.variables), len(self.objectives)
        counts = {"x": variables, "f": objectives, "x,f": variables + objectives}
        matching = [columns for columns, count in counts.items() if count == width]
        matching = matching if variables else matching[:1]
        if not objectives or len(matching) > 1:
            raise InputError(
                f"has {counted(width, 'column')} and no header, so the numbers may be variables or "
                "objectives; pass --columns x or --columns f"
            )
        if not matching:
            raise InputError(
                f"has {counted(width, 'column')} and no header, but {self.sizes()}; "
                "name the columns, as in --columns _,f1,f2"
            )
        return self.expand(matching[0], width)

    def sizes(self) -> str:
        if not self.variables:
            return f"--reference has {counted(len(self.objectives), 'objective')}"
        objectives = f" and {counted(len(self.objectives), 'objective')}" if self.objectives else ""
        return f"the problem has {counted(len(self.variables), 'variable')}{objectives}"

    def _take(self, free: dict[int, str], letter: str, own: Sequence[str]) -> list[int]:
        """Remove and return the columns of one kind, under the problem's own names or numbered."""
        spellings = [(names, _match(free, names)) for names in (own, numbered(letter, len(own)))]
        names, matches = max(spellings, key=lambda spelling: sum(map(bool, spelling[1])))
        other_kind = self.objectives if letter == "x" else []
        if all(name in other_kind for name, found in zip(names, matches, strict=True) if found):
            return []
        for name, found in zip(names, matches, strict=True):
            if not found:
                raise InputError(f"has no column {name!r}, and {self.sizes()}")
            if len(found) > 1 + (name in other_kind):
                raise InputError(f"has the column {name!r} {len(found)} times")
        taken = [found[0] for found in matches]
        for index in taken:
            del free[index]
        return taken


def _is_optunas(cell: str) -> bool:
    return bool(re.fullmatch(r"(values|params)(_.+| \w+)", cell, re.IGNORECASE))


def _match(cells: dict[int, str], names: Sequence[str]) -> list[list[int]]:
    """The columns for each name. Names such as d and D must be spelt exactly, and others need not."""
    exact, loose = defaultdict(list), defaultdict(list)
    uses, spelt = Counter(map(plain_name, names)), set(names)
    for index, cell in cells.items():
        exact[cell if cell in spelt else _UNIT.sub("", cell).removeprefix("'")].append(index)
        loose[next((key for key in _keys(cell) if key in uses), None)].append(index)
    return [exact[name] or (loose[plain_name(name)] if uses[plain_name(name)] == 1 else []) for name in names]


def _keys(cell: str) -> list[str]:
    """A header cell as it stands, and without a unit in brackets."""
    whole = plain_name(cell)
    return [whole] if _NUMBERED.fullmatch(whole) else [whole, plain_name(_UNIT.sub("", cell)) or whole]


def plain_name(name: str) -> str:
    """A name without what spellings differ in: case, spaces, underscores and brackets."""
    return re.sub(r"[\s_'()\[\]]|(?<=\w)-", "", unicodedata.normalize("NFKC", name).casefold()) or name or "_"


def unfinished_trials(extra: OtherColumns, rows: int) -> np.ndarray:
    """Mark the trials that Optuna did not complete, so that evaluating afresh does not count them."""
    states = next((cells for name, cells in extra if name.lower() == "state"), [""] * rows)
    return np.array([state.upper() in _UNFINISHED for state in states], bool)


def constraint_kind(name: str, names: ColumnNames) -> str | None:
    """Whether a column holds an inequality, "g", or an equality, "h"."""
    plain = plain_name(name.removesuffix(" (constraint)"))
    usual = "g" if _CONSTRAINT.fullmatch(plain) else "h" if _EQUALITY.fullmatch(plain) else None
    return names.constraints.get(plain, usual)


def stated_infeasible(
    extra: OtherColumns, lines: list[int], mark: str, names: ColumnNames
) -> tuple[np.ndarray | None, list[str]]:
    """Mark the rows that the file itself calls infeasible, and name the columns that were read for it."""
    broken, used = np.zeros(len(lines), bool), []
    for name, cells in extra:
        is_flag, kind = _FEASIBLE.fullmatch(plain_name(name)), constraint_kind(name, names)
        if not (is_flag or kind) or not any(cells):
            continue
        used.append(name)
        low, high = (-names.tolerance, names.tolerance) if kind == "h" else (-np.inf, 0)
        for row, cell in enumerate(cells):
            if not cell and plain_name(name).startswith("systemattrsconstraints:"):
                continue  # for Optuna, a trial that does not set a constraint does not break it
            values = [_TRUTHS.get(cell.lower() or "no")] if is_flag else _numbers(cell, mark)
            if None in values:
                expected = "true or false" if is_flag else "a number"
                raise InputError(f"line {lines[row]}, column {name!r}: {cell[:40]!r} is not {expected}")
            broken[row] |= not all(value is not None and low <= value <= high for value in values)
    return broken if used else None, used


def _numbers(cell: str, mark: str) -> list[float | None]:
    if cell[:1] not in ("(", "["):
        return [read_number(cell, mark)]
    if cell[0] == "(" and cell[1:-1] and read_number(cell[1:-1], mark) is not None:
        return [None]  # no tuple looks so, and a spreadsheet may mean a negative number
    parts = re.sub(r"np\.float\d+|[()\[\]]", "", cell).split(",")  # Optuna writes a Python tuple
    return [read_number(part.strip(), ".") for part in parts if part.strip()]
