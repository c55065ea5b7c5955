"""Write experiments/results/paper_*.csv, and the same tables into docs/results/paper.md.

It takes a folder that holds the finished studies paper, paper-readings and paper-quoted.
"""

import argparse
import csv
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mocboa_jax as mj
from mocboa_jax.studies.outcome import ProblemOutcome, StudyOutcome
from mocboa_jax.studies.statistics import (
    StudyStatistics,
    friedman,
    places,
    rank_sum_tests,
    rounded,
    study_statistics,
    summarise,
)

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "results" / "paper.md"
RELATIONS = ("pareto", "epsilon", "cone-epsilon", "sdr")
READINGS = {
    "30,000, kept": ("30000", "keep"),
    "600, kept": ("600", "keep"),
    "30,000, ignored": ("30000", "ignore"),
    "600, ignored": ("600", "ignore"),
}
# The hypervolumes that the text of Chalabi et al. (2025) quotes, in sections 5.5, 5.6 and 6.
QUOTED = {
    "mocboa": {1: 0.992, 2: 0.740, 5: 0.489, 7: 0.0, 25: 0.864, 27: 1.65, 41: 30.7, 43: 0.781},
    "mogsk": {1: 0.992, 2: 0.380, 22: 0.982},
    "nsga2": {1: 0.596, 27: 1.8e11},
    "spea2": {5: 0.277, 7: 0.483},
    "moead": {7: 0.479, 25: 0.400},
}

Rows = Iterator[list[object]]


def relation_ranks(paper: StudyStatistics) -> Rows:
    yield [
        "Family",
        "Problems",
        *RELATIONS,
        "Friedman p",
        "Critical difference",
        "Problems with a difference",
    ]
    comparison = next(comparison for comparison in paper.comparisons if comparison.algorithm == "mocboa")
    for ranking in [*comparison.families, comparison.overall]:
        order = [paper.names(ranking.variants).index(name) for name in RELATIONS]
        ranks, means = ranking.test.mean_ranks[order], ranking.mean_hypervolume[order]
        differing = sum(
            rank_sum_tests(p.outcome.merit[ranking.variants]).beats.any() for p in ranking.problems
        )
        yield [
            ranking.family or "all",
            len(ranking.problems),
            *(f"{rank:.2f} ({mean:.3f})" for rank, mean in zip(ranks, means, strict=True)),
            f"{ranking.test.p:.2g}",
            f"{ranking.test.critical_difference:.2f}",
            differing,
        ]


def all_ranks(paper: StudyStatistics) -> Rows:
    yield ["Variant", "Mean rank", "Mean hypervolume", "Feasible runs", "Significantly ahead of"]
    ranking = paper.comparisons[0].overall
    for place, name in enumerate(paper.names(ranking.variants)):
        yield [
            name,
            f"{ranking.test.mean_ranks[place]:.2f}",
            f"{ranking.mean_hypervolume[place]:.3f}",
            f"{ranking.feasible_share[place]:.0%}",
            ", ".join(paper.names(ranking.variants[ranking.beats[place]])) or "none",
        ]


def scores(paper: StudyStatistics) -> Rows:
    yield ["problem", "variant", "feasible", "mean", "median", "deviation", "competition_hv_mean"]
    for problem in paper.problems:
        for row, (name, s) in enumerate(zip(paper.variants, problem.summaries, strict=True)):
            values = s.mean, s.median, s.deviation, problem.outcome.competition_hv[row].mean()
            yield [problem.name, name, problem.outcome.feasible[row].sum(), *(f"{v:.4g}" for v in values)]


def rows_of(problem: ProblemOutcome, names: tuple[str, ...], reading: str) -> list[int]:
    budget, constraints = READINGS[reading]
    return [problem.variants.index(f"{budget}/{name}[constraints={constraints}]") for name in names]


def three_digits(value: float) -> str:
    return f"{value:#.3g}".rstrip(".") if value else "0"


def quoted(readings: StudyOutcome, baselines: StudyOutcome) -> Rows:
    yield ["Algorithm", "Problem", "Paper", *READINGS, "Feasible points, ignored"]
    for algorithm, figures in QUOTED.items():
        study, names = (readings, RELATIONS) if algorithm == "mocboa" else (baselines, (algorithm,))
        for number, figure in figures.items():
            problem = study.problem(f"rwmop{number}")
            runs = [problem.unchecked_competition_hv[rows_of(problem, names, one)] for one in READINGS]
            ignoring = [row for one in READINGS if "ignored" in one for row in rows_of(problem, names, one)]
            cells = [f"{three_digits(one.mean())} ({three_digits(one.max())})" for one in runs]
            yield [
                algorithm,
                f"R{number}",
                three_digits(figure),
                *cells,
                f"{problem.feasible_points[ignoring].mean():.0%}",
            ]


def by_reading(readings: StudyOutcome, stability: bool) -> Rows:
    """The relations' ranks by score or by its deviation, on the problems where they are not all equal."""
    yield ["Reading", "Score", "Problems", *RELATIONS, "Friedman p", "Critical difference"]
    for score in ("hypervolume", "competition_hv"):
        for reading in READINGS:
            table = []
            for problem in (problem for problem in readings.problems if problem.scored):
                runs = getattr(problem, f"unchecked_{score}")[rows_of(problem, RELATIONS, reading)]
                spread = [[-summarise(row).deviation] for row in rounded(runs)]
                table.append(places(np.array(spread) if stability else runs))
            test = friedman(decided := np.array([row for row in table if np.ptp(row)]))
            ranks = (f"{rank:.2f}" for rank in test.mean_ranks)
            yield [reading, score, len(decided), *ranks, f"{test.p:.2g}", f"{test.critical_difference:.2f}"]


def power_systems(readings: StudyOutcome) -> Rows:
    yield ["Reading", *RELATIONS]
    problems = [problem for problem in readings.problems if problem.family == "power-systems"]
    for reading in READINGS:
        rows = rows_of(problems[0], RELATIONS, reading)
        scoring = sum((problem.unchecked_competition_hv[rows] > 0).sum(1) for problem in problems)
        feasible = sum(problem.feasible[rows].sum(1) for problem in problems)
        yield [reading, *(f"{above} ({truly})" for above, truly in zip(scoring, feasible, strict=True))]


def as_markdown(rows: list[list[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |\n" for row in rows]
    return "".join([lines[0], "|---" * len(rows[0]) + "|\n", *lines[1:]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, metavar="DIR")
    folder = parser.parse_args().runs
    outcomes = [mj.load_study(folder / name) for name in ("paper", "paper-readings", "paper-quoted")]
    for outcome in outcomes:
        if outcome.gaps:
            sys.exit(f"the study {outcome.title!r} is not finished")
    paper, readings, baselines = study_statistics(outcomes[0]), *outcomes[1:]
    tables = {
        "relations": relation_ranks(paper),
        "ranks": all_ranks(paper),
        "scores": scores(paper),
        "readings": by_reading(readings, stability=False),
        "stability": by_reading(readings, stability=True),
        "quoted": quoted(readings, baselines),
        "power_systems": power_systems(readings),
    }
    page = PAGE.read_text(encoding="utf-8")
    for name, table in tables.items():
        rows = list(table)
        with (ROOT / "experiments" / "results" / f"paper_{name}.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
        page = re.sub(rf"(?<=<!-- paper_{name}\.csv -->\n\n)(\|.*\n)+", as_markdown(rows), page)
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
