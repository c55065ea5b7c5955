"""`robustness`: how often a design still holds when it is built with scatter."""

import math
import numbers
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..blackbox.callers import evaluate_points
from ..core.arguments import checked_problem
from ..errors import InputError, counted, some, unknown_name, whole_number
from ..problem.black_box.problem import BlackBoxProblem
from ..problem.black_box.values import Tables, succeeded
from ..problem.evaluation import Names, numbered
from ..problem.kinds import Kinds
from ..problem.problem import Problem
from ..problem.space import Space
from ..problem.variables import Choice
from ..results.design import Legend, Point
from ..results.front import Front, unused_name
from ..results.result import Result

MAX_SAMPLES = 1_000_000
MAX_NUMBERS = 20_000_000  # in all the samples and their values; a few copies of them are in memory at once
_FLATTERED = 0.1  # the share of samples that may hold only at a bound before we warn
_KEYWORDS = ("scatter", "samples", "seed", "clip")


def robustness(
    problem: Problem | BlackBoxProblem | str,
    front: Any,
    scatter: float | Mapping[str, float] = 0.01,
    samples: int = 100,
    *,
    seed: int = 0,
    clip: bool = True,
    **unknown: object,
) -> dict[str, np.ndarray]:
    """How often each design still holds when its real variables get normal, independent errors.

    It returns a dict of columns, with a row for each design. `feasible_share` is the share of samples that
    gave values and met every constraint, `feasible_error` its standard error, and `calls` what the design
    cost. [Deciding](deciding.md#how-often-a-design-holds) lists the other columns.

    Designs times samples times variables may be up to 20 million, where a JAX problem's objectives and
    constraints count as variables. A sample that breaks a black box's cheap constraint is neither repaired
    nor simulated, and that constraint's share is of all samples.

    Args:
        problem: a `Problem`, a `BlackBoxProblem` or a benchmark's name.
        front: a `Front`, one or more of its points, or points as `problem.evaluate` takes them.
        scatter: the errors' standard deviation. A number is a share of each real variable's range, on the
            variable's own scale, linear or logarithmic. A dict gives it in the variables' own units, and
            holds the variables that it leaves out.
        samples: for each design. All designs get the same errors, so that they compare fairly.
        seed: of the errors.
        clip: a sample beyond a bound is evaluated at the bound, which can flatter the design, and counts in
            `outside_share`. With False it is evaluated where it fell, so the function must be valid there.

    Example:
        >>> rod = mj.Problem(lambda x: mj.Evaluation(f=x[0], g=2 - x[0]), [1], [5])
        >>> table = mj.robustness(rod, [[2.0], [2.1], [3.0]], scatter={"x1": 0.1}, samples=10_000)
        >>> table["feasible_share"].round(2).tolist()
        [0.5, 0.84, 1.0]
    """
    for keyword in unknown:
        raise unknown_name("keyword", keyword, _KEYWORDS)
    checked = checked_problem(problem)
    if not isinstance(checked, Problem | BlackBoxProblem):
        raise InputError(f"robustness needs a function to call, and {checked.name} is a Space without one")
    if checked.noisy:
        raise InputError(
            f"robustness judges single samples, and {checked.name} is noisy, so its constraints hold in the "
            "mean; add the scatter to the variables inside its function"
        )
    if not isinstance(clip, bool):
        raise InputError(f"clip must be True or False, got {clip!r:.60}")
    samples, seed = whole_number("samples", samples, 2, MAX_SAMPLES), whole_number("seed", seed, 0, 2**32 - 1)
    designs = _checked_designs(checked, front, clip)
    deviation, is_log = _deviations(checked, scatter)
    width = checked.lower.size + (sum(checked.sizes) if isinstance(checked, Problem) else 0)
    if (size := max(len(designs), 1) * samples * width) > MAX_NUMBERS:
        raise InputError(
            f"{samples:,} samples of {counted(len(designs), 'design')} take {size:,} numbers, and the limit "
            f"is {MAX_NUMBERS:,}; take fewer samples, or a part of the front at a time"
        )

    errors = deviation * np.random.default_rng(seed).standard_normal((samples, len(deviation)))
    points = designs[:, None] * np.exp(errors * is_log) + errors * ~is_log
    is_outside = ((points < checked.lower) | (points > checked.upper)).any(axis=-1)
    if clip:
        np.clip(points, checked.lower, checked.upper, out=points)
    table = _table(checked, points.reshape(-1, len(deviation)), is_outside)
    flattered = np.sum(table["feasible_share"] - table["feasible_inside_share"] > _FLATTERED)
    if clip and flattered and any(name.endswith("_broken_share") for name in table):
        warnings.warn(
            f"feasible_share may flatter {flattered:,} of {counted(len(designs), 'design')}, as samples "
            "beyond a bound were evaluated at the bound; feasible_inside_share counts those as broken, and "
            "clip=False evaluates them where they fell",
            stacklevel=2,
        )
    return table


def _checked_designs(problem: Space, given: Any, clip: bool) -> np.ndarray:
    """The designs as (designs, variables)."""
    if isinstance(given, Result):
        raise InputError("robustness takes designs, such as result.combined_front() or result.compromise()")
    parts = [given] if isinstance(given, Front | Point) else given
    if isinstance(parts, list | tuple) and all(isinstance(one, Front | Point) for one in parts):
        for one in parts:
            _require_same_variables(problem, one.legend)
        given = np.vstack([one.x for one in parts] or [np.empty((0, problem.lower.size))])
    designs = np.atleast_2d(problem.checked_points(given))
    is_beyond = (designs < problem.lower) | (designs > problem.upper)
    for row, column in np.argwhere(~np.isfinite(designs) | (is_beyond & clip)):
        raise InputError(
            f"design {row} has {problem.variable_names[column]} = {designs[row, column]:g}; expected a "
            f"number from {problem.lower[column]:g} to {problem.upper[column]:g}"
        )
    return designs


def _require_same_variables(problem: Space, legend: Legend | None) -> None:
    """Refuse points whose numbers would mean something else to this problem. Bounds may differ."""

    def meanings(space: Space | Legend) -> list[str]:
        variables = space.declared.by_column() if space.declared else [None] * len(space.variable_names)
        return [
            f"{name} in {one.labels}" if isinstance(one, Choice) else name
            for name, one in zip(space.variable_names, variables, strict=True)
        ]

    if legend is None:
        return
    theirs, ours = meanings(legend), meanings(problem)
    if theirs != ours and list(numbered("x", len(ours))) not in (theirs, ours):
        raise InputError(
            f"the designs have the variables {some(theirs)}, and {problem.name} has {some(ours)}; "
            "give them by name, as [point.values for point in front]"
        )


def _deviations(problem: Space, scatter: Any) -> tuple[np.ndarray, np.ndarray]:
    """The standard deviation of each column, and whether it is that of the logarithm."""
    count = problem.lower.size
    if problem.is_integer.all():
        raise InputError(f"only real variables have scatter, and {problem.name} has none")
    if not isinstance(scatter, Mapping):
        share = _checked_number(
            "scatter", scatter, 1, "a share from 0 to 1, or a dict in the variables' units"
        )
        kinds = Kinds.of(problem)
        ranges = kinds.encode(problem.upper) - kinds.encode(problem.lower)
        return share * ranges * ~problem.is_integer, kinds.is_log(count)
    if not scatter:
        raise InputError("scatter is an empty dict; name the variables that have scatter")
    places: dict[str, Any] = (
        {name: columns for name, _, columns in problem.declared.places()} if problem.declared else {}
    )
    places |= {name: column for column, name in enumerate(problem.variable_names)}
    deviation = np.zeros(count)
    for name, value in scatter.items():
        if name not in places:
            raise unknown_name("variable", name, places)
        if problem.is_integer[places[name]].any():
            raise InputError(f"only real variables have scatter, and {name!r} is not one")
        deviation[places[name]] = _checked_number(
            f"the scatter of {name!r}", value, math.inf, "a number, 0 or more"
        )
    return deviation, np.zeros(count, bool)


def _checked_number(name: str, value: Any, most: float, expected: str) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 <= float(value) <= most
        or value == math.inf
    ):
        raise InputError(f"{name} must be {expected}; got {value!r:.60}")
    return float(value)


def _evaluated(problem: Problem | BlackBoxProblem, points: np.ndarray) -> Tables:
    if isinstance(problem, Problem):
        return Tables.of(problem.evaluate(points), problem.returned_names)
    return evaluate_points(problem, points) if len(points) else Tables.of(np.empty((3, 0, 0)), Names())


def _cheap_values(problem: Problem | BlackBoxProblem, points: np.ndarray) -> Tables:
    """A black box's cheap constraints. Nothing is repaired, as nobody repairs a part's scatter."""
    if not isinstance(problem, BlackBoxProblem) or problem.cheap_constraints is None:
        return Tables.of(np.empty((3, len(points), 0)), Names())
    box: dict[str, Any] = (
        {"variables": problem.declared.variables}
        if problem.declared
        else {"lower": problem.lower, "upper": problem.upper}
    )
    return _evaluated(Problem(problem.cheap_constraints, name="cheap_constraints", **box), points)


def _table(
    problem: Problem | BlackBoxProblem, points: np.ndarray, is_outside: np.ndarray
) -> dict[str, np.ndarray]:
    """Evaluate the `points`, which are the (designs, samples) of `is_outside` in one list, and count."""
    shape = is_outside.shape

    def broken(values: Tables) -> tuple[np.ndarray, np.ndarray]:
        return ~(values.g <= 0), ~(np.abs(values.h) <= problem.tolerance)

    def mean(values: np.ndarray, among: Any = True) -> np.ndarray:
        """For each design, over its samples in `among`; NaN if there is none."""
        among = np.broadcast_to(among, len(points)).reshape(shape)
        return _ratio(values.reshape(shape).sum(axis=1, where=among), among.sum(axis=1))

    def spread(rows: np.ndarray) -> np.ndarray:
        """The rows of the calls, with zeros for the samples that had none."""
        whole = np.zeros((len(points), *rows.shape[1:]), rows.dtype)
        whole[is_called] = rows
        return whole

    cheap = _cheap_values(problem, points)
    is_called = ~np.hstack(broken(cheap)).any(axis=1)
    own = _evaluated(problem, points[is_called])
    has_values = spread(succeeded(own))
    g, h = (np.hstack([spread(a), b]) for a, b in zip(broken(own), broken(cheap), strict=True))
    holds = has_values & ~g.any(axis=1) & ~h.any(axis=1)

    # Agresti and Coull add two samples of each kind, as 100 of 100 does not show that a design never breaks.
    adjusted = (mean(holds) * shape[1] + 2) / (shape[1] + 4)
    columns = {
        "feasible_share": mean(holds),
        "feasible_error": np.sqrt(adjusted * (1 - adjusted) / (shape[1] + 4)),
        "feasible_inside_share": mean(holds & ~is_outside.ravel()),
        "outside_share": mean(is_outside),
        "failed_share": mean(is_called & ~has_values),
        "calls": is_called.reshape(shape).sum(axis=1),
    }
    if h.shape[1]:
        columns["inequalities_share"] = mean(has_values & ~g.any(axis=1))
    if has_values.any() or isinstance(problem, Problem):  # else a black box has not shown what it returns
        names = problem.given_objective_names or own.names.f or numbered("f", own.sizes.objectives)
        count = has_values.reshape(shape).sum(axis=1)
        for name, values in zip(names, np.where(has_values, spread(own.f).T, 0), strict=True):
            columns[f"{name}_mean"] = means = mean(values, has_values)
            squares = mean((values.reshape(shape) - means[:, None]) ** 2, has_values)
            columns[f"{name}_deviation"] = np.sqrt(_ratio(squares * count, count - 1))
    taken: set[str] = set()
    for letter, table, own_names, cheap_names in zip(
        "gh", (g, h), own.names.of_constraints(own.sizes), cheap.names[1:], strict=True
    ):
        names = own_names + (cheap_names or numbered(letter, table.shape[1])[len(own_names) :])
        for column, name in enumerate(names):
            among = has_values if column < len(own_names) else True
            columns[f"{unused_name(name, letter, taken)}_broken_share"] = mean(table[:, column], among)
    return columns


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.full(len(above), np.nan), where=below > 0)
