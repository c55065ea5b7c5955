"""Run the experiments of docs/results/mocboa-surrogate.md, and print their tables.

Each run adds a row to a file experiments/results/surrogate_*.csv. Rows that are there are not run again,
so delete its file to start afresh. The settings were chosen on seeds below 1000.
"""

import argparse
import csv
import time
from collections import defaultdict, deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measure import show
from mocboa_problems.expensive import PROBLEMS
from simulators import SIMULATORS, Simulator

import mocboa_jax as mj

RESULTS = Path(__file__).parents[1] / "results"
OURS = "mocboa-surrogate"
FIRST_SEED = 1000
CALLS = 200
CALLS_KEPT = sorted([*range(10, CALLS + 1, 10), CALLS // 3])

Run = tuple[list[mj.Evaluation], list[float]]  # every call's answer, and the processor's seconds around it


def read_rows(table: str) -> list[dict[str, str]]:
    path = RESULTS / f"surrogate_{table}.csv"
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines())) if path.exists() else []


def add_row(table: str, row: dict[str, Any]) -> None:
    with (RESULTS / f"surrogate_{table}.csv").open("a", newline="", encoding="utf-8") as file:
        rows = [row.values()] if file.tell() else [row.keys(), row.values()]
        csv.writer(file, lineterminator="\n").writerows(rows)


def is_done(table: str, case: dict[str, Any]) -> bool:
    return any(all(row[key] == str(value) for key, value in case.items()) for row in read_rows(table))


def by_ours(space: mj.Space, call: Callable[[Any], Any], budget: int, seed: int, workers: int = 1) -> Run:
    """There are always `workers` trials out, and the oldest is the next to end."""
    optimizer = mj.Optimizer(space, OURS, evaluations=budget, seeds=[seed])
    out, answers, seconds = deque(optimizer.suggest(workers)), [], []
    while out:
        trial = out.popleft()
        answers.append(call(trial))
        began = time.process_time()
        optimizer.observe(trial.id, answers[-1])
        out += optimizer.suggest(workers - len(out))
        seconds.append(time.process_time() - began)
    assert len(answers) == budget
    return answers, seconds[:-workers]


def by_optuna(simulator: Simulator, sampler: str, seed: int) -> Run:
    """The sampler has its default settings, and is given the constraints."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    kind = getattr(optuna.samplers, f"{sampler}Sampler")
    study = optuna.create_study(directions=["minimize"] * 2, sampler=kind(seed=seed))
    answers, seconds = [], []
    for _ in range(CALLS):
        began, trial = time.process_time(), study.ask()
        values = {
            name: trial.suggest_float(name, one.lower, one.upper, log=one.log)
            for name, one in simulator.variables.items()
        }
        seconds.append(time.process_time() - began)
        answers.append(answer := simulator.function(values))
        if np.isfinite([*answer.f, *answer.g]).all():
            for number, value in enumerate(answer.g):
                trial.set_constraint(str(number), float(value))
            study.tell(trial, answer.f)
        else:
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
    return answers, seconds


def hypervolume(answers: list[mj.Evaluation], reference: tuple[float, ...]) -> float:
    """Of all the feasible points among the answers."""
    f = [one.f for one in answers if np.isfinite(one.f).all() and (np.array(one.g) <= 0).all()]
    return float(mj.hypervolume(np.array(f), reference)) if f else 0.0


def run_suite(seed: int, workers: int) -> None:
    for one in PROBLEMS:
        case = {"problem": one.function.__name__, "workers": workers, "seed": seed}
        if not is_done("suite", case):
            problem = mj.get_problem(one.name)

            def call(trial: Any, problem: mj.Problem = problem) -> mj.Evaluation:
                return problem.evaluate(trial.x)

            answers, _ = by_ours(problem, call, problem.benchmark.competition_budget, seed, workers)
            add_row("suite", case | {"hypervolume": f"{hypervolume(answers, one.reference):.8g}"})


def run_simulator(name: str, method: str, seed: int) -> None:
    simulator, case = SIMULATORS[name], {"simulator": name, "method": method, "seed": seed}
    if is_done("simulators", case):
        return
    if method == OURS:
        space = mj.Space(variables=simulator.variables)
        answers, seconds = by_ours(space, lambda trial: simulator.function(trial.values), CALLS, seed)
    else:
        answers, seconds = by_optuna(simulator, method, seed)
    volumes = {calls: f"{hypervolume(answers[:calls], simulator.reference):.6g}" for calls in CALLS_KEPT}
    add_row("simulators", case | {"seconds": f"{np.mean(seconds[-10:]):.4f}"} | volumes)


def mean_and_error(values: Any) -> str:
    error = f" ± {np.std(values, ddof=1) / len(values) ** 0.5:.3f}" if len(values) > 1 else ""
    return f"{np.mean(values):.3f}{error}"


def show_suite() -> None:
    """Shares of the gap, on the seeds that have run on every problem."""
    published = {row["problem"]: row for row in read_rows("published")}

    def share(name: str, volume: str) -> float:
        random, best = (float(published[name][column]) for column in ("random", "best"))
        return (float(volume) - random) / (best - random)

    runs: dict = defaultdict(lambda: defaultdict(dict))
    for row in read_rows("suite"):
        runs[int(row["workers"])][row["seed"]][row["problem"]] = share(row["problem"], row["hypervolume"])
    columns = {"SAMO-COBRA": np.array([[share(name, row["samo_cobra"]) for name, row in published.items()]])}
    for workers, seeds in sorted(runs.items()):
        if whole := [
            [run[name] for name in published] for run in seeds.values() if len(run) == len(published)
        ]:
            columns[f"workers={workers}, {len(whole)} seeds"] = np.array(whole)
    tables = {
        label: np.column_stack([shares, shares.mean(1), np.minimum(shares, 1).mean(1)])
        for label, shares in columns.items()
    }
    show(
        [
            {"problem": name} | {label: mean_and_error(table[:, place]) for label, table in tables.items()}
            for place, name in enumerate([*published, "mean", "mean, with no run above 1"])
        ]
    )


def show_simulators() -> None:
    """Hypervolumes as shares of the mean that TPE ends with."""
    runs = defaultdict(list)
    for row in read_rows("simulators"):
        runs[row["simulator"], row["method"]].append(row)
    lines = []
    for (name, method), rows in sorted(runs.items()):
        unit = np.mean([float(row[str(CALLS)]) for row in runs[name, "TPE"]])
        shares = {calls: [float(row[str(calls)]) / unit for row in rows] for calls in CALLS_KEPT}
        reached = next((calls for calls in CALLS_KEPT if np.mean(shares[calls]) >= 1 - 1e-9), "-")
        lines.append(
            {"simulator": name, "method": method, "seeds": len(rows)}
            | {f"{calls} calls": mean_and_error(shares[calls]) for calls in (CALLS // 3, CALLS)}
            | {"calls to reach 1": reached, "ms": 1e3 * np.mean([float(row["seconds"]) for row in rows])}
        )
    show(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=["suite", "simulators", "tables"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--workers", type=int, default=1, help="for the suite")
    parser.add_argument(
        "--methods", nargs="+", default=[OURS, "Random", "TPE", "GP"], help="for the simulators"
    )
    arguments = parser.parse_args()
    for seed in range(FIRST_SEED, FIRST_SEED + arguments.seeds):
        if arguments.experiment == "suite":
            run_suite(seed, arguments.workers)
        elif arguments.experiment == "simulators":
            for method in arguments.methods:
                for name in SIMULATORS:
                    run_simulator(name, method, seed)
    show_suite()
    show_simulators()


if __name__ == "__main__":
    main()
