"""Our NSGA-II, compiled, beside that of genoxide, which is written in Rust and evaluates there too.

genoxide runs on one core, so its time is halved to set it beside ours on two.
"""

import argparse
import statistics
import time

import genoxide
import numpy as np
from measure import RESULTS, geometric_mean, show

import mocboa_jax as mj
from mocboa_jax.indicators.scores import relative_hv_of_each

GENERATIONS = {50: 600, 100: 300, 1000: 100}
PEER_PROBLEMS = {"zdt1": genoxide.problems.Zdt1(), "dtlz2": genoxide.problems.Dtlz2()}
SEEDS, CORES = 10, 2


def peer_fronts(name: str, population: int) -> list[np.ndarray]:
    """With our operators' settings. Its search for duplicates is off, which only makes it quicker."""
    problem = PEER_PROBLEMS[name]
    return [
        genoxide.Nsga2(
            problem.genome,
            objectives=["minimize"] * mj.get_problem(name).sizes.objectives,
            population_size=population,
            crossover=genoxide.SimulatedBinaryCrossover(eta=20),
            mutation=genoxide.PolynomialMutation(eta=20, rate=1 / mj.get_problem(name).lower.size),
            crossover_rate=1,
            eliminate_duplicates=False,
            seed=seed,
        )
        .run(problem, generations=GENERATIONS[population])
        .front_objectives
        for seed in range(SEEDS)
    ]


def compared(name: str, population: int, repeats: int) -> dict[str, object]:
    options = {"seeds": SEEDS, "population": population, "iterations": GENERATIONS[population]}
    result, peer, ours = mj.minimize(name, "nsga2", progress=False, **options), [], []
    for _ in range(repeats):
        began = time.perf_counter()
        fronts = peer_fronts(name, population)
        between = time.perf_counter()
        mj.minimize(name, "nsga2", progress=False, **options)
        peer.append((between - began) / CORES / SEEDS)
        ours.append((time.perf_counter() - between) / SEEDS)
    return {
        "problem": name,
        "agents": population,
        "genoxide, ms a run": 1e3 * statistics.fmean(peer),
        "ours, ms a run": 1e3 * statistics.fmean(ours),
        "times faster": sum(peer) / sum(ours),
        "its hypervolume": float(np.mean([relative_hv_of_each(f[None], result.frame) for f in fronts])),
        "our hypervolume": float(result.hypervolume.mean()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    rows = [compared(name, population, repeats) for name in PEER_PROBLEMS for population in GENERATIONS]
    show(
        [
            *rows,
            {
                "problem": "geometric mean",
                "times faster": geometric_mean(row["times faster"] for row in rows),
            },
        ],
        RESULTS / "speed_genoxide.csv",
    )


if __name__ == "__main__":
    main()
