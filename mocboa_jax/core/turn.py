"""The steps of an iteration, with its budget and history. Every loop is made of these and no others."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..algorithms.base import Algorithm, JacobianRequest, Proposal, Task
from ..arrays.counting import running_count
from ..arrays.picking import into_bounds, side_by_side, with_rows
from ..arrays.stages import stage
from ..problem.evaluation import Evaluation
from ..problem.population import Population, choose, mark_failures, total_violation
from .kernel import HISTORY_POINTS, Inputs, Ledger, Program, Record, RunState, is_running, progress, schedule

_STREAM_SPACING = np.uint32(0x9E3779B9)  # odd, so keys that share a low word start far apart


class Request(NamedTuple):
    """One point an agent, inside the box."""

    x: Array
    granted: Array  # those that the budget has paid for
    wanted: Array  # those of them to evaluate; the others were no numbers, and have failed
    penalty: Array | None = None  # a violation that the host adds


@dataclass(frozen=True)
class Turn:
    """One run at one move of one iteration."""

    program: Program
    inputs: Inputs
    iteration: Array
    move: Array
    opening: Ledger  # as the iteration began

    @property
    def jacobian_cost(self) -> int:
        return max(len(self.program.differences.columns), 1) if self.program.differences else 1

    @property
    def algorithm(self) -> Algorithm:
        return self.program.assembled(self.inputs.numbers)

    @property
    def key(self) -> Array:
        """A run's random numbers depend on its seed and its step alone."""
        step = self.iteration.astype(np.uint32) * np.uint32(self.program.moves) + self.move.astype(np.uint32)
        low, high = self.inputs.seed
        return jnp.stack([low, high * _STREAM_SPACING + step])

    @property
    def task(self) -> Task:
        inputs, program = self.inputs, self.program
        return Task(
            lower=inputs.lower,
            upper=inputs.upper,
            is_integer=inputs.is_integer,
            tolerance=inputs.tolerance,
            sizes=program.seen_sizes,
            population=program.population,
            archive=program.archive,
            iteration=self.iteration,
            move=self.move,
            progress=schedule(self.opening, self.iteration, inputs),
            key=self.key,
            jacobian_cost=self.jacobian_cost,
            relations=program.relations,
            relation=inputs.relation,
            kinds=program.kinds,
        )

    def unevaluated(self) -> Population:
        x = self.inputs.first
        blank = Evaluation(*(jnp.zeros((len(x), size), x.dtype) for size in self.program.sizes))
        return self._population(x, blank).only(jnp.zeros(len(x), bool))

    def start(self) -> RunState:
        """The state before anything is evaluated."""
        search = self.algorithm.init(self.unevaluated(), self.task)
        front = self._front(search)
        history = jnp.full((HISTORY_POINTS, *front.f.shape), jnp.nan, front.f.dtype)
        return RunState(search, Record(self.opening, front, history, jnp.zeros(HISTORY_POINTS, np.int32)))

    def request_jacobians(self, search: Any, ledger: Ledger) -> tuple[JacobianRequest, Ledger]:
        """The points whose Jacobian the budget grants."""
        request = self.algorithm.ask_jacobian(search, self.task)
        # With no variable to probe there is nothing to learn, and nothing to pay.
        can_learn = not self.program.differences or bool(self.program.differences.columns)
        wanted = request.wanted & (self.iteration > 0) & can_learn
        granted, ledger = self._charge(ledger, wanted, self.jacobian_cost)
        ledger = ledger._replace(jacobians=ledger.jacobians + granted.sum(dtype=np.int32))
        return request._replace(wanted=granted), ledger

    def receive_jacobians(
        self, search: Any, ledger: Ledger, jacobian: Array, granted: Array, failures: Array | int
    ) -> tuple[Any, Ledger]:
        """`failures` counts, for each point, the failed evaluations of its finite differences."""
        jacobian = jnp.where(granted[:, None, None], jacobian, 0)
        ledger = ledger._replace(
            failures=ledger.failures + jnp.where(granted, failures, 0).sum(dtype=np.int32)
        )
        return self.algorithm.tell_jacobian(search, jacobian, granted, self.task), ledger

    @stage("moves")
    def request(self, search: Any, ledger: Ledger) -> tuple[Request, Ledger]:
        """The points to evaluate next, and which of them the budget grants."""
        inputs, is_first = self.inputs, self.iteration == 0
        asked = self.algorithm.ask(search, self.key, self.task)
        x, wanted = asked if isinstance(asked, Proposal) else (asked, jnp.ones(len(inputs.first), bool))
        granted, ledger = self._charge(ledger, wanted | is_first, 1)
        # Our own moves make no NaN, and are spared the test.
        usable = granted & (is_first | ~jnp.isnan(x).any(1)) if self.program.own_code else granted
        x = into_bounds(jnp.where(is_first, inputs.first, x), inputs.lower, inputs.upper)
        return Request(x, granted, usable), ledger

    @stage("acceptance")
    def receive(self, search: Any, ledger: Ledger, asked: Request, values: Evaluation) -> tuple[Any, Ledger]:
        trials = self._population(asked.x, values)
        if asked.penalty is not None:
            trials = trials._replace(violation=trials.violation + asked.penalty)
        trials = trials.only(asked.wanted)
        failed = (asked.granted & jnp.isinf(trials.violation)).sum(dtype=np.int32)
        return self.algorithm.tell(search, trials, self.task), ledger._replace(
            failures=ledger.failures + failed
        )

    def conclude(self, search: Any, ledger: Ledger, record: Record) -> RunState:
        """End the iteration. A run that had ended before it keeps its record."""
        search = self.algorithm.conclude(search, self.task)
        running = is_running(self.opening, self.iteration, self.inputs)
        front = choose(running, self._front(search), record.front)
        # Each tenth keeps the last front that was reached within it.
        tenth = jnp.ceil(progress(ledger, self.iteration, self.inputs) * HISTORY_POINTS - 1e-6) - 1
        is_now = running & (jnp.arange(HISTORY_POINTS) == jnp.maximum(tenth, 0).astype(int))
        feasible = front.violation == 0
        if front.ignored_violation is not None:
            feasible &= front.ignored_violation == 0
        history = with_rows(record.history, is_now, jnp.where(feasible[:, None], front.f, jnp.nan))
        counts = jnp.where(is_now, ledger.evaluations, record.history_evaluations)
        return RunState(search, Record(ledger, front, history, counts))

    def _front(self, search: Any) -> Population:
        return self.algorithm.front(search)._replace(constraints=None)

    def _charge(self, ledger: Ledger, wanted: Array, cost: Any) -> tuple[Array, Ledger]:
        wanted &= is_running(self.opening, self.iteration, self.inputs)
        place = running_count(wanted)
        affordable = (self.inputs.budget - ledger.evaluations) // cost
        evaluations = ledger.evaluations + cost * jnp.minimum(place[-1], affordable)
        ledger = ledger._replace(evaluations=evaluations, spent=ledger.spent | (place[-1] > affordable))
        return wanted & (place <= affordable), ledger

    def _population(self, x: Array, values: Evaluation) -> Population:
        f = values.f * self.inputs.signs[None, :]
        violation = total_violation(values.g, values.h, self.inputs.tolerance)
        if self.program.ignore_constraints:
            return Population(x, *mark_failures(f, jnp.zeros_like(violation)), ignored_violation=violation)
        constraints = side_by_side(values.g, values.h) if self.program.takes_jacobians else None
        return Population(x, *mark_failures(f, violation), constraints=constraints)
