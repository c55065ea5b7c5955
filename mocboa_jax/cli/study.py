"""`mocboa study`: run, or resume, the experiment that a TOML file describes."""

import argparse
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError, counted
from . import hosts, runtime
from .values import format_report_table, format_table

if TYPE_CHECKING:
    from ..studies.outcome import StudyOutcome

_NOTES_SHOWN = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study",
        metavar="FILE.toml",
        help="a study file, or a shipped one, such as quick, paper, suites, ablation, rivals or relations",
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="the study's folder; runs in it are reused")
    parser.add_argument("--seeds", type=float, metavar="N", help="in place of the file's")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument(
        "--check", action="store_true", help="check the file and count the runs; run nothing"
    )
    instead.add_argument("--show", action="store_true", help="print the file, to start your own from")
    runtime.add_arguments(parser)
    hosts.add_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    from ..studies.study_file import find_study

    path = find_study(arguments.study)
    if arguments.show:
        sys.stdout.buffer.write(path.read_bytes())
        return 0
    if arguments.out is None and not arguments.check:
        raise InputError("--out DIR is required: the folder that takes the study's runs")

    from ..runtime.hosts import Hosts
    from ..studies.run import complete, pending_runs
    from ..studies.study import make_study

    leads = arguments.check or hosts.join(arguments) == 0
    with Hosts():  # a file may be missing on one host alone
        study = make_study(path, **({} if arguments.seeds is None else {"seeds": arguments.seeds}))
        work = arguments.out and pending_runs(study, arguments.out)
    own = len(study.variants) - len(study.imports)
    size = " x ".join(
        map(counted, (len(study.problems), own, len(study.seeds)), ("problem", "variant", "seed"))
    )
    heading = f"{study.title}: {size} = {counted(study.runs, 'run')}"
    heading += f", {work.runs:,} to compute" if work else ""
    if leads:
        lines = [heading] if own else [f"{study.title}: nothing to run"]
        for one in study.imports:
            lines.append(
                f"{one.arm.label}: {counted(sum(one.counts), 'imported run')} "
                f"on {counted(len(one.runs), 'problem')}"
            )
            lines += [f"  {note}" for note in one.notes[:_NOTES_SHOWN]]
        print(*lines, sep="\n", file=sys.stdout if arguments.check else sys.stderr)
    if leads and work and work.outdated_runs:
        print(
            f"kept, but not used: {counted(work.outdated_runs, 'stored run')} "
            "of other problems, settings or code",
            file=sys.stderr,
        )
    if arguments.check:
        print("problems:", ", ".join(problem.name for problem in study.problems))
        print("variants:", ", ".join(variant.name for variant in study.variants))
        return 0
    runtime.start(arguments)
    began = time.monotonic()
    outcome, computed = complete(work, progress=True, scores_history=False)
    if leads:
        _print_summary(outcome)
        for warning in outcome.import_warnings:
            print(f"mocboa: warning: {warning}", file=sys.stderr)
    if computed:
        # Programs compile side by side, and beside the runs, so their seconds may add up to more.
        spent, running = time.monotonic() - began, sum(ended.run_seconds for ended in computed)
        print(f"{spent:,.1f} s in all, of which the runs took {running:,.1f} s", file=sys.stderr)
    runs = sum(ended.cell.runs for ended in computed)
    print(
        f"computed {counted(runs, 'run')}; for tables and figures: mocboa report {work.folder}",
        file=sys.stderr,
    )
    if lacking := sum(gap.runs for gap in outcome.gaps):
        print(f"mocboa: {counted(lacking, 'run')} failed; the same command tries again", file=sys.stderr)
    return 1 if lacking else 0


def _print_summary(outcome: "StudyOutcome") -> None:
    import numpy as np

    from ..indicators.scores import against_best

    done = np.sum([problem.done.sum(1) for problem in outcome.problems], axis=0)
    feasible = np.sum([problem.feasible.sum(1) for problem in outcome.problems], axis=0)
    # A mean over problems that some variants lack would compare unlike things.
    lacking = {gap.problem for gap in outcome.gaps}
    complete = [p for p in outcome.problems if p.name not in lacking and p.done.any(axis=1).all()]
    complete = [p for p in complete if p.scored and p.best is None]
    columns = {"variant": [variant.name for variant in outcome.variants], "runs": done, "feasible": feasible}
    if fixed := [np.nanmean(p.hypervolume, axis=1) for p in complete if p.frame_is_fixed]:
        means = np.mean(fixed, axis=0)
        columns[f"mean hypervolume on {counted(len(fixed), 'problem')}"] = [f"{mean:.4f}" for mean in means]
    shared = [p.hypervolume for p in complete if not p.frame_is_fixed and p.feasible.any()]
    if shared and len(outcome.variants) > 1:
        means = np.mean([np.nanmean(against_best(volumes, volumes), axis=1) for volumes in shared], axis=0)
        heading = f"against the best run, on {counted(len(shared), 'problem')} with no fixed scale"
        columns[heading] = [f"{mean:z.2%}" for mean in means]
    print(format_table([dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]))
    if any(problem.rival for problem in outcome.problems):
        from ..report.rival import against_rival  # it imports SciPy's statistics, which take a second

        if rival := against_rival(outcome):
            print(
                *map(format_report_table, rival.tables), *(f"Note: {one}" for one in rival.cautions), sep="\n"
            )
