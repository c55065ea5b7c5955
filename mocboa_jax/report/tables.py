"""The tables of a report, as cells of text."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import counted
from ..studies.outcome import FEASIBLE
from ..studies.statistics import Comparison, ProblemStatistics, StudyStatistics, summarise
from .markup import MINUS, Strong, Table
from .wording import (
    NOTHING,
    certainty,
    deviation,
    fixed,
    listed,
    number,
    p_value,
    percent,
    scientific,
    score,
    wins,
)

IMPORTED, INFEASIBLE, FEWER = "*", "†", "‡"
COUNTS = f"+/{MINUS}/="
MISSING = "missing"

FEW_VARIANTS = 10  # as many as one table's columns, or one figure, can show
_MOST_HEADER_LETTERS = 120
_COLUMNS_IN_A_PART = 5
_STATISTICS = ("Best", "Worst", "Mean", "Median", "SD", "Feasible")
_MEANINGS = {"+": "significantly better", MINUS: "significantly worse", "=": "no significant difference"}

# Fields of ProblemOutcome that are shown beside the ranked measure.
OTHER_MEASURES = {
    "competition_hv": "the competition's hypervolume, whose scale moves with the set",
    "unchecked_hypervolume": "hypervolume of all returned points, as if they were feasible",
    "unchecked_competition_hv": "the competition's hypervolume of all returned points, as if feasible",
    "feasible_points": "share of the returned points that are truly feasible",
}


def column_order(study: StudyStatistics) -> list[int]:
    """Order the variants as the study file does, with the one compared with last, as papers do."""
    return sorted(range(len(study.variants)), key=lambda variant: variant == study.reference)


def marked_name(study: StudyStatistics, variant: int) -> str:
    return study.variants[variant] + IMPORTED * study.outcome.variants[variant].imported


def comparison_table(study: StudyStatistics, name: str, variants: Sequence[int]) -> Table:
    """Make the table that papers print: problems by variants, with mean (SD), a mark, and a row of counts."""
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
    return bool(achieved and problem.places[variant] == np.nanmin(problem.places))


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
    if problem.has_shared_frame:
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
    runs = f"the feasible ones of {runs}" if study.feasible_only else runs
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
            "On {}, with no fixed scale, it is shown against the best run.": lambda p: p.has_shared_frame,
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
    if study.feasible_only:
        lost = "they are left out of the mean, the deviation and the tests"
    if any(INFEASIBLE in cell for cell in cells):
        lines.append(f"{INFEASIBLE} Some runs found no feasible point: {lost}.")
    if any(FEWER in cell for cell in cells):
        lines.append(f"{FEWER} Some runs are missing.")
    if any(study.outcome.variants[variant].imported for variant in variants):
        lines.append(f"{IMPORTED} Run with another tool, and imported.")
    return " ".join(lines)


def variants_fit_columns(study: StudyStatistics) -> bool:
    return len(study.variants) <= FEW_VARIANTS and sum(map(len, study.variants)) <= _MOST_HEADER_LETTERS


def ranking_table(study: StudyStatistics, name: str, comparison: Comparison) -> Table:
    ranking = comparison.overall
    reference = study.reference_in(ranking)
    columns = {
        "Variant": study.names(ranking.variants),
        "Mean rank": [fixed(rank, 2) for rank in ranking.test.mean_ranks],
        "Mean hypervolume": [
            number(mean) if ranking.has_fixed_scale else NOTHING for mean in ranking.mean_hypervolume
        ],
        "Feasible runs": [percent(share) for share in ranking.feasible_share],
        "Performance score": [fixed(share, 3) for share in ranking.performance_scores],
        COUNTS: [tally(ranking.problems, variant, reference) or NOTHING for variant in ranking.variants],
    }
    columns = {head: cells for head, cells in columns.items() if set(cells) != {NOTHING}}
    caption = (
        f"{_variants_compared(comparison)} on {counted(len(ranking.problems), 'problem')}, "
        f"by {study.measure.words}. For rank and performance score, lower is better."
    )
    if COUNTS in columns:
        caption += (
            f" {COUNTS} counts the problems on which a variant is significantly better than "
            f"{study.variants[reference]}, significantly worse, and not significantly different."
        )
    return Table(name, caption, list(columns), [list(zip(*columns.values(), strict=True))])


def signed_rank_table(study: StudyStatistics, name: str, comparison: Comparison) -> Table:
    assert comparison.signed_ranks
    ranking, (sums, tests) = comparison.overall, comparison.signed_ranks
    reference = study.reference_in(ranking)
    column = ranking.variants.tolist().index(reference)
    rows = [
        [
            variant,
            *(fixed(total, 1) for total in (sums[row, column], sums[column, row])),
            *(p_value(p[row, column]) for p in (tests.p, tests.p_holm)),
            tests.mark(row, column).replace("-", MINUS),
        ]
        for row, variant in enumerate(study.names(ranking.variants))
        if row != column
    ]
    caption = (
        f"Wilcoxon's signed-rank test against {study.variants[reference]}, by mean {study.measure.words} "
        f"on {counted(len(ranking.problems), 'problem')}. R+ adds the ranks of the differences where a "
        f"variant is better, and R{MINUS} where it is worse. The mark is by Holm's correction over all pairs."
    )
    if study.measure.is_distance or any(p.measure is not study.measure for p in ranking.problems):
        caption += " The differences are in each problem's own units, so one with large values weighs more."
    return Table(name, caption, ["Variant", "R+", f"R{MINUS}", "p", "p (Holm)", "Mark"], [rows])


def winners_table(study: StudyStatistics, name: str, comparison: Comparison) -> Table:
    rows = []
    for ranking in comparison.families:
        everyone = len(ranking.leaders) == len(ranking.variants)
        won = [f"{variant} ({len(problems)})" for variant, problems in wins(study, ranking).items()]
        rows.append(
            [
                str(ranking.family),
                str(len(ranking.problems)),
                "none" if everyone else listed(study.names(ranking.leaders), 3),
                certainty(study, ranking),
                listed(won) or "none",
            ]
        )
    header = ["Family", "Problems", "Best mean rank", "How surely", "Beats all others on a problem"]
    caption = (
        f"{_variants_compared(comparison)}, by family. "
        "Each family is tested by itself; a small one can show little."
    )
    return Table(name, caption, header, [rows], text_columns=(0, 2, 3, 4))


def means_tables(
    study: StudyStatistics, name: str, family: str, problems: Sequence[ProblemStatistics]
) -> Iterator[Table]:
    cells = [[_marked_mean(study, p, variant) for variant in range(len(study.variants))] for p in problems]
    for table in _problems_by_variants(study, name, f"{family}: mean {_measures(problems)}", problems, cells):
        shown = [cell for row in table.groups[0] for cell in row[1:]]
        caption = table.caption + ", the best in bold" * any(isinstance(cell, Strong) for cell in shown) + "."
        if used := [
            f"{mark} {words}" for mark, words in _MEANINGS.items() if any(c[-1] == mark for c in shown)
        ]:
            caption += f" Against {study.variants[study.reference]}: {', '.join(used)}."
        if any(INFEASIBLE in cell for cell in shown):
            caption += f" {INFEASIBLE} Some runs are infeasible."
        yield table._replace(caption=caption)


def other_measure_tables(study: StudyStatistics, measure: str) -> Iterator[Table]:
    problems = [problem for problem in study.problems if getattr(problem.outcome, measure) is not None]
    in_frame = measure == "unchecked_hypervolume"
    means = [[summarise(runs).mean for runs in getattr(p.outcome, measure)] for p in problems]
    cells = [
        [score(problem, mean) if in_frame and problem.has_shared_frame else number(mean) for mean in row]
        for problem, row in zip(problems, means, strict=True)
    ]
    if problems:
        caption = f"Mean over the runs: {OTHER_MEASURES[measure]}."
        caption += " No rank or test on this page uses it." * (measure != study.measure.field)
        yield from _problems_by_variants(study, measure.replace("_", "-"), caption, problems, cells)


def statistics_table(
    study: StudyStatistics, name: str, family: str, problems: Sequence[ProblemStatistics]
) -> Table:
    """Lay out each variant's statistics on each problem as the MOCBOA paper does."""
    groups = []
    for problem in problems:
        columns = [_statistics(problem, variant) for variant in range(len(study.variants))]
        rows = zip(_STATISTICS, *columns, strict=True)
        groups.append([[problem.name if row == 0 else "", *cells] for row, cells in enumerate(rows)])
    caption = (
        f"{family}: {_measures(problems)} over all runs, infeasible ones included. The best mean is in bold."
    )
    return Table(name, caption, ["Problem", "", *study.variants], groups, text_columns=(0, 1))


def problem_table(study: StudyStatistics, name: str, problem: ProblemStatistics) -> Table:
    tests, reference = problem.tests, study.reference
    rows = []
    for variant in np.argsort(problem.places, kind="stable"):
        mark = tests.mark(variant, reference).replace("-", MINUS)
        test = [p_value(tests.p_holm[variant, reference]), fixed(tests.effect[variant, reference], 2), mark]
        rows.append([study.variants[variant], *_statistics(problem, variant), *(test if mark else [""] * 3)])
    caption = (
        f"{problem.name}: {problem.shown_measure}, best mean first. p (with Holm's correction), the effect "
        f"size A and the mark compare with {study.variants[reference]}."
    )
    return Table(name, caption, ["Variant", *_STATISTICS, "p", "A", "Mark"], [rows])


def _variants_compared(comparison: Comparison) -> str:
    return "All variants" if comparison.algorithm is None else f"The variants of {comparison.algorithm}"


def _measures(problems: Sequence[ProblemStatistics]) -> str:
    return " or ".join(dict.fromkeys(problem.shown_measure for problem in problems))


def _statistics(problem: ProblemStatistics, variant: int) -> list[str]:
    summary = problem.summaries[variant]
    best, worst, mean, median = (score(problem, value) for value in summary[:4])
    mean = Strong(mean) if is_best(problem, variant) else mean
    return [
        best,
        worst,
        mean,
        median,
        deviation(problem, summary.deviation),
        percent(problem.feasible_share[variant]),
    ]


def _marked_mean(study: StudyStatistics, problem: ProblemStatistics, variant: int) -> str:
    share, mean = problem.feasible_share[variant], problem.summaries[variant].mean
    if math.isnan(share):
        return MISSING if study.outcome.variants[variant].imported else "not run"
    if math.isinf(mean) and share > 0:
        shown = f"{percent(share)} feasible"
    else:
        shown = "infeasible" if share == 0 else (INFEASIBLE if share < 1 else "") + score(problem, mean)
    cell = f"{shown} {problem.tests.mark(variant, study.reference).replace('-', MINUS)}".strip()
    return Strong(cell) if is_best(problem, variant) else cell


def _problems_by_variants(
    study: StudyStatistics,
    name: str,
    caption: str,
    problems: Sequence[ProblemStatistics],
    cells: list[list[str]],
) -> Iterator[Table]:
    """One table with a row a problem; or, if the variants do not fit, parts with a row a variant."""
    if variants_fit_columns(study):
        rows = [[problem.name, *row] for problem, row in zip(problems, cells, strict=True)]
        yield Table(name, caption, ["Problem", *study.variants], [rows])
        return
    parts = np.array_split(np.arange(len(problems)), math.ceil(len(problems) / _COLUMNS_IN_A_PART))
    for index, part in enumerate(parts, start=1):
        turned = list(zip(study.variants, *(cells[column] for column in part), strict=True))
        header = ["Variant", *(problems[column].name for column in part)]
        yield Table(name if len(parts) == 1 else f"{name}-part{index}", caption, header, [turned])
