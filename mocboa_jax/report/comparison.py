"""The table that papers print: problems by algorithms, with mean (SD), a mark, and a last row of counts."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..errors import counted
from ..studies.measures import FEASIBLE
from ..studies.statistics import summarise
from ..studies.statistics_of_study import ProblemStatistics, StudyStatistics
from .markup import Strong, Table
from .wording import MINUS, deviation, listed, number, percent, scientific, score

IMPORTED, INFEASIBLE, FEWER = "*", "†", "‡"
COUNTS = f"+/{MINUS}/="
MISSING = "missing"


def column_order(study: StudyStatistics) -> list[int]:
    """The study file's order, but for the variant compared with, which comes last as is the custom."""
    return sorted(range(len(study.variants)), key=lambda variant: variant == study.reference)


def marked_name(study: StudyStatistics, variant: int) -> str:
    return study.variants[variant] + IMPORTED * study.outcome.variants[variant].imported


def comparison_table(study: StudyStatistics, name: str, variants: Sequence[int]) -> Table:
    full, known = study.outcome.full_runs, {problem.name: problem for problem in study.problems}

    def row(name: str) -> list[str]:
        if name not in known:
            return [name, *[MISSING] * len(variants)]
        return [name, *(_cell(known[name], v, study.reference, full[v]) for v in variants)]

    families = itertools.groupby(study.outcome.problems, key=lambda problem: problem.family)
    groups = [[row(problem.name) for problem in problems] for _, problems in families]
    rows = [cells for group in groups for cells in group]
    body = groups if len(rows) > 2 * len(groups) else [rows]  # rules only between families of some size
    if len(variants) > 1:
        body.append([[COUNTS, *(tally(study.problems, variant, study.reference) for variant in variants)]])
    header = ["Problem", *(marked_name(study, variant) for variant in variants)]
    return Table(name, _caption(study, variants, [cell for row in rows for cell in row[1:]]), header, body)


def is_best(problem: ProblemStatistics, variant: int) -> bool:
    achieved = problem.feasible_share[variant] > 0
    if problem.measure.is_volume:
        achieved = problem.summaries[variant].mean > 0
    return bool(problem.places[variant] == np.nanmin(problem.places) and achieved)


def _cell(problem: ProblemStatistics, variant: int, reference: int, full: int) -> str:
    runs, share = problem.scores[variant, problem.outcome.done[variant]], problem.feasible_share[variant]
    if not len(runs):
        return MISSING
    if problem.measure is FEASIBLE:
        shown = percent(share)
    elif not share:
        shown = "infeasible"
    else:
        summary = summarise(runs[np.isfinite(runs)])
        shown = _mean_and_deviation(problem, summary.mean, summary.deviation) + INFEASIBLE * int(share < 1)
    mark = problem.tests.mark(variant, reference).replace("-", MINUS)
    cell = f"{shown}{FEWER * int(len(runs) < full)} {mark}".strip()
    return Strong(cell) if is_best(problem, variant) else cell


def _mean_and_deviation(problem: ProblemStatistics, mean: float, spread: float) -> str:
    if problem.only_compares:
        parts = score(problem, mean), deviation(problem, spread)
    elif problem.measure.is_volume and (mean == 0 or 0.01 <= mean < 10):
        parts = f"{mean:.4f}", scientific(spread, 2)
    elif problem.measure.is_distance:
        parts = scientific(mean, 4), scientific(spread, 2)
    else:
        parts = number(mean, problem.digits), scientific(spread, 2)
    return parts[0] if math.isnan(spread) else f"{parts[0]} ({parts[1]})"


def tally(problems: Sequence[ProblemStatistics], variant: int, reference: int) -> str:
    marks = [problem.tests.mark(variant, reference) for problem in problems]
    return "/".join(str(marks.count(mark)) for mark in "+-=") if any(marks) else ""


def _caption(study: StudyStatistics, variants: Sequence[int], cells: list[str]) -> str:
    measure, problems = study.measure, study.problems
    counts = sorted({int(runs) for runs in study.outcome.full_runs[list(variants)] if runs})
    runs = counted(counts[0], "run") if len(counts) == 1 else f"{counts[0]:,} to {counts[-1]:,} runs"
    if measure is FEASIBLE:
        lines = [f"Share of {runs} that found a feasible point; higher is better."]
    elif all(problem.measure is not measure for problem in problems):
        lines = [f"Mean (SD) of the best objective value over {runs}."]
    else:
        better = "higher" if measure.sign > 0 else "lower"
        lines = [f"Mean (SD) of {measure.words} over {runs}; {better} is better."]
        if measure.field == "hypervolume" and any(problem.outcome.frame_is_fixed for problem in problems):
            lines.append("The best known front scores 1.")
        exceptions = {
            "On {}, with one objective, its best value is shown.": lambda p: p.measure is not measure,
            "On {}, with no fixed scale, it is shown against the best run.": lambda p: p.only_compares,
            "On {} it is approximated.": lambda p: p.is_approximate,
            "On {} the reference front is made of the runs' best points.": lambda p: p.has_own_reference,
        }
        for sentence, holds in exceptions.items():
            if names := [problem.name for problem in problems if holds(problem)]:
                lines.append(sentence.format(listed(names)))
    if any(isinstance(cell, Strong) for cell in cells):
        is_by_share = any(np.isinf(problem.scores).any() for problem in problems)
        lines.append(f"The best{', first by its share of feasible runs,' * is_by_share} is in bold.")
    meanings = {
        "+": "significantly better than",
        MINUS: "significantly worse than",
        "=": "not significantly different from",
    }
    if any(cell[-1] in meanings for cell in cells):
        lines.append(
            f"+, {MINUS} and = mean {listed(list(meanings.values()))} {study.variants[study.reference]} "
            f"({measure.test} at the 5% level, with Holm's correction)."
        )
    lost = "they count as 0" if measure.is_volume else ""
    if not lost or any(problem.measure is not measure for problem in problems):
        lost = f"{lost and lost + ', or with one objective '}they rank last, and the mean is of the others"
    if any(INFEASIBLE in cell for cell in cells):
        lines.append(f"{INFEASIBLE} Some runs found no feasible point: {lost}.")
    if any(FEWER in cell for cell in cells):
        lines.append(f"{FEWER} Some runs are missing.")
    if any(study.outcome.variants[variant].imported for variant in variants):
        lines.append(f"{IMPORTED} Run with another tool, and imported.")
    return " ".join(lines)
