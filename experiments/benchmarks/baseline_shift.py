"""Measure what CBOA and MOCBOA lose when the optimum is moved away from the origin and the bounds.

It writes experiments/results/baseline_shift.csv: means of 10 seeds, at 50 agents and 30,000
evaluations, of the best value for CBOA and of the relative hypervolume for the others.
"""

from pathlib import Path

import numpy as np

import mocboa_jax as mj

TABLE = Path(__file__).parents[1] / "results" / "baseline_shift.csv"
CASES = [("cboa", problem) for problem in ("sphere", "rosenbrock", "rastrigin", "ackley", "griewank")]
CASES += [(name, problem) for problem in ("zdt1", "zdt4", "dtlz2") for name in ("mocboa", "nsga2")]


def mean_score(name: str, problem: str, shift: bool) -> float:
    options = {"relations": ["pareto"]} if name == "mocboa" else {}
    result = mj.minimize(mj.get_problem(problem, shift=shift), name, seeds=10, **options)
    return np.mean(result.f[0, :, 0, 0] if name == "cboa" else result.hypervolume)


def main() -> None:
    rows = ["algorithm,problem,plain,shifted"]
    for name, problem in CASES:
        plain, shifted = (mean_score(name, problem, shift) for shift in (False, True))
        rows.append(f"{name},{problem},{plain:.3g},{shifted:.3g}")
        print(rows[-1], flush=True)
    TABLE.write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    main()
