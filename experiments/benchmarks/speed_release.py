"""This checkout beside another, in turns: `mocboa run` cold and warm, `minimize` compiled, and `Search`."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time

import jax
import jax.numpy as jnp
from measure import MOCBOA, show, whole_process

import mocboa_jax as mj

COMPILED = (
    "import sys, mocboa_jax as mj; from measure import median_seconds; "
    "print(median_seconds(lambda: mj.minimize(sys.argv[1], progress=False).hypervolume, 7))"
)


def seconds(python: str, problem: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        command = [python, "-P", *MOCBOA[1:], "run", problem, "--out", f"{folder}/out", "--force", "--quiet"]
        cold, warm = (whole_process(command, MOCBOA_CACHE=f"{folder}/cache").seconds for _ in range(2))
    compiled = float(subprocess.check_output([python, "-c", COMPILED, problem], cwd=sys.path[0]))
    return {"cold": cold, "warm": warm, "compiled": compiled}


def search_over_minimize(repeats: int = 15) -> float:
    """Processor time of the manual's example, under the user's own `jit` and `vmap`."""
    search = mj.Search("rwmop16", "mocboa", evaluations=3000)

    def one(seed: jax.Array, relation: jax.Array) -> mj.Population:
        return search.front(search.run(search.init(seed, relation)))

    def processor_seconds(call) -> float:
        began = time.process_time()
        jax.block_until_ready(call())
        return time.process_time() - began

    with jax.enable_x64(True):
        fronts = jax.jit(jax.vmap(jax.vmap(one, (0, None)), (None, 0)))
        calls = (
            lambda: fronts(jnp.arange(10), jnp.arange(4)),
            lambda: mj.minimize("rwmop16", evaluations=3000).f,
        )
        pairs = [[processor_seconds(call) for call in calls] for _ in range(repeats + 1)][1:]
    return statistics.fmean(own / theirs for own, theirs in pairs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="an interpreter in which the other version is installed")
    parser.add_argument("--problems", nargs="+", default=["rwmop1", "rwmop8", "rwmop30"])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    rows = []
    for problem in arguments.problems:
        pairs = [
            [seconds(python, problem) for python in (sys.executable, arguments.python)]
            for _ in range(arguments.repeats)
        ]
        ratios = {
            name: statistics.fmean(own[name] / other[name] for own, other in pairs) for name in pairs[0][0]
        }
        rows.append({"this over the other": problem, **ratios})
    show(rows)
    print(f"Search over minimize, processor time: {search_over_minimize():.2f}")


if __name__ == "__main__":
    main()
