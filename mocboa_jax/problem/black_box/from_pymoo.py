"""A pymoo problem as a black box. pymoo itself is never imported."""

import dataclasses
import functools
import math
import warnings
from typing import Any

import numpy as np

from ...errors import InputError, counted
from ..declared import Declared
from ..evaluation import Evaluation
from ..variables import Binary, Choice, Integer, Permutation, Real, Variable
from .calls import Call
from .problem import BlackBoxProblem

# pymoo declares these as plain integers: only the operators that a user picks keep them permutations.
_PERMUTATIONS = ("TravelingSalesman", "FlowshopScheduling")
_FEWEST_IN_AN_ORDER = 4  # with fewer variables, the bounds of a permutation are too common to be a sign


def from_pymoo(problem: Any, **options: Any) -> BlackBoxProblem:
    """A `BlackBoxProblem` that calls a pymoo problem's own `evaluate`.

    A `vtype` of int or bool makes every variable an integer. Mixed variables keep their order, names
    and kinds. pymoo cannot declare a permutation or a log scale: give `variables=` for those. A mixed
    problem gets them by name, and any other gets their numbers side by side. pymoo's own travelling
    salesman and flow shop problems are recognised as permutations.

    Args:
        problem: an instance of a pymoo `Problem`.
        options: those of `BlackBoxProblem`, such as `workers`.

    Example:
        >>> from pymoo.problems import get_problem
        >>> problem = mj.from_pymoo(get_problem("tnk"))
        >>> problem.evaluate([1, 0.5]).f.tolist()
        [1.0, 0.5]
    """
    if isinstance(problem, type) or not (hasattr(problem, "n_obj") and hasattr(problem, "evaluate")):
        raise InputError(f"from_pymoo takes an instance of a pymoo Problem, got {problem!r:.60}")
    if isinstance(problem.vtype, type) and np.dtype(problem.vtype).kind not in "biuf":
        kind = problem.vtype.__name__
        raise InputError(f"the variables of {type(problem).__name__} are {kind}; expected float, int or bool")
    # Point by point, an exception costs one evaluation. A runner of the user's own needs the batch.
    looped = problem.elementwise and type(problem.elementwise_runner).__name__.startswith("Looped")
    lower: Any = None
    upper: Any = None
    known: dict[str, Any] = {"name": type(problem).__name__, "batch": not looped}
    function = functools.partial(_evaluate, problem)
    if "variables" in options:
        function = functools.partial(_evaluate_as_declared, problem, _matching(problem, options["variables"]))
    elif variables := getattr(problem, "vars", None):
        known["variables"] = {str(name): _declared(name, one) for name, one in variables.items()}
        if names := options.pop("variable_names", None):
            known["variables"] = dict(zip(names, known["variables"].values(), strict=True))
    elif any(kind.__name__ in _PERMUTATIONS for kind in type(problem).__mro__):  # pymoo's wrappers inherit
        known["variables"] = {"order": Permutation(problem.n_var)}
    else:
        lower, upper = (0, 1) if problem.vtype is bool else (problem.xl, problem.xu)
        if lower is None or upper is None:
            raise InputError(f"{known['name']} has no bounds; give the pymoo problem xl and xu")
        if problem.n_var > 0:
            lower = np.broadcast_to(lower, problem.n_var) if np.size(lower) == 1 else lower
        if _whole_type(problem):
            known["integer"] = range(np.size(lower))
            if "integer" not in options and _may_be_an_order(lower, upper):
                warnings.warn(
                    f"{known['name']} has the bounds of a permutation, but its variables are searched as "
                    "separate integers, which may repeat; pass "
                    f"variables={{'order': Permutation({np.size(lower)})}}, or else "
                    f"integer=range({np.size(lower)})",
                    stacklevel=2,
                )
    converted = _TakingNumbers(function, lower, upper, **known | options)
    if converted.declared and 0 < problem.n_var != converted.lower.size:
        raise InputError(
            f"variables has {counted(converted.lower.size, 'number')}, "
            f"and {known['name']} takes {problem.n_var}"
        )
    return converted


class _TakingNumbers(BlackBoxProblem):
    """The search knows the variables' kinds, and `_evaluate` gives them to pymoo in its own way."""

    def presented(self, x: Any) -> Any:
        return x

    def call(self) -> Call:
        return dataclasses.replace(super().call(), declared=None)


def _may_be_an_order(lower: Any, upper: Any) -> bool:
    count, low, high = np.size(lower), np.unique(lower).tolist(), np.unique(upper).tolist()
    return count >= _FEWEST_IN_AN_ORDER and (low, high) in (
        ([0], [count - 1]),
        ([0], [count]),
        ([1], [count]),
    )


def _evaluate(problem: Any, x: np.ndarray) -> Evaluation:
    points: Any = np.atleast_2d(x)
    if variables := getattr(problem, "vars", None):
        points = np.array(
            [dict(zip(variables, map(_value, variables.values(), row), strict=True)) for row in points]
        )
    elif kind := _whole_type(problem):
        points = points.astype(kind)
    return _outcome(problem, points, x.ndim == 1)


def _matching(problem: Any, variables: Any) -> Declared:
    declared, own = Declared(variables), getattr(problem, "vars", None)
    if own and set(map(str, own)) != set(declared.variables):
        raise InputError(f"variables names {list(declared.variables)}; expected pymoo's, {list(own)}")
    return declared


def _evaluate_as_declared(problem: Any, declared: Declared, x: np.ndarray) -> Evaluation:
    """The user's declaration may order the variables and their options otherwise than pymoo's."""
    points = np.array(x, ndmin=2)
    if own := getattr(problem, "vars", None):
        by_name = [{name: values[str(name)] for name in own} for values in map(declared.values, points)]
        return _outcome(problem, np.array(by_name), x.ndim == 1)
    for _, variable, columns in declared.places():
        if isinstance(variable, Choice) and variable.is_numeric:
            points[:, columns.start] = variable.value(points[:, columns])
    return _outcome(problem, points.astype(_whole_type(problem) or float), x.ndim == 1)


def _outcome(problem: Any, points: np.ndarray, is_single: bool) -> Evaluation:
    # pymoo's algorithms always ask for all three, and its wrappers of constraints fail on fewer.
    out = problem.evaluate(points, return_values_of=["F", "G", "H"], return_as_dictionary=True)
    rows = 0 if is_single else slice(None)
    return Evaluation(*(out[name][rows] if name in out else () for name in "FGH"))


def _whole_type(problem: Any) -> Any:
    is_whole = isinstance(problem.vtype, type) and np.dtype(problem.vtype).kind in "biu"
    return problem.vtype if is_whole else None


def _kind(variable: Any) -> str | None:
    names = [kind.__name__ for kind in type(variable).__mro__]
    return next((name for name in names if name in ("Real", "Integer", "Binary", "Choice")), None)


def _declared(name: str, variable: Any) -> Variable:
    match _kind(variable):
        case "Binary":
            return Binary()
        case "Choice":
            return Choice(variable.options)
        case "Real" if None not in tuple(variable.bounds):
            return Real(*variable.bounds)
        case "Integer" if None not in tuple(variable.bounds):
            return Integer(math.ceil(variable.bounds[0]), math.floor(variable.bounds[1]))
    raise InputError(f"variable {name!r} must be a Binary, a Choice, or a Real or an Integer with bounds")


def _value(variable: Any, number: float) -> Any:
    match _kind(variable):
        case "Binary":
            return bool(number)
        case "Choice":
            return variable.options[int(number)]
        case "Integer":
            return int(number)
    return number
