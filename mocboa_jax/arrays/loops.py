"""Loops. On an accelerator the host waits at each test of a condition, so a known length is worth much."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .batching import in_any_run
from .platforms import by_platform

State = TypeVar("State")

_LONGEST_UNROLLED = 3


def settle(unsettled: Callable[[State], Array], turn: Callable[[State], State], state: State) -> State:
    """Take turns while any run of the batch is unsettled. A further turn must do a settled one no harm."""
    return jax.lax.while_loop(lambda state: in_any_run(unsettled(state)), turn, state)


def loop_from(first: Array, end: int, turn: Callable[[Array, State], State], state: State) -> State:
    """`fori_loop` from a traced `first`, which is seldom above 0."""

    def from_zero(first: Array, state: State) -> State:
        def skipping(number: Array, state: Any) -> Any:
            if isinstance(number, int) and number == end - 1:
                return turn(jnp.int32(number), state)
            taken = turn(jnp.asarray(number, np.int32), state)
            return jax.tree.map(lambda new, old: jnp.where(number >= first, new, old), taken, state)

        if end > _LONGEST_UNROLLED:
            return jax.lax.fori_loop(0, end, skipping, state)
        for number in range(end):
            state = skipping(number, state)  # type: ignore[arg-type]
        return state

    return by_platform(
        first,
        state,
        cpu=lambda first, state: jax.lax.fori_loop(first, np.int32(end), turn, state),
        accelerator=from_zero,
    )
