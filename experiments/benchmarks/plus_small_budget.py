"""mocboa-plus and pymoo's NSGA-II, with 100 points each, on 5,000 evaluations of pymoo's own problems."""

import numpy as np
from plus_runs import FIRST_SEED, add_row, read_rows
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import mocboa_jax as mj
from mocboa_jax.indicators.scores import relative_hv

BUDGET, SEEDS = 5_000, range(FIRST_SEED, FIRST_SEED + 20)
PROBLEMS = ("mw1", "mw2", "mw6", "mw9", "mw3", "mw7", "mw12", "mw13", "c2dtlz2", "c1dtlz1", "zdt1")

if __name__ == "__main__":
    finished = {row["problem"] for row in read_rows("small_budget")}
    for name in (name for name in PROBLEMS if name not in finished):
        ours = mj.get_problem(name)
        theirs, frame = get_problem(name, n_var=ours.lower.size), ours.benchmark.frame
        runs = {"relations": ["pareto"], "seeds": list(SEEDS), "archive": 100, "evaluations": BUDGET}
        result = mj.minimize(mj.from_pymoo(theirs), "mocboa-plus", **runs)
        fronts = {
            "mocboa-plus": [result.front(seed=seed).f for seed in SEEDS],
            "pymoo NSGA-II": [minimize(theirs, NSGA2(), ("n_eval", BUDGET), seed=seed).F for seed in SEEDS],
        }
        row = {"problem": name, "runs": len(SEEDS)}
        for label, sets in fronts.items():
            scores = [0 if f is None else relative_hv(f, frame) for f in sets]
            error = np.std(scores, ddof=1) / len(scores) ** 0.5
            row |= {label: f"{np.mean(scores):.4f}", f"{label} error": f"{error:.4f}"}
        add_row("small_budget", row)
