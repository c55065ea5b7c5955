"""What a table itself says of its points: Optuna's states, and columns of constraints."""

import re

import numpy as np

from ..errors import InputError
from .front_columns import ColumnNames, plain_name
from .text_numbers import read_number

_CONSTRAINT = re.compile(r"(g|cons?|constraints?)[0-9]*|cv|(constraint)?violation|systemattrsconstraints")
_EQUALITY = re.compile(r"h[0-9]+")
_FEASIBLE = re.compile(r"(is)?feasible")
_TRUTHS = {"true": 0.0, "yes": 0.0, "1": 0.0, "1.0": 0.0, "false": 1.0, "no": 1.0, "0": 1.0, "0.0": 1.0}
_UNFINISHED = {"FAIL", "PRUNED", "RUNNING", "WAITING"}

Spare = list[tuple[str, list[str]]]  # the name and the cells of each other column


def unfinished_trials(spare: Spare, rows: int) -> np.ndarray:
    """The rows to which Optuna gave no final values. Evaluating them afresh would credit it with them."""
    states = next((cells for name, cells in spare if name.lower() == "state"), [""] * rows)
    return np.array([state.upper() in _UNFINISHED for state in states], bool)


def constraint_kind(name: str, names: ColumnNames) -> str | None:
    """Whether a column holds an inequality, "g", or an equality, "h"."""
    plain = plain_name(name.removesuffix(" (constraint)"))
    usual = "g" if _CONSTRAINT.fullmatch(plain) else "h" if _EQUALITY.fullmatch(plain) else None
    return names.constraints.get(plain, usual)


def stated_infeasible(
    spare: Spare, lines: list[int], mark: str, names: ColumnNames
) -> tuple[np.ndarray | None, list[str]]:
    """The rows that break a constraint by the file's own word, and the columns that say so."""
    broken, used = np.zeros(len(lines), bool), []
    for name, cells in spare:
        is_flag, kind = _FEASIBLE.fullmatch(plain_name(name)), constraint_kind(name, names)
        if not (is_flag or kind) or not any(cells):
            continue
        used.append(name)
        low, high = (-names.tolerance, names.tolerance) if kind == "h" else (-np.inf, 0)
        for row, cell in enumerate(cells):
            values = [_TRUTHS.get(cell.lower() or "no")] if is_flag else _numbers(cell, mark)
            if None in values:
                expected = "true or false" if is_flag else "a number"
                raise InputError(f"line {lines[row]}, column {name!r}: {cell[:40]!r} is not {expected}")
            broken[row] |= not all(value is not None and low <= value <= high for value in values)
    return broken if used else None, used


def _numbers(cell: str, mark: str) -> list[float | None]:
    if cell[:1] not in ("(", "["):
        return [read_number(cell, mark)]
    parts = re.sub(r"np\.float\d+|[()\[\]]", "", cell).split(",")  # Optuna writes a Python tuple
    return [read_number(part.strip(), ".") for part in parts if part.strip()]
