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
from ..modelling.derivatives import Differences
from ..modelling.identity.programs import Snapshot
from ..modelling.kinds import Kinds
from ..modelling.population import Population
from ..modelling.space import Sizes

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
    kinds: Kinds
    differences: Differences | None = None  # where Jacobians are taken that way
    own_code: Snapshot | None = None  # of a user's algorithm and relations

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


def empty_ledger() -> Ledger:
    zero = jnp.zeros((), np.int32)
    return Ledger(zero, zero, zero, jnp.zeros((), bool))


def is_running(ledger: Ledger, iteration: Array, inputs: Inputs) -> Array:
    return ~ledger.spent & (ledger.evaluations < inputs.budget) & (iteration <= inputs.iterations)


def progress(ledger: Ledger, iteration: Array, inputs: Inputs) -> Array:
    """t/T: the share of the evaluations or of the iterations that is gone, whichever is larger."""
    used = ledger.evaluations.astype(float) / inputs.budget.astype(float)
    return jnp.minimum(1, jnp.maximum(used, iteration.astype(float) / jnp.maximum(inputs.iterations, 1)))
