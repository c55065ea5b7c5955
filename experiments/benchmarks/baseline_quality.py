"""Compare the hypervolume of our NSGA-II, SPEA2 and MOEA/D with that of pymoo's, at equal settings.

It first makes any pymoo run that experiments/results/baseline_pymoo.csv lacks, then writes
baseline_quality.csv beside it. It exits with 1 if a mean of ours is over 1% below pymoo's.
"""

import sys

import baseline_pymoo as peer
import numpy as np

import mocboa_jax as mj

TABLE = peer.RUNS.with_name("baseline_quality.csv")
ALLOWED_SHORTFALL = 0.01


def main() -> int:
    peer.main()
    finished, differences = peer.finished_runs(), []
    rows = ["algorithm,problem,ours,pymoo,difference_percent"]
    for name, problem in peer.CASES:
        result = mj.minimize(
            problem, name, seeds=peer.SEEDS, population=peer.POPULATION, evaluations=peer.EVALUATIONS
        )
        ours = np.mean(result.hypervolume)
        theirs = np.mean([finished[name, problem, seed] for seed in range(peer.SEEDS)])
        differences.append(ours / theirs - 1)
        rows.append(f"{name},{problem},{ours:.4f},{theirs:.4f},{100 * differences[-1]:+.2f}")
        print(rows[-1], flush=True)
    TABLE.write_text("\n".join(rows) + "\n")
    return int(min(differences) < -ALLOWED_SHORTFALL)


if __name__ == "__main__":
    sys.exit(main())
