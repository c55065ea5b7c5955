"""The steps of `Turn`, compiled one by one for all runs, so that the host can evaluate between them."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..algorithms.base import JacobianRequest
from ..arrays.jax_settings import local_devices
from ..arrays.platforms import compiling_for
from ..core.kernel import Inputs, Ledger, Program, Record, empty_ledger, is_running, progress
from ..core.turn import Request, Turn
from ..problem.evaluation import Evaluation
from ..runtime.compiler import compile_tuned
from ..runtime.loop import over_runs

_STEPS_KEPT = 128


class Clock(NamedTuple):
    """Where all runs are."""

    iteration: int
    move: int
    differencing: bool  # the move's Jacobians are next, and not yet its trials

    @classmethod
    def first(cls, program: Program) -> "Clock":
        """The first population is the last move of iteration 0."""
        return cls(0, program.moves - 1, program.takes_jacobians)

    def following(self, program: Program) -> "Clock":
        if self.differencing:
            return self._replace(differencing=False)
        carry, move = divmod(self.move + 1, program.moves)
        return Clock(self.iteration + carry, move, program.takes_jacobians)


class Runs(NamedTuple):
    """Every array starts with (relations, lanes)."""

    search: Any
    ledger: Ledger  # up to this step; the record's is as the iteration began
    record: Record


def start(turn: Turn, runs: None) -> Runs:
    search, record = turn.start()
    return Runs(search, record.ledger, record)


def standing(turn: Turn, runs: Runs) -> tuple[Array, Array]:
    """Whether the run goes on, and the share of its budget that is gone."""
    share = progress(runs.ledger, jnp.maximum(turn.iteration - 1, 0), turn.inputs)
    return is_running(turn.opening, turn.iteration, turn.inputs), share


def request_jacobians(turn: Turn, runs: Runs) -> tuple[JacobianRequest, Ledger]:
    return turn.request_jacobians(runs.search, runs.ledger)


def receive_jacobians(turn: Turn, runs: Runs, jacobian: Array, granted: Array, failures: Array) -> Runs:
    return Runs(*turn.receive_jacobians(runs.search, runs.ledger, jacobian, granted, failures), runs.record)


def request(turn: Turn, runs: Runs) -> tuple[Request, Ledger]:
    return turn.request(runs.search, runs.ledger)


def receive(turn: Turn, runs: Runs, asked: Request, values: Evaluation) -> Runs:
    return Runs(*turn.receive(runs.search, runs.ledger, asked, values), runs.record)


def conclude(turn: Turn, runs: Runs) -> Runs:
    search, record = turn.conclude(*runs)
    return Runs(search, record.ledger, record)


def compiled(program: Program, step: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """One of the steps above for all runs, as a function of `inputs, iteration, move, runs, *more`."""
    leaves, structure = jax.tree.flatten(arguments)
    return _compile(program, step, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves))


@functools.lru_cache(maxsize=_STEPS_KEPT)
def _compile(program: Program, step: Callable[..., Any], structure: Any, leaves: tuple) -> Callable[..., Any]:
    def all_runs(inputs: Inputs, iteration: Array, move: Array, *arrays: Any) -> Any:
        def one_run(inputs: Inputs, arrays: tuple) -> Any:
            opening = empty_ledger(program) if arrays[0] is None else arrays[0].record.ledger
            with program.scope():
                return step(Turn(program, inputs, iteration, move, opening), *arrays)

        return over_runs(one_run)(inputs, arrays)

    shapes = structure.unflatten(jax.ShapeDtypeStruct(*leaf) for leaf in leaves)
    platform = local_devices()[0].platform
    with compiling_for(platform):
        return compile_tuned(jax.jit(all_runs).lower(*shapes), platform)
