"""`Search`: one run as pure functions, for a user's own `jit`, `vmap`, `scan` and `shard_map`."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..arrays.comparison import compare, undominated
from ..arrays.fusion import sealed
from ..arrays.shards import on_each_shard
from ..errors import InputError
from ..operators.pcg import traced_uniforms
from ..problem.kinds import as_stated
from ..problem.population import Population, choose
from ..problem.problem import Problem
from . import arguments
from .kernel import Inputs, RunState, is_running
from .rounding import without_rounding_noise
from .run import Run
from .setup import MAX_EVALUATIONS, Setup, make_setup
from .starting import run_inputs

_OF_MINIMIZE_ALONE = {
    "seeds": "give each seed to init, under jax.vmap",
    "grid": "give each setting to init, under jax.vmap",
    "dtype": "the precision is JAX's own, jax_enable_x64",
    "checkpoint": "the state is a pytree of arrays, which you can store",
    "checkpoint_every": "the state is a pytree of arrays, which you can store",
    "progress": "the loop is yours",
    "seconds": "a pure function has no clock; call step in a loop of your own",
    "stall": "call step in a loop of your own, and compare the fronts",
    "callback": "the loop is yours",
    "earlier": "give points as initial",
}


class SearchState(NamedTuple):
    """All of one run, as a pytree of arrays."""

    inputs: Inputs
    next_iteration: Array
    run: RunState

    @property
    def evaluations(self) -> Array:
        """How many have been counted so far, Jacobians included."""
        return self.run.record.ledger.evaluations

    @property
    def done(self) -> Array:
        """Whether the budget is spent."""
        return ~is_running(self.run.record.ledger, self.next_iteration, self.inputs)


class Search:
    """One run as the pure functions `init`, `step`, `run` and `front`. They give the fronts of `minimize`.

    Args:
        problem: a `Problem`, or a benchmark's name.
        algorithm: a name from `mocboa list`, or your own `Algorithm`.
        keywords: as for `minimize`: `population`, `evaluations` or `iterations`, `archive`,
            `relations`, `constraints`, `initial`, and the algorithm's settings.

    Example:
        >>> search = mj.Search("zdt1", "moead", population=8, evaluations=200)
        >>> state = search.run(search.init(seed=7))
        >>> int(state.evaluations), search.front(state).f.shape
        (200, (8, 2))
    """

    def __init__(self, problem: Problem | str, algorithm: Any = "mocboa", **keywords: Any) -> None:
        for name in keywords.keys() & _OF_MINIMIZE_ALONE:
            raise InputError(f"Search takes no {name}: {_OF_MINIMIZE_ALONE[name]}")
        self._arguments = arguments.checked_problem(problem), algorithm
        if not isinstance(self._arguments[0], Problem):
            raise InputError(
                "Search takes a Problem written in JAX; give a black box to minimize or Optimizer"
            )
        self._keywords = keywords
        _ = self._setup("float64").run  # finds any mistake now

    def init(self, seed: Any, relation: Any = 0, *, data: Any = None, **settings: Any) -> SearchState:
        """The state once the first population has been evaluated. Every argument may be traced.

        Args:
            seed: a whole number, or a JAX key.
            relation: the index of this run's relation in `relations`, or its name.
            data: in place of the problem's own, with the same shapes.
            settings: other values of the algorithm's float settings.
        """
        setup = self._setup()
        inputs = run_inputs(setup, seed, relation, data, settings)
        uniform = _first_uniforms(inputs.seed, (setup.population, len(inputs.lower)))
        return _compiled(_init, setup.run)(inputs._replace(first=setup.first_population(uniform)))

    def step(self, state: SearchState) -> SearchState:
        """The state after one more iteration. With the budget spent, it changes nothing."""
        return _compiled(_step, self._setup_of(state).run)(state)

    def run(self, state: SearchState) -> SearchState:
        """The state at the end of the budget."""
        return _compiled(_run, self._setup_of(state).run)(state)

    def front(self, state: SearchState) -> Population:
        """The feasible, distinct, non-dominated points so far, in the problem's own signs.

        They come first, by their first objective from best to worst. The other rows have infinite
        objectives and violation.
        """
        setup = self._setup_of(state)
        front = on_each_shard(_front)(state.run.record.front)
        return Population(as_stated(front.x, setup.problem), front.f * state.inputs.signs, front.violation)

    def _setup(self, dtype: str | None = None) -> Setup:
        """Made afresh, since the precision or what the user's code reads may have changed."""
        return make_setup(*self._arguments, (), dtype=dtype or jnp.result_type(float).name, **self._keywords)

    def _setup_of(self, state: SearchState) -> Setup:
        if not isinstance(state, SearchState):
            raise InputError(f"expected the state that init returns, got a {type(state).__name__}")
        setup, first = self._setup(), state.inputs.first
        if first.ndim > 2:
            raise InputError("this state holds a batch of runs; call the method under jax.vmap, as init was")
        if first.dtype != setup.dtype:
            raise InputError(f"this state is in {first.dtype}, and jax_enable_x64 has changed since init")
        if first.shape != (setup.population, setup.problem.lower.size):
            raise InputError(f"this state is of another Search: its population has shape {first.shape}")
        return setup


@functools.lru_cache(maxsize=64)
def _compiled(function: Callable[..., SearchState], run: Run) -> Callable[..., SearchState]:
    return on_each_shard(jax.jit(functools.partial(function, run)))


def _first_uniforms(seed: Array, shape: tuple[int, int]) -> Array:
    return on_each_shard(lambda seed: jax.jit(traced_uniforms, static_argnums=1)(seed, shape))(seed)


def _init(run: Run, inputs: Inputs) -> SearchState:
    zero, inputs = jnp.zeros((), np.int32), sealed(inputs)
    return SearchState(inputs, zero + 1, run.iterate(inputs, zero, run.start(inputs)))


def _step(run: Run, state: SearchState) -> SearchState:
    inputs, iteration, _ = state
    return SearchState(inputs, *choose(state.done, state[1:], (iteration + 1, run.iterate(*state))))


def _run(run: Run, state: SearchState) -> SearchState:
    return SearchState(state.inputs, *run.advance(*state, MAX_EVALUATIONS + 1))


@jax.jit
def _front(points: Population) -> Population:
    f = without_rounding_noise(points.f)
    members = undominated(compare(f, points.violation), points.violation == 0)
    violation = points.violation if points.ignored_violation is None else points.ignored_violation
    order = jnp.lexsort((*f.T[::-1], ~members))
    return Population(points.x, points.f, violation).only(members).take(order)
