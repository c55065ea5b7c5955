"""The key of a variant on a problem: a digest of all that decides its numbers, but for the seed."""

import dataclasses
import functools
import hashlib
import json
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..algorithms.catalogue import ALGORITHMS
from ..algorithms.settings import setting_fields
from ..dominance import RELATIONS
from ..engine.lanes import Lanes
from ..engine.loop import Loop
from ..engine.plan import Plan
from ..errors import InputError, first_line
from ..modelling.problem import Problem
from ..modelling.space import Evaluation

_SEARCH_CODE = ("arrays", "modelling", "dominance", "selection", "operators", "algorithms", "search")


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def variant_keys(plan: Plan, fingerprint: str) -> tuple[str, ...]:
    """One key a variant. None depends on the others, so a larger study reuses a smaller one's runs."""
    keys = []
    for relations in [(relation,) for relation in plan.relations] or [()]:  # type: ignore[list-item]
        alone = dataclasses.replace(plan, relations=relations, seeds=(0,))
        call = alone.describe()
        del call["seeds"], call["grid"]
        code = _library_digest() if _is_built_in(alone) else _traced_digest(alone)
        keys += [digest(fingerprint, code, call | point) for point in plan.grid_points]
    return tuple(keys)


def _is_built_in(plan: Plan) -> bool:
    values = (getattr(plan.algorithm, name) for name in setting_fields(plan.algorithm))
    return (
        type(plan.algorithm) in ALGORITHMS.values()
        and all(relation in RELATIONS for relation in plan.relations)
        and all(isinstance(value, int | float | str | None) for value in values)
    )


@functools.cache
def _library_digest() -> str:
    """Of the source and not of the version, because researchers edit it."""
    root = Path(__file__).parents[1]
    files = sorted(file for package in _SEARCH_CODE for file in (root / package).rglob("*.py"))
    return digest(*(file.read_text(encoding="utf-8") for file in files))


def _traced_digest(plan: Plan) -> str:
    """A user's code is known by the program that it traces to, wherever its parts are written."""
    problem = plan.problem if isinstance(plan.problem, Problem) else _stand_in(plan)
    lanes = Lanes(dataclasses.replace(plan, problem=problem), plan.program(problem.sizes))
    loop, inputs = Loop(lanes.program, problem.traced(), False), lanes.inputs(np.zeros(1, int))
    try:
        with jax.enable_x64(plan.dtype == "float64"):
            traced = jax.jit(functools.partial(Loop.advance, loop))
            return digest(traced.lower(jax.eval_shape(loop.start, inputs), inputs, np.int32(0)).as_text())
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"its code fails: {first_line(error)}") from error


def _stand_in(plan: Plan) -> Problem:
    """A problem to trace in place of a black box, whose sizes only an evaluation would show."""
    try:
        plan.algorithm.check(objectives := 2)
    except InputError:
        objectives = 1
    box = plan.problem
    return Problem(lambda x: Evaluation(jnp.zeros(objectives), x[:1], x[:1]), box.lower, box.upper)
