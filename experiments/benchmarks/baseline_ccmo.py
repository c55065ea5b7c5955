"""Compare our CCMO with its published means on MW, LIR-CMOP and DAS-CMOP.

    python experiments/benchmarks/baseline_ccmo.py [SEEDS]

Each problem's row in experiments/results/baseline_ccmo.csv is brought up to SEEDS runs (30 by
default), ten at a time. Runs that are there are not made again, so delete the file to start afresh.
"""

import csv
import statistics
import sys
from pathlib import Path

from mocboa_problems.published import PUBLISHED_BUDGET, published_scores

import mocboa_jax as mj
from mocboa_jax.indicators.scores import competition_hv

TABLE = Path(__file__).parents[1] / "results" / "baseline_ccmo.csv"
POPULATION, BLOCK = 100, 10


def stored_scores() -> dict[str, list[float]]:
    """The published score of each problem's runs, from seed 0."""
    if not TABLE.exists():
        return {}
    with TABLE.open(newline="") as file:
        return {row["problem"]: list(map(float, row["scores"].split())) for row in csv.DictReader(file)}


def row_of(name: str, scores: list[float]) -> str:
    published, mean = published_scores()[name], statistics.fmean(scores)
    agrees = abs(mean - published.ccmo) <= max(0.01 * published.ccmo, 2 * published.ccmo_deviation)
    ours = f"{len(scores)},{mean:.5f},{statistics.pstdev(scores):.5f}"
    runs = " ".join(f"{score:.5f}" for score in scores)
    return f"{name},{ours},{published.ccmo},{published.ccmo_deviation},{agrees},{runs}\n"


def main(wanted: int = 30) -> None:
    scores = stored_scores()
    for name, published in published_scores().items():
        while (done := len(scores.get(name, []))) < wanted:
            seeds = range(done, min(done + BLOCK, wanted))
            result = mj.minimize(
                name, "ccmo", seeds=seeds, population=POPULATION, evaluations=PUBLISHED_BUDGET
            )
            fronts = (result.front(result.variants[0], seed).f for seed in seeds)
            scores.setdefault(name, []).extend(round(competition_hv(f, published.top), 5) for f in fronts)
            header = "problem,seeds,mean,deviation,published,published_deviation,agrees,scores\n"
            TABLE.write_text(header + "".join(row_of(*entry) for entry in scores.items()))
        print(*row_of(name, scores[name]).split(",")[:-1], flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
