"""What `polish` adds to short runs: the table of docs/polish.md."""

import numpy as np

import mocboa_jax as mj

PROBLEMS = [
    ("zdt1", {}),
    ("zdt1", {"shift": True}),
    ("zdt3", {}),
    ("zdt4", {"shift": True}),
    ("dtlz2", {"shift": True}),
    ("rwmop1", {}),
    ("rwmop5", {}),
    ("rwmop11", {}),
]


def main() -> None:
    print("| Problem | Objectives | Constraints | Before | After | Evaluations of polish |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, options in PROBLEMS:
        problem = mj.get_problem(name, **options)
        short = mj.minimize(problem, "nsga2", seeds=5, population=50, evaluations=1_000)
        polished = mj.polish(problem, short)
        print(
            f"| {problem.name} | {problem.sizes.objectives} | {sum(problem.sizes[1:])} "
            f"| {np.mean(short.hypervolume):.3f} | {np.mean(polished.hypervolume):.3f} "
            f"| {np.max(polished.info['polish']['evaluations']):,} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
