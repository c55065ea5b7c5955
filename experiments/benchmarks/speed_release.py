"""This checkout beside another, in turns: `mocboa run` cold and warm, and `minimize` compiled."""

import argparse
import statistics
import subprocess
import sys
import tempfile

from measure import MOCBOA, show, whole_process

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


if __name__ == "__main__":
    main()
