"""`mocboa report`: write a study's tables, figures and HTML page."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the --out of `mocboa study`")
    parser.add_argument(
        "--against", metavar="VARIANT", help="mark the others against this one (default: the first in rank)"
    )


def execute(arguments: argparse.Namespace) -> int:
    from ..report.write import report_folder
    from ..results.plots.style import printable

    path, answer = report_folder(arguments.folder, arguments.against, progress=True)
    notes = [f"Note: {caution}" for caution in answer.cautions]
    lines = map(printable, [answer.headline, *answer.evidence, *notes, "", f"Report: {path}"])
    print(*lines, sep="\n")
    return 0
