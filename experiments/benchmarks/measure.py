"""What the speed benchmarks share: timing, fresh processes, and the table that they print."""

import csv
import math
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax

RESULTS = Path(__file__).parents[1] / "results"  # docs/scripts/tables.py makes the manual's tables of these
MOCBOA = [sys.executable, "-c", "import sys; from mocboa_jax.cli import main; sys.exit(main())"]


class Finished(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str


def median_seconds(call: Callable[[], Any], repeats: int = 5) -> float:
    """Wall time, after one call that compiles."""
    call()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def whole_process(command: Sequence[Any], **environment: str) -> Finished:
    """Wall time from start to exit, and peak resident memory."""
    # A child inherits the peak of the process that starts it, so a small one stands between.
    watcher = (
        "import resource, subprocess, sys, time; began = time.perf_counter(); "
        "subprocess.run(sys.argv[1:], check=True); "
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", watcher, *map(str, command)], env=os.environ | environment, text=True
    )
    *lines, last = printed.splitlines()
    seconds, peak = last.split()
    return Finished(float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024), "\n".join(lines))


def geometric_mean(values: Iterable[float]) -> float:
    return math.exp(statistics.fmean(map(math.log, values)))


def show(rows: Sequence[Mapping[str, Any]], path: Path | None = None) -> None:
    """Print a Markdown table and the machine; with a `path`, also write the table as CSV."""
    header = list(rows[0])
    cells = [[_figure(row.get(name, "")) for name in header] for row in rows]
    for line in (header, ["---"] * len(header), *cells):
        print("|", " | ".join(line), "|")
    device = jax.devices()[0]
    machine = f"{os.cpu_count()} cores, {platform.machine()}, JAX {jax.__version__}"
    print(f"\n{jax.device_count()} x {device.device_kind}, {machine}\n")
    if path:
        save(rows, path)


def save(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    cells = [[_figure(row.get(name, "")) for name in rows[0]] for row in rows]
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([list(rows[0]), *cells])


def _figure(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
