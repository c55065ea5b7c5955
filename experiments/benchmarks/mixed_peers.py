"""Run pymoo and Optuna on the problems of the study `mixed`, and write the fronts that it imports.

A run's front is that of all the feasible points that it evaluated. It needs the `benchmark` extra.
"""

import csv
import itertools
import runpy
from pathlib import Path

import jax
import moocore
import numpy as np
import optuna
from pymoo.core import variable
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.problem import Problem
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding
from pymoo.optimize import minimize

import mocboa_jax as mj

STUDIES = Path(__file__).parents[1]
POPULATION, EVALUATIONS, SEEDS = 50, 1_000, range(1000, 1010)


class Recorded:
    """Evaluates rows of numbers, and keeps their minimised objectives, NaN where they are infeasible."""

    def __init__(self, problem: mj.Problem) -> None:
        self._problem, self._function, self.seen = problem, problem.traced(), []
        self._signs = problem.signs(self._function.sizes.objectives)

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with jax.enable_x64(True):
            f, g, _ = (
                np.array(part) for part in zip(*(self._function.call(row, None) for row in x), strict=True)
            )
        self.seen += list(np.where((g <= 0).all(1, keepdims=True), f * self._signs, np.nan))
        return f * self._signs, g


def pymoo_mixed(problem: mj.Problem, evaluations: int, seed: int) -> np.ndarray:
    def theirs(one):
        if isinstance(one, mj.Choice):
            return variable.Choice(options=list(one.options))
        if isinstance(one, mj.Binary):
            return variable.Binary()
        return (variable.Real if isinstance(one, mj.Real) else variable.Integer)(
            bounds=(one.lower, one.upper)
        )

    evaluate, sizes = Recorded(problem), problem.sizes

    class Mixed(Problem):
        def _evaluate(self, x, out):
            out["F"], out["G"] = evaluate(problem.as_numbers(list(x)))

    variables = {name: theirs(one) for name, one in problem.declared.variables.items()}
    mixed = Mixed(vars=variables, n_obj=sizes.objectives, n_ieq_constr=sizes.inequalities)
    minimize(
        mixed, MixedVariableGA(POPULATION, survival=RankAndCrowding()), ("n_eval", evaluations), seed=seed
    )
    return np.array(evaluate.seen)


def optuna_nsga2(problem: mj.Problem, evaluations: int, seed: int) -> np.ndarray:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    evaluate = Recorded(problem)

    def suggested(trial, name, one):
        if isinstance(one, mj.Choice | mj.Binary):
            return trial.suggest_categorical(name, getattr(one, "options", (False, True)))
        return (trial.suggest_float if isinstance(one, mj.Real) else trial.suggest_int)(
            name, one.lower, one.upper
        )

    def objectives(trial):
        values = {name: suggested(trial, name, one) for name, one in problem.declared.variables.items()}
        (f,), (g,) = evaluate(problem.as_numbers([values]))
        for number, value in enumerate(g.tolist()):
            trial.set_constraint(str(number), value)
        return f.tolist()

    sampler = optuna.samplers.NSGAIISampler(population_size=POPULATION, seed=seed)
    study = optuna.create_study(directions=["minimize"] * problem.sizes.objectives, sampler=sampler)
    study.optimize(objectives, n_trials=evaluations)
    return np.array(evaluate.seen)


def main() -> None:
    problems = runpy.run_path(str(STUDIES / "mixed_problems.py"))
    peers = {"pymoo": pymoo_mixed, "Optuna": optuna_nsga2}
    rows = [["algorithm", "problem", "run", "f1", "f2", "cv"]]
    for peer, name, seed in itertools.product(peers, ("vessel", "spring", "beam"), SEEDS):
        f = peers[peer](problems[name], EVALUATIONS, seed)[:EVALUATIONS]
        f = f[np.isfinite(f).all(axis=1)]
        points = (
            [[f"{value:.7g}" for value in point] for point in moocore.filter_dominated(f)] if len(f) else []
        )
        rows += [[peer, name, seed, *point, 0] for point in points or [["", ""]]]
    with (STUDIES / "mixed_peers.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    main()
