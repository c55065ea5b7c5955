"""What XLA's compilers report for an A100 and a TPU v5e. Neither need be present, and nothing is run.

The A100 needs `pip install jax-cuda12-plugin nvidia-cuda-nvcc-cu12`. The TPU needs an environment of
its own with `pip install . "jax[tpu]"`, named by --tpu-python, and Linux's `unshare`.
"""

import argparse
import csv
import json
import math
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
from jax.experimental.topologies import get_topology_desc
from kernel_counts import Program
from loop_tests import loop_tests
from measure import show

import mocboa_jax as mj
from mocboa_jax.algorithms.catalogue import ALGORITHMS

HERE = Path(__file__).parent
A100_TABLE, SWEEP_TABLE, TPU_TABLE = (
    HERE.parent / "results" / f"compiled_{name}.csv" for name in ("a100", "a100_sweep", "tpu")
)
A100_CASES = [
    *((name, "sphere" if name == "cboa" else "rwmop1") for name in ALGORITHMS),
    ("mocboa-plus", "rwmop43"),
]
CHECKED = [("mocboa", "rwmop1"), ("nsga2", "rwmop1"), ("mocboa-plus", "rwmop43")]
ON_TPU = ("mocboa", "nsga2", "mocboa-plus")
SWEEP_SEEDS = 4096
CONSTRAINTS = {"none": "zdt1", "inequalities": "rwmop1", "equalities": "rwmop28"}


def compiled_figures(device: Any, *arguments: Any, **keywords: Any) -> tuple[Any, dict[str, float]]:
    began = time.process_time()
    compiled = mj.compile_for(device, *arguments, **keywords)
    sizes = compiled.memory_analysis()
    memory = sum(getattr(sizes, f"{part}_size_in_bytes") for part in ("argument", "output", "temp"))
    return compiled, {"memory MB": memory / 1e6, "compile, processor s": time.process_time() - began}


def a100() -> Any:
    jax.config.update("jax_platforms", "cpu")
    jax.devices()  # loads the plugin, which logs that it finds no card
    description = (HERE / "a100.txtpb").read_text()
    return get_topology_desc("", "cuda", target_config=description, topology="1x1x1").devices[0]


def a100_row(algorithm: str, problem: str) -> dict[str, Any]:
    compiled, figures = compiled_figures(a100(), problem, algorithm)
    kernels, waits, _ = Program(compiled.as_text()).iteration()
    return {"algorithm": algorithm, "problem": problem, "kernels": kernels, "waits": waits, **figures}


def sweep_row(algorithm: str) -> dict[str, Any]:
    """The counts of a large sweep, with the bytes for one run."""
    compiled = mj.compile_for(a100(), "rwmop1", algorithm, seeds=SWEEP_SEEDS)
    kernels, waits, moved = Program(compiled.as_text()).iteration()
    state = jax.tree.leaves(compiled.out_info.runs)
    runs = math.prod(state[0].shape[:2])
    held = sum(leaf.size * leaf.dtype.itemsize for leaf in state)
    sizes = {"state kB": held / runs / 1e3, "moved kB": moved / runs / 1e3}
    return {"algorithm": algorithm, "runs": runs, "kernels": kernels, "waits": waits, **sizes}


def command_buffer_row(flags: str) -> dict[str, Any]:
    """How the main job's launches are grouped under these XLA_FLAGS, from the compiler's dump."""
    script = "import accelerators, mocboa_jax as mj; mj.compile_for(accelerators.a100(), 'rwmop1')"
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"XLA_FLAGS": f"--xla_dump_to={folder} {flags}"}
        subprocess.run(
            [sys.executable, "-c", script], cwd=HERE, env=environment, check=True, capture_output=True
        )
        (dump,) = Path(folder).glob("*advance*after_thunk_passes.txt")
        launches = re.findall(r"^( *)\d+: k(\w+)", dump.read_text(), re.M)
    buffers = loops = 0
    inside = None  # the depth of the command buffer that holds the line
    for indent, kind in launches:
        if inside is None or len(indent) <= inside:
            inside = len(indent) if kind == "CommandBuffer" else None
            buffers, loops = buffers + (kind == "CommandBuffer"), loops + (kind == "While")
    return {"XLA_FLAGS": flags or "none", "command buffers": buffers, "loops that the host runs": loops}


def check() -> list[str]:
    """Counts that have grown past the recorded ones, and rounded products."""
    with A100_TABLE.open(encoding="utf-8") as file:
        recorded = {(row["algorithm"], row["problem"]): row for row in csv.DictReader(file)}
    rows = [a100_row(*case) for case in CHECKED]
    show(rows)
    faults = [
        f"{case[0]} on {case[1]} has {row[count]} {count}, and had {recorded[case][count]}"
        for case, row in zip(CHECKED, rows, strict=True)
        for count in ("kernels", "waits")
        if row[count] > int(recorded[case][count])
    ]
    sweep = sweep_row("mocboa")
    show([sweep])
    with SWEEP_TABLE.open(encoding="utf-8") as file:
        had = next(float(row["moved kB"]) for row in csv.DictReader(file) if row["algorithm"] == "mocboa")
    if round(sweep["moved kB"]) > had:
        faults.append(f"a sweep of mocboa moves {sweep['moved kB']:.0f} kB, and moved {had:.0f}")
    with_products = mj.compile_for(a100(), "rwmop50", "nsga2", repair=True, dtype="float32")
    return faults + [
        f"a rounded product: {text[:200]}" for text in Program(with_products.as_text()).rounded_products()
    ]


def tpu_row(python: str, algorithm: str, constraints: str, population: int) -> dict[str, Any]:
    """In a process of its own, which the compiler may abort; and with no network, which libtpu would ask."""
    command = ["unshare", "-n", python, __file__, "--tpu-case", algorithm, constraints, str(population)]
    environment = os.environ | {"TPU_SKIP_MDS_QUERY": "1", "JAX_PLATFORMS": "cpu"}
    ran = subprocess.run(command, env=environment, capture_output=True, text=True)
    if ran.returncode:
        sys.exit(f"{algorithm}, {constraints}, {population} agents did not compile:\n{ran.stderr[-3000:]}")
    return {
        "algorithm": algorithm,
        "constraints": constraints,
        "agents": population,
        **json.loads(ran.stdout),
    }


def tpu_case(algorithm: str, constraints: str, population: str) -> None:
    if os.environ.get("TPU_SKIP_MDS_QUERY") != "1":
        sys.exit("use --tpu-python, which keeps libtpu off the network")
    problem = full = mj.get_problem(CONSTRAINTS[constraints])
    if algorithm == "cboa":  # it takes one objective

        def first_objective(x: jax.Array) -> mj.Evaluation:
            f, g, h = full.evaluate(x)
            return mj.Evaluation(f[:1], g, h)

        problem = mj.Problem(first_objective, full.lower, full.upper)
    device = get_topology_desc("v5e:2x2", "tpu").devices[0]
    print(json.dumps(compiled_figures(device, problem, algorithm, population=int(population))[1]))


def update(table: Path, rows: list[dict[str, Any]], *case: str) -> None:
    """Put `rows` in place of the recorded ones that agree with them in the columns `case`."""
    recorded = csv.DictReader(table.read_text(encoding="utf-8").splitlines())
    fresh = [row | {"release": mj.__version__} for row in rows]
    merged = {tuple(str(row[name]) for name in case): row for row in [*recorded, *fresh]}
    show(list(merged.values()), table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="fail if the A100's counts have grown")
    parser.add_argument("--tpu-python", help="also compile for the TPU, with this interpreter")
    parser.add_argument("--only", choices=("a100", "tpu"))
    parser.add_argument("--algorithms", nargs="+", choices=ALGORITHMS, help="renew only their rows")
    parser.add_argument("--constraints", choices=CONSTRAINTS, default="inequalities", help="for the TPU")
    parser.add_argument("--agents", type=int, default=50, help="for the TPU")
    parser.add_argument("--tpu-case", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.tpu_case:
        return tpu_case(*arguments.tpu_case)
    if arguments.check:
        sys.exit("\n".join(check()) or None)
    if arguments.only != "tpu":
        cases = [case for case in A100_CASES if case[0] in (arguments.algorithms or ALGORITHMS)]
        rows = [a100_row(*case) | {"waits in a run": loop_tests(*case)} for case in cases]
        update(A100_TABLE, rows, "algorithm", "problem")
        if "mocboa" in (arguments.algorithms or ALGORITHMS):
            show([sweep_row("mocboa")], SWEEP_TABLE)
            show([command_buffer_row(flags) for flags in ("", "--xla_gpu_enable_command_buffer=+WHILE")])
    for algorithm in (arguments.algorithms or ON_TPU) if arguments.tpu_python else ():
        row = tpu_row(arguments.tpu_python, algorithm, arguments.constraints, arguments.agents)
        update(TPU_TABLE, [row], "algorithm", "constraints", "agents")


if __name__ == "__main__":
    main()
