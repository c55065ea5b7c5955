"""One run on a JAX problem, from its start to the end of its budget."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..algorithms.base import JacobianRequest
from ..arrays.batching import in_any_run
from ..arrays.loops import loop_from
from ..arrays.stages import stage
from ..problem.derivatives import Differences, derivative_of
from ..problem.evaluation import Evaluation
from ..problem.kinds import Kinds
from ..problem.tracing import TracedFunction
from .kernel import Inputs, Ledger, Program, RunState, empty_ledger, is_running
from .turn import Turn


@dataclass(frozen=True)
class Run:
    """A program with its problem's function. Equal runs share one compilation."""

    program: Program
    function: TracedFunction

    def start(self, inputs: Inputs) -> RunState:
        """The state before iteration 0, which evaluates the first population."""
        zero = jnp.zeros((), np.int32)
        with self.program.scope():
            return Turn(self.program, inputs, zero, zero, empty_ledger(self.program)).start()

    def advance(
        self, inputs: Inputs, iteration: Array, state: RunState, until: Any
    ) -> tuple[Array, RunState]:
        """Iterate from `iteration` to before `until`, or until every run of the batch has ended."""
        # Batching one traced program is much quicker than tracing each of its steps under `vmap`.
        iterate = jax.jit(lambda *arguments: self.iterate(*arguments))

        def unfinished(carry: tuple[Array, RunState]) -> Array:
            iteration, state = carry
            return in_any_run((iteration < until) & is_running(state.record.ledger, iteration, inputs))

        return jax.lax.while_loop(
            unfinished, lambda carry: (carry[0] + 1, iterate(inputs, *carry)), (iteration, state)
        )

    def iterate(self, inputs: Inputs, iteration: Array, state: RunState) -> RunState:
        """One iteration. A run that has ended keeps its record."""
        opening, last = state.record.ledger, jnp.asarray(self.program.moves - 1, np.int32)

        @jax.jit
        def play(move: Array, carry: tuple[Any, Ledger]) -> tuple[Any, Ledger]:
            return self._move(Turn(self.program, inputs, iteration, move, opening), *carry)

        with self.program.scope():
            # The first population is the last move of iteration 0, so the problem is compiled once.
            if self.program.moves == 1:
                search, ledger = play(last, (state.search, opening))
            else:
                first = jnp.where(iteration == 0, last, 0)
                search, ledger = loop_from(first, self.program.moves, play, (state.search, opening))
            return Turn(self.program, inputs, iteration, last, opening).conclude(search, ledger, state.record)

    def _move(self, turn: Turn, search: Any, ledger: Ledger) -> tuple[Any, Ledger]:
        if self.program.takes_jacobians:
            request, ledger = turn.request_jacobians(search, ledger)
            jacobians, failures = constraint_jacobians(
                self.function, self.program.kinds, self.program.differences, request, turn.inputs
            )
            search, ledger = turn.receive_jacobians(search, ledger, jacobians, request.wanted, failures)
        asked, ledger = turn.request(search, ledger)
        return turn.receive(search, ledger, asked, self._evaluate(asked.x, turn.inputs))

    @stage("evaluation")
    def _evaluate(self, x: Array, inputs: Inputs) -> Evaluation:
        return self.function.call_rows(decoded(x, self.program.kinds, inputs), inputs.data)


def decoded(x: Array, kinds: Kinds, inputs: Inputs) -> Array:
    return kinds.decode(x, inputs.lower, inputs.upper, inputs.is_integer)


@stage("evaluation")
def constraint_jacobians(
    function: TracedFunction,
    kinds: Kinds,
    differences: Differences | None,
    request: JacobianRequest,
    inputs: Inputs,
) -> tuple[Array, Any]:
    """The constraints' Jacobians in the search box, and how many of the evaluations for each have failed."""
    x, derivative = decoded(request.x, kinds, inputs), derivative_of(function, "gh")
    if differences is None:
        jacobians = jax.vmap(derivative.jacobian, (0, None))(x, inputs.data)
        if kinds.logs:  # the search holds the logarithm
            jacobians *= jnp.where(kinds.is_log(x.shape[1]), x, 1)[:, None, :]
        return jnp.where(inputs.is_integer, 0, jacobians), 0
    probes = differences.probes(request.x, inputs.lower, inputs.upper)
    values = jax.vmap(jax.vmap(derivative.values, (0, None)), (0, None))(
        decoded(probes, kinds, inputs), inputs.data
    )
    failures = jnp.isnan(values).any(2).sum(1, np.int32)
    return differences.jacobians(request.x, probes, request.constraints, values), failures
