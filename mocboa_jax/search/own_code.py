"""Trying a user's algorithm or relation on shapes alone, so that a slip is named in one line."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..algorithms.base import Algorithm, Proposal, Task
from ..algorithms.catalogue import ALGORITHMS
from ..dominance import RELATIONS
from ..dominance.relation import Candidates, Relation
from ..errors import InputError, first_line
from ..modelling.population import Population
from ..modelling.tracing import NOT_JAX, constants_in_reach, place_of
from .program import Inputs, Program, Turn, empty_ledger


def own_constants(algorithm: Algorithm, relations: tuple[Relation, ...]) -> tuple[Any, ...]:
    """The numbers that a user's code refers to, so that changing one compiles again."""
    kinds = [kind for kind in type(algorithm).__mro__ if not kind.__module__.startswith("mocboa_jax.")]
    functions = [member for kind in kinds for member in vars(kind).values()]
    functions += [relation.survivors for relation in relations if relation not in RELATIONS]
    return tuple(constant for function in functions for constant in constants_in_reach(function))


@functools.lru_cache(maxsize=64)
def check_own_code(program: Program, numbers: tuple[str, ...], variables: int, dtype: str) -> None:
    relations = [relation for relation in program.relations if relation not in RELATIONS]
    is_own = type(program.algorithm) not in ALGORITHMS.values()
    if not relations and not is_own:
        return

    def try_all(number: jax.Array, count: jax.Array) -> None:
        for relation in relations:
            _try_relation(relation, program, number)
        if is_own:
            box, signs = jnp.full(variables, number), jnp.full(program.sizes.objectives, number)
            first, settings = jnp.tile(box, (program.population, 1)), dict.fromkeys(numbers, number)
            seed = count.astype(np.uint32)
            inputs = Inputs(
                count, seed, first, settings, None, box, box, box > 0, signs, number, count, count
            )
            _try_algorithm(Turn(program, inputs, count, count, empty_ledger()))

    with jax.enable_x64(dtype == "float64"):
        jax.eval_shape(try_all, np.zeros((), dtype), np.int32(0))


def _try_relation(relation: Relation, program: Program, number: jax.Array) -> None:
    f = jnp.full((program.archive + program.population, program.sizes.objectives), number)
    candidates = Candidates(f, f, f[:, 0] > 0, number, number, program.archive)
    mask = _called(f"relation {relation.name}", relation.survivors, candidates)
    if (getattr(mask, "shape", None), getattr(mask, "dtype", None)) != (candidates.mask.shape, bool):
        raise InputError(
            f"relation {relation.name} returns {_kind(mask)}; expected true or false for each row"
        )


def _try_algorithm(turn: Turn) -> None:
    import chex

    algorithm, task = turn.program.configured(turn.inputs.numbers), turn.task
    first = turn.unevaluated()
    if not algorithm.takes_jacobians(task.sizes):
        first = first._replace(constraints=None)

    def call(method: str, *arguments: Any) -> Any:
        return _called(f"{method} of {algorithm.name}", getattr(algorithm, method), *arguments)

    state = call("init", first, task)
    asked = call("ask", state, task.key, task)
    _require_points(asked.x if isinstance(asked, Proposal) else asked, first, algorithm.name)
    for method, arguments in (("tell", (first, task)), ("conclude", (task,))):
        following = call(method, state, *arguments)
        try:
            chex.assert_trees_all_equal_shapes_and_dtypes(*jax.tree.map(jnp.asarray, (state, following)))
        except (AssertionError, TypeError):
            raise InputError(
                f"{method} of {algorithm.name} returns {_kind(following)}; "
                f"expected a state like the one it was given, {_kind(state)}"
            ) from None
    _require_front(call("front", state), algorithm, task)


def _require_points(x: Any, first: Population, name: str) -> None:
    if getattr(x, "shape", None) != first.x.shape:
        raise InputError(
            f"ask of {name} returns {_kind(x)}; expected (population, variables), {first.x.shape}"
        )


def _require_front(front: Any, algorithm: Algorithm, task: Task) -> None:
    rows = task.archive if algorithm.keeps_archive else task.population
    if not isinstance(front, Population) or len(front.f) != rows:
        raise InputError(
            f"front of {algorithm.name} returns {_kind(front)}; expected a Population of {rows} rows"
        )


def _called(what: str, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except InputError:
        raise
    except NOT_JAX as error:
        raise InputError(
            f"{what} uses Python's `if`, or NumPy, on a traced value{place_of(error)}; use jnp.where"
        ) from None
    except Exception as error:
        raise InputError(f"{what} failed{place_of(error)}: {first_line(error)}") from None


def _kind(value: Any) -> str:
    arrays = [
        f"{jnp.result_type(leaf)}{list(jnp.shape(leaf))}"
        for leaf in jax.tree.leaves(value)
        if hasattr(leaf, "shape")
    ]
    if hasattr(value, "shape"):
        return arrays[0]
    return type(value).__name__ + (f"({', '.join(arrays)})" if arrays else "")
