"""`mocboa score`: score a front from any tool."""

import argparse
import json
import math
from pathlib import Path
from typing import Any

from ..errors import InputError, whole_number
from .columns import lined_up

_DECIMAL_MARKS = {"point": ".", "comma": ","}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("front", type=Path, metavar="FRONT.csv", help="columns x1.. or f1.., one point a row")
    parser.add_argument("--problem", required=True, metavar="P", help="a name, or file.py:attribute")
    parser.add_argument(
        "--option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="of a benchmark, as for `mocboa run`",
    )
    parser.add_argument(
        "--reference", metavar="F1,F2,..", help="also give the hypervolume at this point, in your own signs"
    )
    reading = parser.add_argument_group("where the file leaves a doubt")
    reading.add_argument(
        "--columns",
        metavar="NAMES",
        help="the columns in order, in place of a header: x (all variables), f (all objectives), x,f, "
        "or single names, with _ for a column to ignore",
    )
    reading.add_argument("--decimal", choices=_DECIMAL_MARKS, help="the decimal mark")
    reading.add_argument("--skip", type=float, metavar="N", help="ignore the first N lines")
    reading.add_argument("--encoding", help="such as cp1250; UTF-8, UTF-16 and UTF-32 are recognised")


def execute(arguments: argparse.Namespace) -> int:
    from ..modelling.loading import load_problem
    from ..modelling.problem import Problem
    from ..scoring.front_file import read_front
    from ..scoring.front_scores import score_front
    from ..scoring.text_table import MAX_LINES

    reference = None if arguments.reference is None else _reference_point(arguments.reference)
    problem = load_problem(arguments.problem, **dict(map(_option, arguments.option)))
    # A black box shows its objectives only by being evaluated.
    names = problem.objective_names if isinstance(problem, Problem) else problem.describe()["objective_names"]
    front = read_front(
        arguments.front,
        problem.variable_names,
        names or (),
        columns=arguments.columns,
        decimal=_DECIMAL_MARKS.get(arguments.decimal),
        skip=None if arguments.skip is None else whole_number("--skip", arguments.skip, 0, MAX_LINES),
        encoding=arguments.encoding,
    )
    rows, notes = score_front(front, problem, reference)
    print(lined_up(rows), "", *notes[:1], *front.notes, *notes[1:], sep="\n")
    return 0


def _option(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), json.loads(value.lower())
    except ValueError:
        if not (name and value):
            raise InputError(f"--option takes NAME=VALUE, got {text!r}") from None
        return name.strip(), value.strip()


def _reference_point(text: str) -> list[float]:
    try:
        point = [float(value) for value in text.split(",")]
    except ValueError:
        point = [math.nan]
    if not all(map(math.isfinite, point)):
        raise InputError(f"--reference takes one finite number an objective, as in 4,0.5; got {text!r}")
    return point
