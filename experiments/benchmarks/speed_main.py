"""The main job, 40 runs of MOCBOA, beside 40 runs of pymoo's NSGA-II. It uses a GPU if JAX sees one."""

import argparse
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import MOCBOA, RESULTS, geometric_mean, median_seconds, show, whole_process

import mocboa_jax as mj

RUNS = 40


def pymoo_run_seconds(name: str, runs: int, processes: int) -> float:
    """The mean time of a run on the CPU, while this many processes share the runs."""
    script = (
        "import jax; jax.config.update('jax_platforms', 'cpu'); import mocboa_jax as mj, peers; "
        f"print(*peers.pymoo_seconds(mj.get_problem({name!r}), {max(1, runs // processes)}))"
    )
    command = [sys.executable, "-c", script]
    started = [
        subprocess.Popen(command, cwd=Path(__file__).parent, stdout=subprocess.PIPE) for _ in range(processes)
    ]
    return statistics.fmean(float(word) for process in started for word in process.communicate()[0].split())


def process_figures(name: str, repeats: int) -> tuple[float, float, int]:
    """Median seconds of `mocboa run --out` with an empty cache and with a warm one, and its peak memory."""
    cold, warm = [], []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            command = [*MOCBOA, "run", name, "--out", f"{folder}/out", "--force", "--quiet"]
            cold.append(whole_process(command, MOCBOA_CACHE=f"{folder}/cache"))
            warm.append(whole_process(command, MOCBOA_CACHE=f"{folder}/cache"))
    cold_seconds, warm_seconds = (statistics.median(run.seconds for run in runs) for runs in (cold, warm))
    return cold_seconds, warm_seconds, max(run.peak_bytes for run in cold + warm)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=["rwmop1", "rwmop8", "rwmop30"])
    parser.add_argument("--pymoo-runs", type=int, default=RUNS, help="fewer than 40 are scaled up")
    parser.add_argument("--repeats", type=int, default=3, help="of each whole process")
    parser.add_argument("--csv", type=Path, default=RESULTS / "speed_main.csv")
    arguments = parser.parse_args()
    # First, while this process holds no device's memory.
    processes = {name: process_figures(name, arguments.repeats) for name in arguments.problems}
    rows = []
    for name, (cold, warm, peak) in processes.items():
        compiled = median_seconds(lambda name=name: mj.minimize(name, progress=False).hypervolume)
        pymoo = RUNS * pymoo_run_seconds(name, arguments.pymoo_runs, 1)
        pymoo_on_two = RUNS / 2 * pymoo_run_seconds(name, arguments.pymoo_runs // 2, 2)
        rows.append(
            {
                "problem": name,
                "pymoo s": pymoo,
                "pymoo on two cores s": pymoo_on_two,
                "compiled s": compiled,
                "cold process s": cold,
                "warm process s": warm,
                "compiled ratio": pymoo / compiled,
                "compiled ratio to two cores": pymoo_on_two / compiled,
                "cold ratio": pymoo / cold,
                "warm ratio": pymoo / warm,
                "peak MB": peak / 1e6,
            }
        )
    means = {name: geometric_mean(row[name] for row in rows) for name in rows[0] if "ratio" in name}
    show([*rows, {"problem": "geometric mean", **means}], arguments.csv)
    help_seconds = statistics.median(whole_process([*MOCBOA, "--help"]).seconds for _ in range(5))
    print(f"mocboa --help: {help_seconds:.2f} s")


if __name__ == "__main__":
    main()
