"""How time and memory grow with the seeds and with the population, each size in a process of its own."""

import argparse
import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measure import MOCBOA, RESULTS, show, whole_process

import mocboa_jax as mj

# The problem, the algorithm and its relations. Each has two seeds and ten iterations.
GROWING = {
    "mocboa on rwmop1, Pareto and epsilon": ("rwmop1", "--relations", "pareto,epsilon"),
    "nsga2 on zdt1": ("zdt1", "--algorithm", "nsga2"),
}


def measured(*words: object) -> tuple[float, float, float]:
    """The seconds of the runs alone, the seconds of the whole process, and its peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        process = whole_process([*MOCBOA, "run", *words, "--out", folder, "--quiet", "--no-cache"])
        seconds = mj.load(Path(folder) / "result.npz").info["seconds"]["run"]
    print(*words, f"{process.seconds:.0f} s", file=sys.stderr)
    return seconds, process.seconds, process.peak_bytes / 1e6


def by_seeds(counts: list[int]) -> Iterator[dict[str, object]]:
    for seeds in counts:
        (running, whole, peak), runs = measured("rwmop1", "--seeds", seeds), 4 * seeds
        yield {
            "seeds": seeds,
            "runs": runs,
            "ms a run": 1e3 * running / runs,
            "process s": whole,
            "peak MB": peak,
        }


def by_population(populations: list[int]) -> Iterator[dict[str, object]]:
    """The exponent is that of the runs' time, from the first population."""
    for name, words in GROWING.items():
        first = None
        for population in populations:
            running, whole, peak = measured(
                *words, "--population", population, "--seeds", 2, "--iterations", 10
            )
            exponent = math.log(running / first) / math.log(population / populations[0]) if first else ""
            first = first or running
            yield {
                "case": name,
                "population": population,
                "run s": running,
                "time exponent": exponent,
                "process s": whole,
                "peak MB": peak,
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="*", default=[100, 1000])
    parser.add_argument("--populations", type=int, nargs="*", default=[5000, 50_000])
    arguments = parser.parse_args()
    tables = {"seeds": by_seeds(arguments.seeds), "populations": by_population(arguments.populations)}
    for name, table in tables.items():
        if rows := list(table):
            show(rows, RESULTS / f"speed_{name}.csv")


if __name__ == "__main__":
    main()
