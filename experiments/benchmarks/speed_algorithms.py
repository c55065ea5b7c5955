"""Our other algorithms on rwmop1, compiled, beside as many runs of pymoo in sequence."""

import argparse
import statistics
from pathlib import Path

from measure import RESULTS, median_seconds, show
from peers import pymoo_seconds

import mocboa_jax as mj

PEERS = {"nsga2": "nsga2", "spea2": "spea2", "moead": "moead", "mogsk": "nsga2", "mocboa-plus": "nsga2"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pymoo-runs", type=int, default=10, help="their mean is scaled to our count")
    parser.add_argument("--csv", type=Path, default=RESULTS / "speed_algorithms.csv")
    arguments = parser.parse_args()
    problem = mj.get_problem("rwmop1")
    each = {
        peer: pymoo_seconds(problem, arguments.pymoo_runs, peer) for peer in dict.fromkeys(PEERS.values())
    }
    rows = []
    for name, peer in PEERS.items():
        runs = mj.minimize(problem, name, progress=False).evaluations.size
        ours = median_seconds(lambda name=name: mj.minimize(problem, name, progress=False).hypervolume)
        theirs = runs * statistics.fmean(each[peer])
        rows.append(
            {
                "algorithm": name,
                "runs": runs,
                "ours s": ours,
                "peer": peer,
                "pymoo s": theirs,
                "ratio": theirs / ours,
            }
        )
    show(rows, arguments.csv)


if __name__ == "__main__":
    main()
