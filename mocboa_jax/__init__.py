"""Batched, constrained multi-objective optimization in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .algorithms.base import Algorithm as Algorithm
    from .algorithms.base import Task as Task
    from .algorithms.settings import setting as setting
    from .dominance.relation import Candidates as Candidates
    from .dominance.relation import Relation as Relation
    from .engine.hosted.optimizer import Optimizer as Optimizer
    from .engine.minimize import compile_for as compile_for
    from .engine.minimize import minimize as minimize
    from .engine.minimize import minimize_each as minimize_each
    from .errors import InputError as InputError
    from .indicators.hypervolume import hypervolume as hypervolume
    from .indicators.igd import igd_plus as igd_plus
    from .modelling.benchmark import Benchmark as Benchmark
    from .modelling.benchmark import Frame as Frame
    from .modelling.black_box.from_pymoo import from_pymoo as from_pymoo
    from .modelling.black_box.problem import BlackBoxProblem as BlackBoxProblem
    from .modelling.evaluation import Evaluation as Evaluation
    from .modelling.population import Population as Population
    from .modelling.problem import Problem as Problem
    from .modelling.registry import SuiteEntry as SuiteEntry
    from .modelling.registry import get_problem as get_problem
    from .modelling.space import Space as Space
    from .modelling.variables import Binary as Binary
    from .modelling.variables import Choice as Choice
    from .modelling.variables import Integer as Integer
    from .modelling.variables import Permutation as Permutation
    from .modelling.variables import Real as Real
    from .polishing.polish import polish as polish
    from .report.write import write_report as write_report
    from .results.front import Front as Front
    from .results.result import Result as Result
    from .results.result import load as load
    from .search.search import Search as Search
    from .selection.crowding import crowding_distance as crowding_distance
    from .selection.sorting import non_dominated_sort as non_dominated_sort
    from .selection.survival import select_best as select_best
    from .studies.load import load_study as load_study
    from .studies.run import run_study as run_study

__version__ = "0.1.0"

# Imported on first use, so that `mocboa --help` does not wait for JAX.
_HOMES = {
    "Algorithm": "algorithms.base",
    "Benchmark": "modelling.benchmark",
    "Binary": "modelling.variables",
    "Choice": "modelling.variables",
    "Integer": "modelling.variables",
    "Permutation": "modelling.variables",
    "Real": "modelling.variables",
    "BlackBoxProblem": "modelling.black_box.problem",
    "Candidates": "dominance.relation",
    "Evaluation": "modelling.evaluation",
    "Frame": "modelling.benchmark",
    "Front": "results.front",
    "InputError": "errors",
    "Optimizer": "engine.hosted.optimizer",
    "Population": "modelling.population",
    "Problem": "modelling.problem",
    "Relation": "dominance.relation",
    "Result": "results.result",
    "Search": "search.search",
    "Space": "modelling.space",
    "SuiteEntry": "modelling.registry",
    "Task": "algorithms.base",
    "compile_for": "engine.minimize",
    "crowding_distance": "selection.crowding",
    "from_pymoo": "modelling.black_box.from_pymoo",
    "get_problem": "modelling.registry",
    "hypervolume": "indicators.hypervolume",
    "igd_plus": "indicators.igd",
    "load": "results.result",
    "load_study": "studies.load",
    "minimize": "engine.minimize",
    "minimize_each": "engine.minimize",
    "non_dominated_sort": "selection.sorting",
    "polish": "polishing.polish",
    "run_study": "studies.run",
    "select_best": "selection.survival",
    "setting": "algorithms.settings",
    "write_report": "report.write",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
