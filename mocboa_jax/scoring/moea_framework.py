"""The header of MOEA Framework's result files, which states what the columns are (versions 2 to 5).

Each # ends a run, which may be empty, and entries that //NFE= marks are snapshots. Real variables are
evaluated again. For other kinds, or with no problem, the header's definitions apply, such as Maximize or
Between. A constraint with no definition must be 0.
"""

import bisect
import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import InputError, counted
from ..problem.evaluation import numbered
from .text_table import MAX_CELLS, Table, read_number

_COUNT = re.compile(r"(?:NumberOf)?(Variables|Objectives|Constraints)=([0-9]{1,9})")
_DEFINITION = re.compile(r"((?:Variable|Objective|Constraint)\.[0-9]+)\.Definition=(.*)")
_SNAPSHOT = re.compile(r"NFE=([0-9]+)")
_DEFAULT_EPSILON = 1e-10

# Each kind of constraint: its number of bounds, and whether values `v` satisfy it within `e`.
_CONSTRAINTS: dict[str, tuple[int, Callable[..., np.ndarray]]] = {
    "Equal": (1, lambda v, bound, e: abs(v - bound) <= e),
    "NotEqual": (1, lambda v, bound, e: abs(v - bound) > e),
    "LessThanOrEqual": (1, lambda v, bound, e: v - bound <= e),
    "GreaterThanOrEqual": (1, lambda v, bound, e: bound - v <= e),
    "LessThan": (1, lambda v, bound, e: bound - v > e),
    "GreaterThan": (1, lambda v, bound, e: v - bound > e),
    "Between": (2, lambda v, low, high, e: (low - v <= e) & (v - high <= e)),
    "Outside": (2, lambda v, low, high, e: (low - v > e) | (v - high > e)),
}


class ResultHeader(NamedTuple):
    variables: int | None  # None if the header does not say
    objectives: int
    constraints: int
    definitions: dict[str, str]  # such as {"Constraint.1": "LessThanOrEqual(0.0,1.0E-10)"}

    def columns(self, width: int) -> list[str]:
        """Name the columns of rows of this width. A file may leave out the variables or the constraints."""
        objectives, stated = self.objectives, self.variables
        variables = max(0, width - objectives - self.constraints) if stated is None else stated
        for x, g in ((variables, self.constraints), (0, self.constraints), (variables, 0), (0, 0)):
            if x + objectives + g == width:
                # Bits, permutations and programs have encodings of their own, which are not our numbers.
                kinds = {
                    _parse(self.definitions.get(f"Variable.{n + 1}", "RealVariable"))[0] for n in range(x)
                }
                first = numbered("x", x) if kinds == {"RealVariable"} else ["_"] * x
                return [*first, *numbered("f", objectives), *numbered("g", g)]
        raise InputError(
            f"its rows have {counted(width, 'column')}, but its header states "
            f"{counted(variables, 'variable')}, {counted(objectives, 'objective')} and "
            f"{counted(self.constraints, 'constraint')}"
        )

    def signs(self) -> list[float] | None:
        """Return 1 for each minimised objective and -1 for each maximised one, or None if none is defined."""
        given = [self.definitions.get(f"Objective.{n + 1}") for n in range(self.objectives)]
        kinds = [_parse(definition or "Minimize")[0] for definition in given]
        for kind in set(kinds) - {"Minimize", "Maximize"}:
            raise InputError(
                f"it has an objective of the unknown kind {kind!r}; name its columns with --columns"
            )
        return [-1.0 if kind == "Maximize" else 1.0 for kind in kinds] if any(given) else None

    def infeasible(self, g: np.ndarray) -> np.ndarray:
        """Mark the rows of `g` that break a constraint. One with no definition must be 0."""
        holds = np.ones(len(g), bool)
        for number, values in enumerate(g.T, 1):
            definition = self.definitions.get(f"Constraint.{number}", "Equal(0)")
            kind, arguments = _parse(definition)
            bounds, satisfied = _CONSTRAINTS.get(kind, (0, None))
            # A constraint's name comes first, and may be a number; its epsilon comes last.
            arguments = (
                [*arguments, _DEFAULT_EPSILON] if len(arguments) == bounds else arguments[-bounds - 1 :]
            )
            if satisfied is None or len(arguments) != bounds + 1:
                raise InputError(
                    f"constraint {number} is {definition[:60]!r}, which is not a known kind; "
                    "give a problem to evaluate the variables on, or name the columns with --columns"
                )
            holds &= satisfied(values, *arguments)
        return ~holds


def read_header(table: Table) -> ResultHeader | None:
    """Return the header of a result file, or None if the table is not one."""
    counts: dict[str, str] = {}
    definitions: dict[str, str] = {}
    comments = [row for row in table.rows if row.is_comment]
    opening = itertools.takewhile(lambda row: row.is_comment, table.rows)
    if not any(re.fullmatch(r"(NumberOf)?Objectives=[0-9]+", "".join(row.cells)) for row in opening):
        return None
    for row in comments:
        for pattern, stated in ((_COUNT, counts), (_DEFINITION, definitions)):
            match = pattern.fullmatch("".join(row.cells))
            if match and stated.setdefault(match[1], match[2]) != match[2]:
                raise InputError(f"line {row.line} starts the results of another problem; split the file")
    sizes = {name: int(count) for name, count in counts.items()}
    if not sizes.get("Objectives") or sum(sizes.values()) > MAX_CELLS:
        raise InputError(f"its header must state an objective, and at most {MAX_CELLS:,} columns")
    return ResultHeader(sizes.get("Variables"), sizes["Objectives"], sizes.get("Constraints", 0), definitions)


def snapshot_lines(table: Table) -> dict[int, str]:
    """Return the number of evaluations that each `//NFE=` line states, by the line's number."""
    found = ((row.line, _SNAPSHOT.fullmatch("".join(row.cells))) for row in table.rows if row.is_comment)
    return {line: match[1] for line, match in found if match}


def empty_entries(table: Table, filled_lines: list[int]) -> set[int]:
    """Return the line of each # that closes an entry with none of the sorted `filled_lines` in it."""
    return {
        end
        for start, end in itertools.pairwise([0, *table.closings])
        if bisect.bisect(filled_lines, start) == bisect.bisect(filled_lines, end)
    }


def _parse(definition: str) -> tuple[str, list[float]]:
    """Split a definition such as `Between(stress,0.0,2.0,1.0E-10)` into its class and its numbers."""
    kind, _, arguments = definition.removesuffix(")").partition("(")
    numbers = (read_number(argument, ".") for argument in arguments.replace("Infinity", "1e999").split(","))
    return kind.rpartition(".")[2], [number for number in numbers if number is not None and number == number]
