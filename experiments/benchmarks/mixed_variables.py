"""Choices, bits, orders and log scales: beside pymoo and Optuna. It needs the `benchmark` extra.

A peer is scored on every feasible point that it evaluated, and we on the 200 that a run returns. A
peer's runs are kept in results/mixed_peers.csv, and only those that it lacks are made.
"""

import argparse
import csv
from pathlib import Path

import mixed_peers
import mixed_problems as problems
import numpy as np
from measure import save, show

import mocboa_jax as mj
from mocboa_jax.indicators.scores import relative_hv, volume_below

RESULTS = Path(__file__).parents[1] / "results"
DESIGNS = {
    "pressure vessel": problems.vessel,
    "coil spring": problems.spring,
    "welded beam": problems.welded_beam,
}
PEERS = {"pymoo": mixed_peers.pymoo_mixed, "Optuna": mixed_peers.optuna_nsga2}
BUDGETS, SEEDS, KNAPSACK_BUDGET = (1_000, 10_000), 10, 30_000
OURS = {"mocboa-plus": {"relations": "pareto"}, "nsga2": {}}


def ours(problem: mj.Problem, algorithm: str, evaluations: int) -> mj.Result:
    return mj.minimize(
        problem, algorithm, seeds=SEEDS, evaluations=evaluations, archive=200, **OURS[algorithm]
    )


def peer_rows(seeds: int) -> list[dict]:
    path = RESULTS / "mixed_peers.csv"
    rows = list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []
    cases = [*((name, peer) for name in DESIGNS for peer in PEERS), ("knapsack", "pymoo")]
    for seed, (name, peer) in ((seed, case) for seed in range(seeds) for case in cases):
        if any((row["problem"], row["peer"], row["seed"]) == (name, peer, str(seed)) for row in rows):
            continue
        if name == "knapsack":
            f = mixed_peers.pymoo_bits(problems.Knapsack().problem(), KNAPSACK_BUDGET, seed)
            scores = {KNAPSACK_BUDGET: volume_below(f[:KNAPSACK_BUDGET], [0, 0])}
        else:
            problem = DESIGNS[name]()
            f = PEERS[peer](problem, max(BUDGETS), seed)
            scores = {budget: relative_hv(f[:budget], problem.benchmark.frame) for budget in BUDGETS}
        for budget, score in scores.items():
            rows.append(
                {
                    "problem": name,
                    "peer": peer,
                    "seed": str(seed),
                    "evaluations": str(budget),
                    "score": f"{score:.7g}",
                }
            )
        save(rows, path)
    return rows


def peer_mean(rows: list[dict], *case: str) -> float:
    return np.mean(
        [float(row["score"]) for row in rows if (row["problem"], row["peer"], row["evaluations"]) == case]
    )


def design_table(peers: list[dict]) -> list[dict]:
    rows = []
    for name, make in DESIGNS.items():
        problem = make()
        for budget in BUDGETS:
            means = {algorithm: ours(problem, algorithm, budget).hypervolume.mean() for algorithm in OURS}
            means |= {peer: peer_mean(peers, name, peer, str(budget)) for peer in PEERS}
            rows.append({"problem": name, "evaluations": budget, **{k: f"{v:.4f}" for k, v in means.items()}})
    return rows


def kinds_table(peers: list[dict]) -> list[dict]:
    knapsack = problems.Knapsack()
    best = knapsack.bounding_volume()

    def packed(algorithm: str, as_integers: bool) -> str:
        f = ours(knapsack.problem(as_integers), algorithm, KNAPSACK_BUDGET).f[0]
        return f"{np.mean([volume_below(-points, [0, 0]) for points in f]) / best:.3f}"

    def toured(algorithm: str) -> str:
        return f"{(ours(problems.circle(), algorithm, 10_000).f[0, :, 0, 0] < 1 + 1e-9).sum()} of {SEEDS}"

    def listed(algorithm: str) -> str:
        orders = [np.arange(8), *(np.random.default_rng(seed).permutation(8) for seed in range(3))]
        means = [ours(problems.materials(order), algorithm, 5_000).hypervolume.mean() for order in orders]
        return f"{min(means):.4f} to {max(means):.4f}"

    def rate(algorithm: str) -> str:
        return f"{np.abs(ours(problems.decades(), algorithm, 5_000).x[0, :, 0, 0] / 1e-6 - 1).max():.1e}"

    pymoo = f"{peer_mean(peers, 'knapsack', 'pymoo', str(KNAPSACK_BUDGET)) / best:.3f}"
    cases = {
        "knapsack, as bits": (lambda algorithm: packed(algorithm, False), pymoo),
        "knapsack, as integers": (lambda algorithm: packed(algorithm, True), ""),
        "shortest tours": (toured, ""),
        "materials in four orders": (listed, ""),
        "worst error of the rate": (rate, ""),
    }
    return [{"case": name, **{a: run(a) for a in OURS}, "pymoo": peer} for name, (run, peer) in cases.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-seeds", type=int, default=SEEDS)
    parser.add_argument("--peers-only", action="store_true")
    arguments = parser.parse_args()
    peers = peer_rows(arguments.peer_seeds)
    if not arguments.peers_only:
        show(design_table(peers), RESULTS / "mixed_designs.csv")
        show(kinds_table(peers), RESULTS / "mixed_kinds.csv")


if __name__ == "__main__":
    main()
