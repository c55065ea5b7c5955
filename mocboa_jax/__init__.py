"""Batched, constrained multi-objective optimization in JAX."""

import importlib

TYPE_CHECKING = False  # importing typing would take a moment in which the command cannot catch Ctrl-C
if TYPE_CHECKING:
    from typing import Any

    from .algorithms.base import Algorithm as Algorithm
    from .algorithms.base import Sorting as Sorting
    from .algorithms.base import Task as Task
    from .algorithms.settings import setting as setting
    from .analysis.polish import polish as polish
    from .analysis.robustness import robustness as robustness
    from .api import compile_for as compile_for
    from .api import minimize as minimize
    from .api import minimize_each as minimize_each
    from .blackbox.optimizer import Optimizer as Optimizer
    from .core.search import Search as Search
    from .dominance.relation import Candidates as Candidates
    from .dominance.relation import Relation as Relation
    from .errors import InputError as InputError
    from .indicators.differentiable import hypervolume as hypervolume
    from .indicators.differentiable import igd_plus as igd_plus
    from .problem.benchmark import Benchmark as Benchmark
    from .problem.benchmark import Frame as Frame
    from .problem.black_box.from_pymoo import from_pymoo as from_pymoo
    from .problem.black_box.problem import BlackBoxProblem as BlackBoxProblem
    from .problem.evaluation import Evaluation as Evaluation
    from .problem.population import Population as Population
    from .problem.problem import Problem as Problem
    from .problem.registry import SuiteEntry as SuiteEntry
    from .problem.registry import get_problem as get_problem
    from .problem.space import Space as Space
    from .problem.variables import Binary as Binary
    from .problem.variables import Choice as Choice
    from .problem.variables import Integer as Integer
    from .problem.variables import Permutation as Permutation
    from .problem.variables import Real as Real
    from .problem.variables import Tree as Tree
    from .report.write import write_report as write_report
    from .results.front import Front as Front
    from .results.result import Result as Result
    from .results.result import load as load
    from .selection.crowding import crowding_distance as crowding_distance
    from .selection.sorting import non_dominated_sort as non_dominated_sort
    from .selection.survival import select_best as select_best
    from .studies.load import load_study as load_study
    from .studies.run import run_study as run_study
    from .tuning.run import tune as tune

__version__ = "0.2.0"

# Imported on first use, so that `mocboa --help` does not wait for JAX.
_HOMES = {
    "Algorithm": "algorithms.base",
    "Benchmark": "problem.benchmark",
    "Binary": "problem.variables",
    "Choice": "problem.variables",
    "Integer": "problem.variables",
    "Permutation": "problem.variables",
    "Real": "problem.variables",
    "Tree": "problem.variables",
    "BlackBoxProblem": "problem.black_box.problem",
    "Candidates": "dominance.relation",
    "Evaluation": "problem.evaluation",
    "Frame": "problem.benchmark",
    "Front": "results.front",
    "InputError": "errors",
    "Optimizer": "blackbox.optimizer",
    "Population": "problem.population",
    "Problem": "problem.problem",
    "Relation": "dominance.relation",
    "Result": "results.result",
    "Search": "core.search",
    "Space": "problem.space",
    "SuiteEntry": "problem.registry",
    "Sorting": "algorithms.base",
    "Task": "algorithms.base",
    "compile_for": "api",
    "crowding_distance": "selection.crowding",
    "from_pymoo": "problem.black_box.from_pymoo",
    "get_problem": "problem.registry",
    "hypervolume": "indicators.differentiable",
    "igd_plus": "indicators.differentiable",
    "load": "results.result",
    "load_study": "studies.load",
    "minimize": "api",
    "minimize_each": "api",
    "non_dominated_sort": "selection.sorting",
    "polish": "analysis.polish",
    "robustness": "analysis.robustness",
    "run_study": "studies.run",
    "select_best": "selection.survival",
    "setting": "algorithms.settings",
    "tune": "tuning.run",
    "write_report": "report.write",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> "Any":
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
