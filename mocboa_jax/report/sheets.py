"""A study's numbers as CSV: one observation a row, at full precision."""

import csv
import io
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..files import spreadsheet_text
from ..studies.outcome import COMPETITION_IGD, FEASIBLE, MEASURES
from ..studies.statistics import StudyStatistics, Summary, performance_scores, rank_sum_tests, summarise
from .tables import FEW_VARIANTS, OTHER_MEASURES

_Rows = Iterator[Sequence[object]]
_VERDICTS = {"+": "better", "=": "undecided", "-": "worse"}  # a spreadsheet would take a mark for a formula


def sheets(study: StudyStatistics) -> dict[str, str]:
    """The text of each CSV file, by its name."""
    makers = {
        "summary": summary_rows,
        "tests": _tests,
        "ranks": _ranks,
        "signed-ranks": _signed_ranks,
        "runs": _runs,
    }
    return {name: as_csv(rows(study)) for name, rows in makers.items()}


def as_csv(rows: Iterable[Sequence[object]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerows([_cell(value) for value in row] for row in rows)
    return buffer.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else float(value) + 0.0  # adding turns -0.0 into 0.0
    return spreadsheet_text(value) if isinstance(value, str) else value


def summary_rows(study: StudyStatistics) -> _Rows:
    """The statistics of each problem, variant and measure, and the most evaluations that a run used."""
    statistics = "runs", "feasible_share", *Summary._fields, "evaluations"
    yield ["problem", "family", "variant", "measure", *statistics]
    for problem in study.problems:
        outcome = problem.outcome
        measures = {problem.measure.field: problem.summaries}
        for measure in OTHER_MEASURES:
            if (scores := getattr(outcome, measure)) is not None:
                measures[measure] = [summarise(runs) for runs in scores]
        for measure, summaries in measures.items():
            for variant, name in enumerate(study.variants):
                runs = outcome.done[variant].sum(), problem.feasible_share[variant]
                imported = study.outcome.imports.get(name)
                most = imported.evaluations if imported else outcome.evaluations[variant].max()
                yield [problem.name, outcome.family, name, measure, *runs, *summaries[variant], most or None]


def _runs(study: StudyStatistics) -> _Rows:
    """Every measure of every finished run. An infeasible run's distances are inf."""
    measures = [measure for measure in MEASURES.values() if measure is not FEASIBLE]
    if all(COMPETITION_IGD.of(problem.outcome) is None for problem in study.problems):
        measures.remove(COMPETITION_IGD)
    others = ["best", *(name for name in OTHER_MEASURES if name != "competition_hv")]
    others = [name for name in others if any(getattr(p.outcome, name) is not None for p in study.problems)]
    yield [
        *("problem", "variant", "run", "imported", "evaluations", "feasible"),
        *(*(measure.field for measure in measures), *others, "hypervolume_is", "reference_front"),
    ]
    for problem in (problem.outcome for problem in study.problems):
        columns = [*(measure.of(problem) for measure in measures), *(getattr(problem, n) for n in others)]
        kinds = ["", ""]
        if problem.best is None:
            is_true = problem.distances and problem.distances.front_is_true
            kinds = ["approximate" if problem.approximated else "exact", "true" if is_true else "all runs"]
        for row, column in np.argwhere(problem.done):
            name, place = problem.variants[row], (row, column)
            if facts := problem.imported.get(name):
                run = [facts.names[column], True, study.outcome.imports[name].evaluations]
            else:
                run = [problem.seeds[column], False, problem.evaluations[place]]
            scores = [None if values is None else values[place] for values in columns]
            yield [problem.name, name, *run, problem.feasible[place], *scores, *kinds]


def _tests(study: StudyStatistics) -> _Rows:
    yield ["problem", "variant", "against", "p", "p_holm", "effect_size", "verdict"]
    names = study.variants
    others = range(len(names)) if len(names) <= FEW_VARIANTS else [study.reference]
    for problem in study.problems:
        for variant, name in enumerate(names):
            for other in others:
                if mark := problem.tests.mark(variant, other):
                    values = [matrix[variant, other] for matrix in problem.tests]
                    yield [problem.name, name, names[other], *values, _VERDICTS[mark]]


def _signed_ranks(study: StudyStatistics) -> _Rows:
    yield ["among", "problems", "variant", "against", "r_plus", "r_minus", "p", "p_holm", "verdict"]
    for comparison in study.comparisons:
        if not comparison.signed_ranks:
            continue
        ranking, (sums, tests) = comparison.overall, comparison.signed_ranks
        names, reference = study.names(ranking.variants), study.reference_in(ranking)
        others = np.flatnonzero((ranking.variants == reference) | (len(names) <= FEW_VARIANTS))
        for row, column in itertools.product(range(len(names)), others.tolist()):
            if mark := tests.mark(row, column):
                values = [matrix[row, column] for matrix in (sums, sums.T, tests.p, tests.p_holm)]
                scope = comparison.algorithm, len(ranking.problems)
                yield [*scope, names[row], names[column], *values, _VERDICTS[mark]]


def _ranks(study: StudyStatistics) -> _Rows:
    yield [
        *("among", "family", "problems", "p", "critical_difference", "variant", "mean_rank"),
        *("mean_hypervolume", "feasible_share", "performance_score", "performance_score_on_competition_hv"),
    ]
    on_competition_hv = {
        problem: rank_sum_tests(problem.outcome.competition_hv)
        for problem in study.problems
        if problem.outcome.competition_hv is not None
    }
    for comparison in study.comparisons:
        for ranking in (comparison.overall, *comparison.families):
            test, theirs = ranking.test, np.full(len(ranking.variants), np.nan)
            if all(problem in on_competition_hv for problem in ranking.problems):
                theirs = performance_scores(
                    [on_competition_hv[p] for p in ranking.problems], ranking.variants
                )
            scope = (
                comparison.algorithm,
                ranking.family,
                len(ranking.problems),
                test.p,
                test.critical_difference,
            )
            columns = (
                test.mean_ranks,
                ranking.mean_hypervolume,
                ranking.feasible_share,
                ranking.performance_scores,
            )
            for row in zip(study.names(ranking.variants), *columns, theirs, strict=True):
                yield [*scope, *row]
