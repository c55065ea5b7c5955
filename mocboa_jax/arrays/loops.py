"""Loops and branches that stay cheap under `vmap`, however deeply it is nested.

On an accelerator the host waits at each test of a condition, so a loop of known length is worth much.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap

from .platforms import by_platform

State = TypeVar("State")

_LONGEST_UNROLLED = 3


@custom_vmap
def in_any_run(flag: Array) -> Array:
    """Whether `flag` is set in any run of the batch.

    A loop with this condition keeps all runs in step. With a condition for each run, `vmap` would
    copy the whole state on every trip, and give each run a counter of its own.
    """
    return flag


@in_any_run.def_vmap
def _(size: int, is_batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return in_any_run(flags.any()), False


def where_needed(flag: Array, compute: Callable[[], State], otherwise: State) -> State:
    """`compute()` if `flag` is set, and else `otherwise`.

    A CPU skips the work unless some run of the batch needs it. On an accelerator that test would be a wait.
    """

    def chosen() -> State:
        return jax.tree.map(lambda new, old: jnp.where(flag, new, old), compute(), otherwise)

    return by_platform(
        cpu=lambda: jax.lax.cond(in_any_run(flag), chosen, lambda: otherwise), accelerator=chosen
    )


def switch(index: Array, branches: Sequence[Callable[[Any], Array]], operand: Any) -> Array:
    """`branches[index](operand)`, for an index that may differ from run to run.

    Under `vmap` a plain `switch` makes every run pay for every branch. A CPU walks the axis of the
    index instead, so each branch runs once, batched over the runs that chose it. On an accelerator
    each step of that walk would be a wait, so there the branches do run side by side.
    """

    return _switch(index, [jax.jit(branch) for branch in branches], operand)  # so that each is traced once


def _switch(index: Array, branches: Sequence[Callable[[Any], Array]], operand: Any) -> Array:
    def walk(index: Array, operand: Any) -> Array:
        return jax.lax.map(lambda one: jax.lax.switch(one[0], branches, one[1]), (index, operand))

    def side_by_side(index: Array, operand: Any) -> Array:
        return jax.vmap(lambda one, own: jax.lax.select_n(one, *(branch(own) for branch in branches)))(
            index, operand
        )

    @custom_vmap
    def chosen(index: Array, operand: Any) -> Array:
        return jax.lax.switch(index, branches, operand)

    @chosen.def_vmap
    def batched(size: int, is_batched: list, index: Array, operand: Any) -> tuple[Array, bool]:
        operand = jax.tree.map(
            lambda leaf, has_axis: leaf if has_axis else jnp.broadcast_to(leaf, (size, *leaf.shape)),
            operand,
            is_batched[1],
        )
        if is_batched[0]:
            return by_platform(index, operand, cpu=walk, accelerator=side_by_side if size > 1 else walk), True
        return _switch(index, [jax.vmap(branch) for branch in branches], operand), True

    return chosen(index, operand) if len(branches) > 1 else branches[0](operand)


def run_one(index: Array, branches: Sequence[Callable[[], Any]]) -> Any:
    """`branches[index]()`, compiled apart from all around it, however few the branches are.

    A lone branch would be fused with its neighbours, and so be rounded otherwise than in a larger group.
    """
    if len(branches) == 1:
        only = jax.jit(branches[0])
        branches = [only, lambda: jax.tree.map(jnp.zeros_like, jax.eval_shape(only))]
    return jax.lax.switch(index, branches)


@dataclass(frozen=True, eq=False)
class Switched:
    """One of a few static values, by a traced index that all runs of a batch share."""

    values: tuple[Any, ...]
    index: Array

    def __bool__(self) -> bool:
        raise TypeError("a switched setting must be read by for_value")

    def __eq__(self, other: object) -> bool:
        return bool(self)


def for_value(setting: Any, function: Callable[[Any], State]) -> State:
    """`function(setting)`. If the setting is `Switched`, the function is compiled for each of its values."""
    if not isinstance(setting, Switched):
        return function(setting)
    return run_one(setting.index, [functools.partial(function, value) for value in setting.values])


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
