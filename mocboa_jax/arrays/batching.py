"""Control flow that stays cheap under `vmap`, however deeply it is nested."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from .platforms import by_platform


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
