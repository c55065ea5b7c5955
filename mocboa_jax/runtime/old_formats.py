"""Reading checkpoints of formats 1 and 2: the names of their arrays, and format 1's fingerprint.

Nothing in that fingerprint may change. It is blind to callbacks, lists, dicts and strings, which is why
later formats ask `problem.fingerprint`.
"""

import dis
import functools
import hashlib
import json
import re
import types
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays.jax_settings import computing
from ..problem.black_box.problem import BlackBoxProblem
from ..problem.evaluation import Evaluation
from ..problem.problem import Problem
from ..problem.space import Space
from ..problem.tracing import computed_indices

CHANGED_ALGORITHMS = ("mocboa-plus",)  # they searched differently when these formats were written
_ASSIGNMENTS = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
# Each part of an array's name before format 3, and what it is now. An algorithm's own names have not changed.
_RENAMED = {
    r"^runs\.search\b": "runs.algorithm",
    r"^(runs\.(record\.)?)ledger\.": r"\1counters.",
    r"^(runs\.(record\.)?counters)\.spent$": r"\1.stopped",
    r"^(runs\.(record\.)?counters)\.watch\.": r"\1.monitor.",
    r"^(runs\.(record\.)?counters\.monitor)\.clock$": r"\1.time_share",
    r"^(runs\.(record\.)?counters\.monitor)\.haste$": r"\1.speedup",
    r"^(runs\.(record\.)?counters\.monitor)\.hasty_since$": r"\1.stalled_at",
}


def present_name(name: str) -> str:
    """The name that format 3 has for an array of an earlier format."""
    for pattern, replacement in _RENAMED.items():
        name = re.sub(pattern, replacement, name)
    return name


def first_fingerprint(problem: Space, data: Any, platform: str) -> str:
    if isinstance(problem, BlackBoxProblem):
        parts = [problem.describe(), problem.difference_step, _code_digest(problem.function)]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
    traced = _lowered_digest(problem, data, platform) if isinstance(problem, Problem) else ""
    content = b"".join(leaf.tobytes() for leaf in jax.tree.leaves(data))
    return hashlib.sha256((traced + json.dumps(problem.describe())).encode() + content).hexdigest()


def _lowered_digest(problem: Problem, data: Any, platform: str) -> str:
    def vectors(x: jax.Array, data: Any) -> list[jax.Array]:
        returned = problem.function(x) if data is None else problem.function(x, data)
        parts = returned if isinstance(returned, Evaluation) else Evaluation(returned)
        return [jnp.atleast_1d(jnp.asarray(() if part is None else part)).astype(x.dtype) for part in parts]

    def evaluate(*arguments: Any) -> Evaluation:
        traced = jax.make_jaxpr(vectors)(*arguments)
        copies = [np.array(one) if isinstance(one, np.ndarray) else one for one in traced.consts]
        indices = computed_indices(traced, problem.name)
        extended = traced.jaxpr.replace(outvars=[*traced.jaxpr.outvars, *(one.variable for one in indices)])
        f, g, h, *values = jax.core.eval_jaxpr(extended, copies, *jax.tree.leaves(arguments))
        for index, value in zip(indices, values, strict=True):
            f = jnp.where(index.is_inside(value), f, jnp.nan)
        return Evaluation(f, g, h)

    try:
        with computing(True):
            traced = jax.jit(evaluate).trace(np.zeros(problem.lower.size), data)
            text = traced.lower(lowering_platforms=(platform,)).as_text()
    except (TypeError, ValueError, NotImplementedError):  # a shape or an operation that cannot have run
        return ""
    return hashlib.sha256(text.encode()).hexdigest()


def _code_digest(function: Any) -> str:
    digest = hashlib.sha256()
    for part in _parts(function, set()):
        digest.update(part)
    return digest.hexdigest()


def _parts(value: Any, seen: set[int]) -> Iterator[bytes]:
    if isinstance(value, int | float | np.number):
        yield repr(float(value) if isinstance(value, np.floating) else value).encode()
    elif isinstance(value, np.ndarray):
        yield b"" if value.dtype.hasobject else value.tobytes()
    elif isinstance(value, tuple):
        yield from _parts_of_each(value, seen)
    elif isinstance(value, functools.partial):
        yield from _parts_of_each([value.func, *value.args, *value.keywords.values()], seen)
    elif isinstance(value, types.MethodType):
        yield from _parts_of_each([value.__func__, value.__self__], seen)
    elif id(value) not in seen and not isinstance(value, type | types.ModuleType):
        seen.add(id(value))
        yield from _function_parts(value, seen) if _is_function(value) else _object_parts(value, seen)


def _parts_of_each(values: Any, seen: set[int]) -> Iterator[bytes]:
    for value in values:
        yield from _parts(value, seen)


def _function_parts(function: types.FunctionType, seen: set[int]) -> Iterator[bytes]:
    codes = list(_codes(function.__code__))
    for code in codes:
        constants = [
            sorted(map(repr, one)) if isinstance(one, frozenset) else one
            for one in code.co_consts
            if not isinstance(one, types.CodeType)
        ]
        yield code.co_code + repr((code.co_names, constants)).encode()
    named = {name: function.__globals__.get(name) for code in codes for name in code.co_names}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            named[name] = cell.cell_contents
        except ValueError:  # an enclosing variable that is not yet assigned
            continue
    assigned = _assigned([function])
    for name, value in named.items():
        is_ours = _is_function(value) and value.__module__ == function.__module__
        if name not in assigned and (is_ours or _is_data(value)):
            yield from _parts(value, seen)
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    yield from _parts_of_each(defaults, seen)


def _object_parts(instance: Any, seen: set[int]) -> Iterator[bytes]:
    members = {name: one for kind in type(instance).__mro__[::-1] for name, one in vars(kind).items()}
    methods = [one for name, one in members.items() if _is_function(one) and not name.endswith("init__")]
    own = [method for method in methods if method.__module__ == type(instance).__module__]
    assigned = _assigned(methods)
    attributes = sorted(getattr(instance, "__dict__", {}).items())
    yield from _parts_of_each([*own, *filter(_is_function, [getattr(instance, "__wrapped__", None)])], seen)
    yield from _parts_of_each(
        [one for name, one in attributes if name not in assigned and _is_data(one)], seen
    )


def _is_function(value: Any) -> bool:
    return isinstance(value, types.FunctionType)


def _is_data(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_data, value))
    return isinstance(value, int | float | np.number | np.ndarray)


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _assigned(functions: list[Any]) -> set[str]:
    codes = [code for function in functions for code in _codes(function.__code__)]
    return {one.argval for code in codes for one in dis.get_instructions(code) if one.opname in _ASSIGNMENTS}
