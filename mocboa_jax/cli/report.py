"""`mocboa report`: write a study's tables, figures and HTML page."""

import argparse
from pathlib import Path

from .values import format_report_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the --out of `mocboa study`")
    parser.add_argument(
        "--against", metavar="VARIANT", help="mark the others against this one (default: the first in rank)"
    )
    parser.add_argument(
        "--measure",
        metavar="NAME",
        help="to compare runs by: hypervolume, igd, igd-plus, epsilon, feasible, competition-hv or "
        "competition-igd (default: the study's measure, or hypervolume)",
    )


def execute(arguments: argparse.Namespace) -> int:
    from ..report.write import report_folder
    from ..results.plots.style import printable

    path, answer = report_folder(arguments.folder, arguments.against, arguments.measure, progress=True)
    notes = [f"Note: {caution}" for caution in answer.cautions]
    print(*map(printable, [answer.headline, *answer.evidence, *notes]), sep="\n")
    print(*map(format_report_table, answer.tables), "", printable(f"Report: {path}"), sep="\n")
    return 0
