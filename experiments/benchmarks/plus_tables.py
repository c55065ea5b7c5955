"""Print the tables of docs/results/mocboa-plus.md from the rows that plus_runs.py wrote."""

import statistics
from collections.abc import Iterable, Sequence

from mocboa_problems.published import published_scores
from mocboa_problems.rwmop.published import published_results
from plus_runs import read_rows

import mocboa_jax as mj


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for line in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(line), "|")
    print()


def best_published(problem: str) -> list[str]:
    """The baseline with the highest mean `competition_hv`, where that score can be compared."""
    results = [result for result in published_results() if result.problem == problem]
    if not any(result.feasible_runs_percent for result in results):
        return ["never feasible", ""]
    if not results[0].published_is_comparable:
        return ["not comparable", ""]
    best = max(results, key=lambda result: result.hv_mean)
    return [f"{best.hv_mean:.4g}", best.algorithm]


def competition() -> None:
    targets = {row["problem"]: row for row in read_rows("targets")}
    rows = [row | targets[row["problem"]] for row in read_rows("competition")]
    rows.sort(key=lambda row: int(row["problem"].removeprefix("rwmop")))
    scores = ("mean", "worst", "pymoo_nsga2")
    lines = [
        [
            row["problem"].removeprefix("rwmop"),
            *(f"{float(row[name]):.4f}" for name in scores),
            f"{float(row['jacobian_share']):.0%}",
            f"{float(row['mean_competition_hv']):.4g}",
            *best_published(row["problem"]),
        ]
        for row in rows
    ]
    scored = [row for row in rows if mj.get_problem(row["problem"]).benchmark.scored]
    means = [f"{statistics.fmean(float(row[name]) for row in scored):.4f}" for name in scores]
    header = ["Problem", "Mean", "Worst", "pymoo NSGA-II", "Jacobians"]
    header += ["`competition_hv`", "Best published", "By"]
    table(header, [*lines, [f"Mean of {len(scored)}", *means, *[""] * 4]])
    feasible, runs = (sum(int(row[name]) for row in rows) for name in ("feasible_runs", "runs"))
    print(f"{feasible:,} of {runs:,} runs are feasible.\n")


def cell(row: dict[str, str], score: str) -> str:
    """The score, with how many runs were feasible if not all."""
    note = "" if row["feasible_runs"] == row["runs"] else f" ({row['feasible_runs']}/{row['runs']})"
    return f"{float(row[score]):.4f}{note}"


def ablation() -> None:
    cells = {(row["variant"], row["problem"]): cell(row, "mean") for row in read_rows("ablation")}
    variants, problems = (list(dict.fromkeys(key[axis] for key in cells)) for axis in (0, 1))
    lines = [[f"`{name}`", *(cells.get((name, problem), "") for problem in problems)] for name in variants]
    table(["Change", *problems], lines)


def repair() -> None:
    rows = read_rows("repair") + read_rows("competition")
    cells = {(row["problem"], row["variant"]): cell(row, "mean") for row in rows}
    variants = ("nsga2", "nsga2 with repair", "mocboa-plus")
    problems = [problem for problem, variant in cells if variant == "nsga2 with repair"]
    table(["Problem", *variants], [[name, *(cells[name, one] for one in variants)] for name in problems])


def unconstrained() -> None:
    rows = {(row["problem"], row["variant"]): row for row in read_rows("unconstrained")}
    columns = [(variant, score) for score in ("mean", "worst") for variant in ("mocboa-plus", "nsga2")]
    problems = [problem for problem, variant in rows if variant == "nsga2"]
    table(
        ["Problem", *(f"{score.title()}, {variant}" for variant, score in columns)],
        [[name, *(cell(rows[name, variant], score) for variant, score in columns)] for name in problems],
    )


def suites() -> None:
    published = published_scores()
    columns = [{name: scores.ccmo / scores.best for name, scores in published.items()}]
    for experiment in ("suites_without_repair", "suites"):
        means = {row["problem"]: float(row["mean_competition_hv"]) for row in read_rows(experiment)}
        columns.append({name: means[name] / scores.best for name, scores in published.items()})
    lines = [
        [name, f"{scores.best:g}", scores.best_by, *(f"{column[name]:.3f}" for column in columns)]
        for name, scores in published.items()
    ]
    lines += [
        ["Mean", "", "", *(f"{statistics.fmean(column.values()):.3f}" for column in columns)],
        ["Least", "", "", *(f"{min(column.values()):.3f}" for column in columns)],
        [
            "At 0.99 or more",
            "",
            "",
            *(str(sum(one >= 0.99 for one in column.values())) for column in columns),
        ],
    ]
    table(["Problem", "Best published", "By", "CCMO, published", "`repair=False`", "With repair"], lines)


def unseen() -> None:
    table(
        ["Problem", "Mean", "Worst"],
        [[row["problem"], cell(row, "mean"), cell(row, "worst")] for row in read_rows("unseen")],
    )


def small_budget() -> None:
    labels = ("mocboa-plus", "pymoo NSGA-II")
    lines = [
        [row["problem"], *(f"{float(row[one]):.3f} ± {float(row[one + ' error']):.3f}" for one in labels)]
        for row in read_rows("small_budget")
    ]
    table(["Problem", *labels], lines)


if __name__ == "__main__":
    for show in (suites, unseen, competition, small_budget, unconstrained, ablation, repair):
        show()
