"""The program that is compiled: a `Run` for every relation and lane of a batch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..arrays.platforms import target
from ..core.kernel import NO_INPUTS, Inputs, Program, RunState, is_running, progress
from ..core.run import Run
from ..problem.population import choose

_LARGE_POOL = 1200


class Batch(NamedTuple):
    """The runs that advance together. A lane is one seed with one set of numbers and of data."""

    runs: RunState  # every array starts with (relations, lanes)
    iteration: Array  # (lanes,), the next one; a device's lanes all hold the same
    done: Array  # (lanes,), the share of the budget that is gone; above 1 once a lane has ended


def lane_axes(data_per_lane: bool) -> Inputs:
    return NO_INPUTS._replace(seed=0, first=0, numbers=0, data=0 if data_per_lane else None)


def over_lanes(function: Callable[..., Any], data_per_lane: bool, out_axes: Any = 0) -> Any:
    return jax.vmap(jax.jit(function), (lane_axes(data_per_lane), 0), out_axes)


def over_runs(function: Callable[..., Any], data_per_lane: bool = False, out_axes: Any = 0) -> Any:
    """`function(inputs, state)` for all runs. All relations share a seed's random numbers."""
    return jax.vmap(
        over_lanes(function, data_per_lane, out_axes), (NO_INPUTS._replace(relation=0), 0), out_axes
    )


def takes_relations_in_turn(program: Program, platform: str | None) -> bool:
    """A CPU gains nothing from a batch of large runs, and would hold all their comparisons at once."""
    return platform == "cpu" and program.archive + 2 * program.population >= _LARGE_POOL


@dataclass(frozen=True)
class Loop:
    """It is the key of the compilation cache."""

    run: Run
    data_per_lane: bool

    def start(self, inputs: Inputs) -> Batch:
        lanes = len(inputs.seed)
        runs = over_runs(lambda one, _: self.run.start(one), self.data_per_lane)(inputs, None)
        return Batch(runs, jnp.zeros(lanes, np.int32), jnp.zeros(lanes, np.float32))

    def advance(self, batch: Batch, inputs: Inputs, count: Array) -> Batch:
        """Up to `count` more iterations. A batch of zeros is one that has not begun."""
        begin = batch.iteration[0]
        until = begin + jnp.minimum(count, np.iinfo(np.int32).max - begin)
        runs = choose(begin == 0, self.start(inputs).runs, batch.runs)

        def advance(one: Inputs, state: RunState) -> tuple[Array, RunState]:
            return self.run.advance(one, begin, state, until)

        if takes_relations_in_turn(self.run.program, target()):
            by_lane = over_lanes(advance, self.data_per_lane, (None, 0))
            reached, runs = jax.lax.map(
                lambda one: by_lane(inputs._replace(relation=one[0]), one[1]), (inputs.relation, runs)
            )
            iteration = reached.max()
        else:
            iteration, runs = over_runs(advance, self.data_per_lane, (None, 0))(inputs, runs)
        ledger = runs.record.ledger
        done = jnp.where(is_running(ledger, iteration, inputs), progress(ledger, iteration, inputs), 2)
        return Batch(runs, jnp.full_like(batch.iteration, iteration), done.min(0).astype(np.float32))
