"""Compare our NSGA-III with pymoo's. Both solve pymoo's own DTLZ2 and C2-DTLZ2.

    python experiments/benchmarks/baseline_nsga3.py [OUR_SEEDS [PYMOO_SEEDS]]

Each run adds a row to experiments/results/baseline_nsga3.csv. Rows that are there are not run
again, so delete the file to start afresh.
"""

import csv
import itertools
import statistics
import sys
from pathlib import Path

import numpy as np
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.core.problem import Problem
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

import mocboa_jax as mj
from mocboa_jax.indicators.scores import volume_below

RUNS = Path(__file__).parents[1] / "results" / "baseline_nsga3.csv"
POPULATION, EVALUATIONS, REFERENCE = 100, 100_000, 1.1
LAYERS = {3: [(12, 1.0)], 5: [(4, 1.0), (2, 0.5)]}  # divisions and size: 91 and 85 directions


def our_fronts(problem: Problem, seeds: list[int]) -> list[np.ndarray]:
    box = mj.from_pymoo(problem)
    result = mj.minimize(box, "nsga3", seeds=seeds, population=POPULATION, evaluations=EVALUATIONS)
    return [result.front(result.variants[0], seed).f for seed in seeds]


def pymoo_fronts(problem: Problem, seeds: list[int]) -> list[np.ndarray]:
    """Its whole last population counts, as ours does. Its own result has one point a direction."""
    layers = [
        get_reference_directions("das-dennis", problem.n_obj, n_partitions=divisions, scaling=size)
        for divisions, size in LAYERS[problem.n_obj]
    ]
    method = NSGA3(np.vstack(layers), POPULATION, crossover=SBX(eta=20, prob=1), mutation=PM(eta=20, prob=1))
    populations = [minimize(problem, method, ("n_eval", EVALUATIONS), seed=seed).pop for seed in seeds]
    return [last.get("F")[last.get("CV")[:, 0] <= 0] for last in populations]


def stored_scores(*case: object) -> list[float]:
    """The hypervolumes of one problem, number of objectives and library, from seed 0."""
    with RUNS.open(newline="") as file:
        return [float(row[-1]) for row in csv.reader(file) if row[:3] == list(map(str, case))]


def main(our_seeds: int = 10, pymoo_seeds: int = 2) -> None:
    if not RUNS.exists():
        RUNS.write_text("problem,objectives,library,seed,hypervolume\n")
    for name, objectives in itertools.product(("dtlz2", "c2dtlz2"), LAYERS):
        problem, means = get_problem(name, n_var=objectives + 9, n_obj=objectives), []
        for library, fronts, wanted in (
            ("ours", our_fronts, our_seeds),
            ("pymoo", pymoo_fronts, pymoo_seeds),
        ):
            if seeds := list(range(len(stored_scores(name, objectives, library)), wanted)):
                scores = [volume_below(f, [REFERENCE] * objectives) for f in fronts(problem, seeds)]
                with RUNS.open("a") as file:
                    for seed, score in zip(seeds, scores, strict=True):
                        print(f"{name},{objectives},{library},{seed},{score:.6f}", file=file)
            means.append(statistics.fmean(stored_scores(name, objectives, library)))
        ours, theirs = means
        print(f"| {name} | {objectives} | {ours:.4f} | {theirs:.4f} | {ours / theirs - 1:+.2%} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
