"""What each stage of an iteration costs on a CPU, from a profile of the loop that `minimize` runs."""

import argparse
import collections
import re
import statistics
import tempfile
from pathlib import Path

import jax
import numpy as np
from measure import median_seconds, show

import mocboa_jax as mj
from mocboa_jax.core.plan import make_plan
from mocboa_jax.indicators.scores import relative_hv_of_each
from mocboa_jax.runtime.compiler import compile_loop, compile_tuned

SEEDS, SKIPPED, PROFILED = 5, 80, 40  # one chunk of the main job, in mid-run


def stage_microseconds(problem: str, algorithm: str) -> dict[str, float]:
    """For one run and one iteration. A fused kernel counts for the stage of its last operation."""
    plan = make_plan(problem, algorithm, seeds=SEEDS)
    inputs = plan.inputs(np.arange(SEEDS))
    with jax.enable_x64(True), tempfile.TemporaryDirectory() as folder:
        compiled = compile_loop(plan.spec, inputs, (jax.devices()[0],))
        batch, inputs = compiled.place(compiled.blank(), inputs)
        batch = jax.block_until_ready(compiled.advance(batch, inputs, SKIPPED))
        with jax.profiler.trace(folder):
            jax.block_until_ready(compiled.advance(batch, inputs, PROFILED))
        profile = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
    stage_of = {}
    for line in compiled.executable.as_text().splitlines():
        if (name := re.match(r"\s*(?:ROOT )?%([\w.\-]+) = ", line)) and not re.search(
            r" (while|conditional)\(", line
        ):
            stage_of[name[1]] = ["other", *re.findall(r"stage\.([\w\-]+)", line)][-1]
    durations = collections.defaultdict(list)
    for event in (event for plane in profile.planes for line in plane.lines for event in line.events):
        durations[event.name].append(event.duration_ns / 1e3)
    costs: dict[str, float] = collections.defaultdict(float)
    for name in durations.keys() & stage_of.keys():
        total = statistics.median(durations[name]) * len(durations[name])
        costs[stage_of[name]] += total / PROFILED / SEEDS / plan.runs_per_lane
    result = mj.minimize(problem, algorithm, progress=False)
    iterations = SKIPPED * plan.evaluations / np.mean(batch.runs.record.counters.evaluations)
    scoring = median_seconds(lambda: relative_hv_of_each(result.f, result.frame))
    costs["scoring"] = float(1e6 * scoring / result.evaluations.size / iterations)
    return costs


def pair_nanoseconds() -> float:
    """One core's best case through XLA: a bare float64 comparison of all pairs, in cache."""

    def count_often(values: jax.Array) -> jax.Array:
        return jax.lax.fori_loop(
            0, 2000, lambda _, v: (v[:, None, :] < v[:, :, None]).sum(2).astype(float), values
        )

    values = np.random.default_rng(0).random((4, 256))
    with jax.enable_x64(True):
        compiled = compile_tuned(jax.jit(count_often).lower(values), jax.default_backend())
        return 1e9 * median_seconds(lambda: compiled(values).block_until_ready()) / (2000 * 4 * 256**2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=["rwmop1", "rwmop8", "rwmop30"])
    parser.add_argument("--algorithm", default="mocboa")
    arguments = parser.parse_args()
    costs = {problem: stage_microseconds(problem, arguments.algorithm) for problem in arguments.problems}
    first = costs[arguments.problems[0]]
    rows = [
        {"microseconds a run and iteration": stage, **{problem: own[stage] for problem, own in costs.items()}}
        for stage in sorted(first, key=first.get, reverse=True)
    ]
    show([*rows, dict(zip(rows[0], ["all", *(sum(own.values()) for own in costs.values())], strict=True))])
    print(f"a bare comparison of a pair: {pair_nanoseconds():.3f} ns")


if __name__ == "__main__":
    main()
