"""Time paper.toml with nothing cached, and a sample of the same runs by pymoo's NSGA-II.

Run it on an idle machine.
"""

import argparse
import os
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import pymoo
from peers import pymoo_seconds

from mocboa_jax.studies.study import make_study


def timed_command(study: str, out: Path) -> tuple[float, int]:
    """The seconds that a fresh process takes, and the runs that it computes."""
    code = "import sys; from mocboa_jax.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "study", study, "--out", str(out), "--no-cache"]
    began = time.perf_counter()
    process = subprocess.run(command, capture_output=True, text=True)
    computed = re.search(r"computed ([\d,]+) runs", process.stderr)
    if process.returncode or not computed:
        sys.exit(process.stderr)
    return time.perf_counter() - began, int(computed[1].replace(",", ""))


def measure(name: str, out: Path, every: int) -> dict[str, object]:
    study = make_study(name)
    plan, problems = study.series[0].plan, study.problems[::every]

    def peer_times() -> list[float]:
        return [
            pymoo_seconds(one.space, 1, "nsga2", plan.population, plan.evaluations)[0] for one in problems
        ]

    before = peer_times()  # and again after the study, as a machine's speed drifts
    seconds, runs = timed_command(name, out)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    sample = before + peer_times()
    again, runs_again = timed_command(name, out)
    in_sequence = statistics.mean(sample) * runs
    return {
        "study": name,
        "runs": runs,
        "seconds": round(seconds, 1),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1),
        "peak_gb": round(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, 2),
        "seconds_again": round(again, 1),
        "runs_again": runs_again,
        "pymoo_runs_timed": len(sample),
        "pymoo_seconds_a_run": round(statistics.mean(sample), 2),
        "pymoo_seconds_a_run_before": round(statistics.mean(before), 2),
        "pymoo_seconds_in_sequence": round(in_sequence),
        "times_faster": round(in_sequence / seconds, 1),
        "cores": os.cpu_count(),
        "jax": jax.__version__,
        "pymoo": pymoo.__version__,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", default="paper")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="time pymoo on every Nth problem")
    parser.add_argument("--out", type=Path, metavar="DIR", help="a new folder in which to keep the runs")
    arguments = parser.parse_args()
    if arguments.out and arguments.out.exists():
        parser.error(f"{arguments.out} exists, and stored runs would spoil the timing")
    with tempfile.TemporaryDirectory() as scratch:
        row = measure(arguments.study, arguments.out or Path(scratch), arguments.every)
    print(*(f"{name}: {value}" for name, value in row.items()), sep="\n")


if __name__ == "__main__":
    main()
