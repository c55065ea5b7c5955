"""pymoo and Optuna on a problem with declared variables. Each returns all that it evaluated, in order."""

import jax
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core import variable
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.problem import Problem
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding
from pymoo.optimize import minimize

import mocboa_jax as mj

POPULATION = 50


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


def pymoo_bits(problem: mj.Problem, evaluations: int, seed: int) -> np.ndarray:
    evaluate, sizes = Recorded(problem), problem.sizes

    class Bits(Problem):
        def _evaluate(self, x, out):
            out["F"], out["G"] = evaluate(x.astype(float))

    bits = Bits(n_var=problem.lower.size, n_obj=sizes.objectives, n_ieq_constr=sizes.inequalities, xl=0, xu=1)
    operators = {
        "sampling": BinaryRandomSampling(),
        "crossover": TwoPointCrossover(),
        "mutation": BitflipMutation(),
    }
    minimize(bits, NSGA2(POPULATION, **operators), ("n_eval", evaluations), seed=seed)
    return np.array(evaluate.seen)


def optuna_nsga2(problem: mj.Problem, evaluations: int, seed: int) -> np.ndarray:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    evaluate, constraints = Recorded(problem), {}

    def suggested(trial, name, one):
        if isinstance(one, mj.Choice | mj.Binary):
            return trial.suggest_categorical(name, getattr(one, "options", (False, True)))
        return (trial.suggest_float if isinstance(one, mj.Real) else trial.suggest_int)(
            name, one.lower, one.upper
        )

    def objectives(trial):
        values = {name: suggested(trial, name, one) for name, one in problem.declared.variables.items()}
        (f,), (g,) = evaluate(problem.as_numbers([values]))
        constraints[trial.number] = g.tolist()
        return f.tolist()

    sampler = optuna.samplers.NSGAIISampler(
        population_size=POPULATION, seed=seed, constraints_func=lambda trial: constraints[trial.number]
    )
    study = optuna.create_study(directions=["minimize"] * problem.sizes.objectives, sampler=sampler)
    study.optimize(objectives, n_trials=evaluations)
    return np.array(evaluate.seen)
