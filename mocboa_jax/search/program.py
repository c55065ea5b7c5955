"""One run, as pure functions: the steps of an iteration, the budget and the history."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..algorithms.base import Algorithm, JacobianRequest, Proposal, Task
from ..algorithms.catalogue import assemble
from ..arrays.fusion import once
from ..arrays.stages import stage
from ..dominance.relation import Relation
from ..modelling.population import Population, choose, mark_failures, total_violation
from ..modelling.space import Evaluation, Sizes

HISTORY_POINTS = 10


class Inputs(NamedTuple):
    """The traced numbers of one run: other values never compile again."""

    relation: Any
    seed: Any
    first: Any  # the first population's variables
    numbers: dict[str, Any]  # the algorithm's float settings
    data: Any
    lower: Any
    upper: Any
    is_integer: Any
    signs: Any
    tolerance: Any
    budget: Any
    iterations: Any


class Ledger(NamedTuple):
    """What a run has spent."""

    evaluations: Array
    jacobians: Array
    failures: Array
    spent: Array  # the budget has refused a request


class Record(NamedTuple):
    """What a run has to show; it stops changing when the run ends."""

    ledger: Ledger
    front: Population
    history: Array  # (10, archive, objectives): the feasible points at each tenth, NaN padded
    history_evaluations: Array  # (10,); 0 where no iteration ended in that tenth


class RunState(NamedTuple):
    search: Any  # the algorithm's own
    record: Record


@dataclass(frozen=True)
class Program:
    """All that is static about a run. Equal programs share one compilation."""

    algorithm: Algorithm  # its float settings are placeholders for `Inputs.numbers`
    relations: tuple[Relation, ...]
    sizes: Sizes
    population: int
    archive: int
    ignore_constraints: bool
    own_constants: tuple[Any, ...] = ()  # the numbers that a user's algorithm or relations refer to

    @property
    def seen_sizes(self) -> Sizes:
        return Sizes(self.sizes.objectives, 0, 0) if self.ignore_constraints else self.sizes

    def configured(self, numbers: dict[str, Any]) -> Algorithm:
        return dataclasses.replace(self.algorithm, **numbers)

    def assembled(self, numbers: dict[str, Any]) -> Algorithm:
        return assemble(self.configured(numbers), self.seen_sizes, self.population, self.archive)

    @property
    def moves(self) -> int:
        """Rounds of `ask` and `tell` in an iteration; repair adds to the algorithm's own."""
        return self.assembled({}).moves

    @property
    def takes_jacobians(self) -> bool:
        return self.assembled({}).takes_jacobians(self.seen_sizes)


@dataclass(frozen=True)
class Turn:
    """One run at one move of one iteration."""

    program: Program
    inputs: Inputs
    iteration: Array
    move: Array
    opening: Ledger  # as the iteration began
    jacobian_cost: Array | int = 1

    @property
    def algorithm(self) -> Algorithm:
        return self.program.assembled(self.inputs.numbers)

    @property
    def key(self) -> Array:
        """A run's random numbers depend on its seed and its step alone."""
        step = self.iteration.astype(np.uint32) * np.uint32(self.program.moves) + self.move.astype(np.uint32)
        return jnp.stack([self.inputs.seed, step])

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
            progress=progress(self.opening, self.iteration, inputs),
            key=self.key,
            jacobian_cost=self.jacobian_cost,
            relations=program.relations,
            relation=inputs.relation,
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
        granted, ledger = self._charge(ledger, request.wanted & (self.iteration > 0), self.jacobian_cost)
        ledger = ledger._replace(jacobians=ledger.jacobians + granted.sum(dtype=np.int32))
        return request._replace(wanted=granted), ledger

    def receive_jacobians(self, search: Any, jacobian: Array, granted: Array) -> Any:
        jacobian = jnp.where(granted[:, None, None], jacobian, 0)
        return self.algorithm.tell_jacobian(search, jacobian, granted, self.task)

    @stage("moves")
    def request(self, search: Any, ledger: Ledger) -> tuple[Proposal, Ledger]:
        """The points to evaluate next, inside the box, and which of them the budget grants."""
        inputs = self.inputs
        asked = self.algorithm.ask(search, self.key, self.task)
        x, wanted = asked if isinstance(asked, Proposal) else (asked, jnp.ones(len(inputs.first), bool))
        x = jnp.where(x > inputs.lower[None, :], jnp.minimum(x, inputs.upper[None, :]), inputs.lower[None, :])
        is_first = self.iteration == 0
        granted, ledger = self._charge(ledger, wanted | is_first, 1)
        return once(Proposal(jnp.where(is_first, inputs.first, x), granted)), ledger

    @stage("acceptance")
    def receive(self, search: Any, ledger: Ledger, asked: Proposal, values: Evaluation) -> tuple[Any, Ledger]:
        trials = self._population(asked.x, values)
        failed = (asked.wanted & jnp.isinf(trials.violation)).sum(dtype=np.int32)
        search = self.algorithm.tell(search, trials.only(asked.wanted), self.task)
        return search, ledger._replace(failures=ledger.failures + failed)

    def conclude(self, search: Any, ledger: Ledger, record: Record) -> RunState:
        """End the iteration. A run that had ended before it keeps its record."""
        search = self.algorithm.conclude(search, self.task)
        running = is_running(self.opening, self.iteration, self.inputs)
        front = choose(running, self._front(search), record.front)
        # Each tenth keeps the last front that was reached within it.
        tenth = jnp.ceil(progress(ledger, self.iteration, self.inputs) * HISTORY_POINTS - 1e-6) - 1
        is_now = once(running & (jnp.arange(HISTORY_POINTS) == jnp.maximum(tenth, 0).astype(int)))
        feasible = front.violation == 0
        if front.ignored_violation is not None:
            feasible &= front.ignored_violation == 0
        history = choose(is_now, once(jnp.where(feasible[:, None], front.f, jnp.nan))[None], record.history)
        counts = jnp.where(is_now, ledger.evaluations, record.history_evaluations)
        return RunState(search, Record(ledger, front, history, counts))

    def _front(self, search: Any) -> Population:
        return self.algorithm.front(search)._replace(constraints=None)

    def _charge(self, ledger: Ledger, wanted: Array, cost: Any) -> tuple[Array, Ledger]:
        wanted &= is_running(self.opening, self.iteration, self.inputs)
        index = jnp.arange(len(wanted), dtype=np.int32)
        place = (wanted[None, :] & (index[None, :] <= index[:, None])).sum(1, np.int32)
        affordable = (self.inputs.budget - ledger.evaluations) // cost
        evaluations = ledger.evaluations + cost * jnp.minimum(place[-1], affordable)
        ledger = ledger._replace(evaluations=evaluations, spent=ledger.spent | (place[-1] > affordable))
        return wanted & (place <= affordable), ledger

    def _population(self, x: Array, values: Evaluation) -> Population:
        f = values.f * self.inputs.signs[None, :]
        violation = total_violation(values.g, values.h, self.inputs.tolerance)
        if self.program.ignore_constraints:
            return Population(x, *mark_failures(f, jnp.zeros_like(violation)), ignored_violation=violation)
        constraints = jnp.concatenate([values.g, values.h], 1) if self.program.takes_jacobians else None
        return Population(x, *mark_failures(f, violation), constraints=constraints)


def empty_ledger() -> Ledger:
    zero = jnp.zeros((), np.int32)
    return Ledger(zero, zero, zero, jnp.zeros((), bool))


def is_running(ledger: Ledger, iteration: Array, inputs: Inputs) -> Array:
    return ~ledger.spent & (ledger.evaluations < inputs.budget) & (iteration <= inputs.iterations)


def progress(ledger: Ledger, iteration: Array, inputs: Inputs) -> Array:
    """t/T: the share of the evaluations or of the iterations that is gone, whichever is larger."""
    used = ledger.evaluations.astype(float) / inputs.budget.astype(float)
    return jnp.minimum(1, jnp.maximum(used, iteration.astype(float) / jnp.maximum(inputs.iterations, 1)))


def decode(x: Any, lower: Any, upper: Any, is_integer: Any, numpy: Any = jnp) -> Any:
    """A point of the search box as the problem sees it, its integer variables whole."""
    whole = numpy.clip(numpy.floor(x + 0.5), numpy.ceil(lower), numpy.floor(upper))
    return numpy.where(is_integer, whole + 0.0, x)
