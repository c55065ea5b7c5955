"""What a run is made of: its static program, its traced inputs, and its state."""

import dataclasses
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..algorithms.base import Algorithm
from ..algorithms.catalogue import assemble
from ..dominance.relation import Relation
from ..problem.derivatives import Differences
from ..problem.evaluation import Sizes
from ..problem.kinds import Kinds
from ..problem.population import Population
from ..problem.snapshot import Snapshot

HISTORY_POINTS = 10


class Inputs(NamedTuple):
    """The traced numbers of one run: other values never compile again."""

    relation: Any
    seed: Any  # two uint32 words, the low one first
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


NO_INPUTS: Any = Inputs._make([None] * len(Inputs._fields))


class Watch(NamedTuple):
    """What the host notes of a run that the clock or a stall may end. The run only reads it."""

    clock: Array  # the share of its time that is gone
    haste: Array  # once it has stalled, the share of its remaining schedule that an iteration covers
    hasty_since: Array
    best_f: Array  # (archive, objectives): the front to beat, NaN padded
    best_violation: Array
    ending: Array  # why the host has ended it


class Ledger(NamedTuple):
    """What a run has spent."""

    evaluations: Array
    jacobians: Array
    failures: Array
    spent: Array  # the budget has refused a request, or the host has ended the run
    watch: Watch | None = None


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
    kinds: Kinds
    differences: Differences | None = None  # where Jacobians are taken that way
    own_code: Snapshot | None = None  # of a user's algorithm and relations
    is_watched: bool = False  # whether its ledger has a `Watch`

    def scope(self) -> AbstractContextManager[Any]:
        """The scope in which to trace this program."""
        return self.own_code.scope() if self.own_code else jax.default_matmul_precision("highest")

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


def empty_ledger(program: Program) -> Ledger:
    zero = jnp.zeros((), np.int32)
    ledger = Ledger(zero, zero, zero, jnp.zeros((), bool))
    if not program.is_watched:
        return ledger
    nothing = jnp.full((program.archive, program.sizes.objectives), jnp.nan, float)
    none, infinite = jnp.zeros((), float), jnp.full((), jnp.inf, float)
    return ledger._replace(watch=Watch(none, none, zero, nothing, infinite, zero))


def is_running(ledger: Ledger, iteration: Array | int, inputs: Inputs) -> Array:
    return ~ledger.spent & (ledger.evaluations < inputs.budget) & (iteration <= inputs.iterations)


def progress(ledger: Ledger, iteration: Array, inputs: Inputs) -> Array:
    """The share of the evaluations, of the iterations or of the time that is gone, whichever is largest."""
    used = ledger.evaluations.astype(float) / inputs.budget.astype(float)
    share = jnp.minimum(1, jnp.maximum(used, iteration.astype(float) / jnp.maximum(inputs.iterations, 1)))
    return jnp.maximum(share, ledger.watch.clock) if ledger.watch else share


def schedule(ledger: Ledger, iteration: Array, inputs: Inputs) -> Array:
    """t/T for an algorithm: `progress`, except that a run which has stalled hurries to the end."""
    share, watch = progress(ledger, iteration, inputs), ledger.watch
    if watch is None:
        return share
    return share + (1 - share) * jnp.minimum((iteration - watch.hasty_since + 1) * watch.haste, 1)
