"""Run the experiments of docs/results/mocboa-plus.md; plus_tables.py prints their tables.

Each case adds a row to experiments/results/plus_EXPERIMENT.csv. Rows that are there are not run
again, so delete the file to start afresh. The settings were chosen on seeds below 1000.
"""

import argparse
import csv
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from mocboa_problems.published import published_scores

import mocboa_jax as mj
from mocboa_jax.indicators.scores import competition_hv

RESULTS = Path(__file__).parents[1] / "results"
FIRST_SEED = 1000
PLUS = {"algorithm": "mocboa-plus", "relations": ["pareto"], "population": 50}
NSGA2 = {"algorithm": "nsga2", "population": 100}

NO_REPAIR = PLUS | {"repair": False}
ABLATED = {"mw10": NO_REPAIR, "lircmop3": NO_REPAIR, "lircmop12": NO_REPAIR, "rwmop20": PLUS, "rwmop38": PLUS}
EVERYWHERE = ("scouting", "chef_share", "end_share", "pull", "neighbour_share", "imitation_share")
REPAIR_PROBLEMS = (1, 20, 22, 24, 28, 33, 43, 48, 50)
SCALABLE = ("zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "dtlz2")
UNSEEN = ("c1dtlz1", "c1dtlz3", "c2dtlz2", "c3dtlz4", "dc1dtlz3", "dc2dtlz1", "dc2dtlz3", "dc3dtlz1")


class Case(NamedTuple):
    problem: mj.Problem
    variant: str
    seeds: int
    options: dict[str, Any]


def suites_without_repair() -> Iterator[Case]:
    for problem in sharing_programs(published_scores()):
        yield Case(problem, "repair=False", 30, NO_REPAIR)


def suites() -> Iterator[Case]:
    for problem in sharing_programs(published_scores()):
        yield Case(problem, "mocboa-plus", 30, PLUS)


def competition() -> Iterator[Case]:
    for problem in sharing_programs(f"rwmop{number}" for number in range(1, 51)):
        yield Case(problem, "mocboa-plus", 10 if problem.lower.size < 15 else 6, PLUS)


def unseen() -> Iterator[Case]:
    for problem in sharing_programs(UNSEEN):
        yield Case(problem, "repair=False", 10, NO_REPAIR | {"evaluations": 100_000})


def ablation() -> Iterator[Case]:
    for name, options in ABLATED.items():
        problem = mj.get_problem(name)
        switches = [*EVERYWHERE, "practice_share", "short_run"]
        if options is PLUS:
            switches += ["screening_share", "slack_share" if problem.sizes.equalities else "overshoot"]
        yield Case(problem, "mocboa-plus", 6, options)
        for switch in switches:
            yield Case(problem, f"{switch}=0", 6, options | {switch: 0})


def repair() -> Iterator[Case]:
    for number in REPAIR_PROBLEMS:
        problem = mj.get_problem(f"rwmop{number}")
        yield Case(problem, "nsga2", 6, NSGA2)
        yield Case(problem, "nsga2 with repair", 6, NSGA2 | {"repair": True})


def unconstrained() -> Iterator[Case]:
    for shift in (False, True):
        for problem in sharing_programs(SCALABLE, shift=shift):
            yield Case(problem, "mocboa-plus", 25, PLUS)
            yield Case(problem, "nsga2", 25, NSGA2)


EXPERIMENTS: dict[str, Callable[[], Iterator[Case]]] = {
    cases.__name__: cases
    for cases in (suites, suites_without_repair, competition, unseen, ablation, repair, unconstrained)
}


def sharing_programs(names: Iterable[str], **options: Any) -> list[mj.Problem]:
    """The same problems. Those of one shape are branches of one function, and so compile once."""
    groups = defaultdict(list)
    for problem in (mj.get_problem(name, **options) for name in names):
        groups[problem.lower.size, problem.sizes, bool(problem.integer) and problem.name].append(problem)
    return [problem for group in groups.values() for problem in (as_branches(group) if group[1:] else group)]


def as_branches(group: list[mj.Problem]) -> Iterator[mj.Problem]:
    def evaluate(x: jax.Array, number: jax.Array) -> mj.Evaluation:
        return jax.lax.switch(number, [problem.evaluate for problem in group], x)

    for number, one in enumerate(group):
        yield mj.Problem(
            evaluate, one.lower, one.upper, data=np.int32(number), name=one.name, benchmark=one.benchmark
        )


def run(case: Case) -> dict[str, Any]:
    """100 points, at the competition's budget or else at 30,000 evaluations."""
    facts = case.problem.benchmark
    seeds = list(range(FIRST_SEED, FIRST_SEED + case.seeds))
    options = {"archive": 100, "evaluations": facts.competition_budget} | case.options
    result = mj.minimize(case.problem, seeds=seeds, **options)
    scores = result.hypervolume[0]
    official = ""
    if facts.competition_nadir:
        each = [competition_hv(result.front(seed=seed).f, facts.competition_nadir) for seed in seeds]
        official = f"{np.mean(each):.6g}"
    return {
        "problem": case.problem.name,
        "variant": case.variant,
        "runs": case.seeds,
        "feasible_runs": result.feasible.sum(),
        "median": f"{np.median(scores):.5f}",
        "mean": f"{scores.mean():.5f}",
        "worst": f"{scores.min():.5f}",
        "mean_competition_hv": official,
        "jacobian_share": f"{result.jacobians.sum() / result.evaluations.sum():.3f}",
    }


def read_rows(name: str) -> list[dict[str, str]]:
    path = RESULTS / f"plus_{name}.csv"
    if not path.exists():
        return []
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(line for line in file if not line.startswith("#")))


def add_row(name: str, row: dict[str, Any]) -> None:
    with (RESULTS / f"plus_{name}.csv").open("a", newline="", encoding="utf-8") as file:
        rows = [row.values()] if file.tell() else [row.keys(), row.values()]
        csv.writer(file, lineterminator="\n").writerows(rows)
    print(*row.values(), file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="+", choices=EXPERIMENTS)
    for name in parser.parse_args().experiments:
        finished = {(row["problem"], row["variant"]) for row in read_rows(name)}
        for case in EXPERIMENTS[name]():
            if (case.problem.name, case.variant) not in finished:
                add_row(name, run(case))


if __name__ == "__main__":
    main()
