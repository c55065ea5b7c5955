"""A black box's constraints at the points that a result returns, from its log and never by another call."""

import copy
import dataclasses

import numpy as np

from ..core.plan import Plan
from ..problem.black_box.values import violation_of
from ..problem.evaluation import Sizes
from ..results.result import Result
from ..runtime.constraint_values import with_constraints
from .cheap import Cheap
from .logbook import Logbook


def with_logged_constraints(
    result: Result, plan: Plan, sizes: Sizes, logbook: Logbook, cheap: Cheap | None
) -> Result:
    """`result` with its log, and with its constraints unless the log lacks a point that it returns."""
    problem, log = copy.copy(plan.problem), logbook.log(sizes, plan.problem.returned_names)
    result, lacking = dataclasses.replace(result, log=log), []
    objectives, inequalities, _ = sizes

    def at(x: np.ndarray, seen: np.ndarray) -> np.ndarray:
        values = np.full((len(x), sum(sizes)), np.nan)
        had_a_call = cheap.violation(x) == 0 if cheap else np.ones(len(x), bool)
        for row, found in enumerate(logbook.values_at(x)):
            if len(found) > 1:
                violation = violation_of(found[:, objectives:], inequalities, problem.tolerance)
                outcomes = np.column_stack([found[:, :objectives], violation])
                misses = np.abs(outcomes[:, objectives + 1 - seen.shape[1] :] - seen[row]).sum(1)
                found = found[[misses.argmin()]]
            if len(found):
                values[row] = found[0]
            elif had_a_call[row] and sum(sizes[1:]):
                lacking.append(row)
        g, h = np.split(values[:, objectives:], [inequalities], axis=1)
        cheap_g, cheap_h = np.split(cheap.at(x), [cheap.sizes.inequalities], 1) if cheap else (g[:, :0],) * 2
        return np.hstack([g, cheap_g, h, cheap_h])

    all_sizes = sizes
    if cheap:
        all_sizes, problem.returned_names = cheap.joined(sizes, log.names)
    first = slice(log.earlier if log.calls else 0, log.earlier + plan.population)
    sample = log.x[first][~np.isnan(log.values[first, 0])]
    whole = with_constraints(result, problem, all_sizes, at, sample)
    return result if lacking else whole
