"""The compiled loop: every run of a batch of (relations, lanes), under `vmap`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..arrays.stages import stage
from ..modelling.population import choose
from ..modelling.space import Evaluation
from ..modelling.tracing import TracedFunction
from ..search.program import (
    Inputs,
    Ledger,
    Program,
    RunState,
    Turn,
    decode,
    empty_ledger,
    is_running,
    progress,
)


class Batch(NamedTuple):
    """The runs that advance together. A lane is one seed with one set of numbers and of data."""

    runs: RunState  # every array starts with (relations, lanes)
    iteration: Array  # (lanes,), the next one; a device's lanes all hold the same
    done: Array  # (lanes,), the share of the budget that is gone; above 1 once a lane has ended


@dataclass(frozen=True)
class Loop:
    """A program on a JAX problem. It is the key of the compilation cache."""

    program: Program
    function: TracedFunction
    data_per_lane: bool

    @property
    def lane_axes(self) -> Inputs:
        shared = Inputs._make([None] * len(Inputs._fields))
        return shared._replace(seed=0, first=0, numbers=0, data=0 if self.data_per_lane else None)  # type: ignore[arg-type]

    def over_runs(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """`function(inputs, state)` for all runs. All relations share a seed's random numbers."""
        relation_axes = Inputs._make([None] * len(Inputs._fields))._replace(relation=0)
        # Batching one traced program is much quicker than tracing each of its steps under `vmap`.
        return jax.vmap(jax.vmap(jax.jit(function), (self.lane_axes, 0)), (relation_axes, 0))

    def start(self, inputs: Inputs) -> Batch:
        zero, lanes = jnp.zeros((), np.int32), len(inputs.seed)
        runs = self.over_runs(lambda one, _: Turn(self.program, one, zero, zero, empty_ledger()).start())
        return Batch(runs(inputs, None), jnp.zeros(lanes, np.int32), jnp.zeros(lanes, np.float32))

    def advance(self, batch: Batch, inputs: Inputs, count: Array) -> Batch:
        """Up to `count` more iterations. A batch of zeros is one that has not begun."""
        begin = batch.iteration[0]
        runs = choose(begin == 0, self.start(inputs).runs, batch.runs)

        def unfinished(carry: tuple[Array, RunState]) -> Array:
            iteration, runs = carry
            return (iteration - begin < count) & is_running(runs.record.ledger, iteration, inputs).any()

        iteration, runs = jax.lax.while_loop(
            unfinished, lambda carry: (carry[0] + 1, self.iterate(*carry, inputs)), (begin, runs)
        )
        ledger = runs.record.ledger
        done = jnp.where(is_running(ledger, iteration, inputs), progress(ledger, iteration, inputs), 2)
        return Batch(runs, jnp.full_like(batch.iteration, iteration), done.min(0).astype(np.float32))

    def iterate(self, iteration: Array, runs: RunState, inputs: Inputs) -> RunState:
        moves, opening = self.program.moves, runs.record.ledger
        last = jnp.asarray(moves - 1, np.int32)

        def play(move: Array, carry: tuple[Any, Ledger]) -> tuple[Any, Ledger]:
            def one_run(inputs: Inputs, state: tuple) -> tuple[Any, Ledger]:
                return self._move(Turn(self.program, inputs, iteration, move, state[0]), *state[1:])

            return self.over_runs(one_run)(inputs, (opening, *carry))

        def conclude(inputs: Inputs, state: tuple) -> RunState:
            return Turn(self.program, inputs, iteration, last, state[-1].ledger).conclude(*state)

        # The first population is the last move of iteration 0, so the problem is compiled once.
        if moves == 1:
            search, ledger = play(last, (runs.search, opening))
        else:
            first_move = jnp.where(iteration == 0, last, 0)
            search, ledger = jax.lax.fori_loop(first_move, last + 1, play, (runs.search, opening))
        return self.over_runs(conclude)(inputs, (search, ledger, runs.record))

    def _move(self, turn: Turn, search: Any, ledger: Ledger) -> tuple[Any, Ledger]:
        inputs = turn.inputs

        @stage("evaluation")
        def evaluate(x: Array) -> Evaluation:
            return self.function.call(decode(x, inputs.lower, inputs.upper, inputs.is_integer), inputs.data)

        def constraints(x: Array) -> Array:
            return jnp.concatenate(evaluate(x)[1:])

        if self.program.takes_jacobians:
            request, ledger = turn.request_jacobians(search, ledger)
            # Forward mode takes a pass a variable, and reverse mode a dearer one a constraint.
            few_constraints = 3 * request.constraints.shape[1] < request.x.shape[1]
            jacobian = jax.vmap((jax.jacrev if few_constraints else jax.jacfwd)(constraints))(request.x)
            search = turn.receive_jacobians(search, jacobian, request.wanted)
        asked, ledger = turn.request(search, ledger)
        return turn.receive(search, ledger, asked, jax.vmap(evaluate)(asked.x))
