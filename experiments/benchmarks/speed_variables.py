"""How processor time and memory grow with the variables, each case in a process of its own."""

import argparse
import io
import itertools
import json
import sys
import tempfile
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from measure import RESULTS, show, whole_process

import mocboa_jax as mj

LAYERS = 10
EVALUATIONS = 500


def declared(variables: int, constraints: int) -> mj.Problem:
    """Two distances of a tree's numbers from two points. Each constraint asks a layer for a least mean."""

    def distances(v):
        layers = v["layers"]
        f = [sum(jnp.mean((layer - centre) ** 2) for layer in layers) for centre in (0.2, 0.6)]
        return mj.Evaluation(f=f, g=[0.005 - jnp.tanh(layer).mean() for layer in layers[:constraints]])

    example = [np.zeros((10, variables // LAYERS // 10), np.float32)] * LAYERS
    return mj.Problem(distances, variables={"layers": mj.Tree(example, -1, 1)})


def measured(algorithm: str, variables: int, constraints: int) -> dict[str, float]:
    """The processor seconds of each stage of one run."""
    stamps = {"": time.process_time()}
    problem = declared(variables, constraints)
    problem.fingerprint()
    stamps["declare and trace s"] = time.process_time()
    options = {"seeds": 1, "relations": None if algorithm == "nsga2" else ["pareto"]}
    mj.minimize(problem, algorithm, iterations=0, **options)
    stamps["compile and start s"] = time.process_time()
    result = mj.minimize(problem, algorithm, evaluations=EVALUATIONS, **options)
    stamps["run s"] = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder, "result.npz"))
        result = mj.load(Path(folder, "result.npz"))
    stamps["save and load s"] = time.process_time()
    front = result.combined_front()
    print(result, front, *front[:1], file=io.StringIO())
    stamps["print s"] = time.process_time()
    return {name: end - start for (_, start), (name, end) in itertools.pairwise(stamps.items())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variables", type=int, nargs="+", default=[1000, 10_000, 100_000])
    parser.add_argument("--algorithms", nargs="+", default=["nsga2", "mocboa", "mocboa-plus"])
    parser.add_argument("--constraints", type=int, nargs="+", default=[0, 3])
    parser.add_argument("--case", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.case:
        print(json.dumps(measured(*json.loads(arguments.case))))
        return
    rows = []
    for algorithm, constraints, variables in itertools.product(
        arguments.algorithms, arguments.constraints, arguments.variables
    ):
        process = whole_process(
            [sys.executable, __file__, "--case", json.dumps([algorithm, variables, constraints])]
        )
        case = {"algorithm": algorithm, "constraints": constraints, "variables": f"{variables:,}"}
        rows.append(case | json.loads(process.output) | {"peak MB": process.peak_bytes / 1e6})
    show(rows, RESULTS / "speed_variables.csv")


if __name__ == "__main__":
    main()
