"""`mocboa score`: score a front from any tool."""

import argparse
import math
import sys
from pathlib import Path

from ..errors import InputError, whole_number
from ..scoring.text_table import DECIMAL_MARKS
from .values import PAIRS, by_name, format_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("front", type=Path, metavar="FRONT.csv", help="columns x1.. or f1.., one point a row")
    parser.add_argument(
        "--problem", metavar="P", help="a name, or file.py:attribute; or give --reference alone"
    )
    parser.add_argument("--option", metavar="NAME=VALUE", help="of a benchmark, as for `mocboa run`", **PAIRS)
    parser.add_argument(
        "--reference", metavar="F1,F2,..", help="give the hypervolume at this point, in your own signs"
    )
    reading = parser.add_argument_group("where the file leaves a doubt")
    reading.add_argument(
        "--columns",
        metavar="NAMES",
        help="the columns in order, in place of a header: x (all variables), f (all objectives), x,f, "
        "or single names, with _ for a column to ignore",
    )
    reading.add_argument("--decimal", choices=DECIMAL_MARKS, help="the decimal mark")
    reading.add_argument("--skip", type=float, metavar="N", help="ignore the first N lines")
    reading.add_argument("--encoding", help="such as cp1250; UTF-8, UTF-16 and UTF-32 are recognised")


def execute(arguments: argparse.Namespace) -> int:
    from ..problem.registry import load_problem
    from ..scoring.columns import ColumnNames
    from ..scoring.front_file import ReadOptions, read_front
    from ..scoring.front_scores import score_front
    from ..scoring.text_table import MAX_LINES

    reference = None if arguments.reference is None else _reference_point(arguments.reference)
    if arguments.problem is not None:
        problem = load_problem(arguments.problem, **by_name(arguments.option))
        names = ColumnNames.of(problem)
    elif reference and not arguments.option:
        problem, names = None, ColumnNames((), [f"f{n + 1}" for n in range(len(reference))])
    else:
        raise InputError("--option needs --problem" if reference else "give --problem, --reference or both")
    reading = ReadOptions(
        columns=arguments.columns,
        decimal=DECIMAL_MARKS.get(arguments.decimal),
        skip=None if arguments.skip is None else whole_number("--skip", arguments.skip, 0, MAX_LINES),
        encoding=arguments.encoding,
    )
    front = read_front(arguments.front, names, reading)
    rows, notes = score_front(front, problem, reference)
    print(format_table(rows), "", *notes[:1], *front.notes, *notes[1:], sep="\n")
    for warning in front.warnings:
        print(f"mocboa: warning: {warning}", file=sys.stderr)
    return 0


def _reference_point(text: str) -> list[float]:
    try:
        point = [float(value) for value in text.split(",")]
    except ValueError:
        point = [math.nan]
    if not all(map(math.isfinite, point)):
        raise InputError(f"--reference takes one finite number an objective, as in 4,0.5; got {text!r}")
    return point
