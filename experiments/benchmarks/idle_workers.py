"""The share of their time that eight workers stand idle, when a simulator's calls take 1 to 5 seconds.

The clock runs from the start of the first call to the end of the last, so it includes compiling.
"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from measure import show

import mocboa_jax as mj

WORKERS, VARIABLES = 8, 11


def simulate(x: np.ndarray) -> mj.Evaluation:
    began = time.time()
    time.sleep(np.random.default_rng(x.view(np.uint64)).uniform(1, 5))
    depth = 1 + ((x[1:] - 0.3) ** 2).sum()
    outputs = {"began": began, "ended": time.time()}
    return mj.Evaluation([x[0], depth * (1 - np.sqrt(x[0] / depth))], g=x[1] + x[2] - 1, outputs=outputs)


def idle_share(algorithm: str, workers: object, evaluations: int, seed: int) -> float:
    problem = mj.BlackBoxProblem(simulate, np.zeros(VARIABLES), 1, workers=workers, version="1")
    rounds = {} if algorithm == "mocboa-surrogate" else {"population": 24}
    result = mj.minimize(problem, algorithm, seeds=[seed], evaluations=evaluations, **rounds)
    calls = result.to_dataframe("evaluations")
    return 1 - (calls.ended - calls.began).sum() / (WORKERS * (calls.ended.max() - calls.began.min()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithm", default="mocboa-surrogate")
    parser.add_argument("--evaluations", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="one run a process, so that each has to compile")
    parser.add_argument("--threads", action="store_true", help="an Executor in place of workers=8")
    arguments = parser.parse_args()
    workers = ThreadPoolExecutor(WORKERS) if arguments.threads else WORKERS
    share = idle_share(arguments.algorithm, workers, arguments.evaluations, arguments.seed)
    show([vars(arguments) | {"idle share": float(share)}])


if __name__ == "__main__":
    main()
