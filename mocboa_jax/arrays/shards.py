"""Running a function inside a user's `shard_map`."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from .private_jax import without_varying_types


def on_each_shard(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, which never talks to another device, freed from `shard_map`'s types.

    Those say over which axes each value varies, and refuse any loop that starts from a constant.
    Outside a `shard_map` this does nothing.
    """

    @functools.wraps(function)
    def wrapper(*arguments: Any) -> Any:
        if not jax.sharding.get_abstract_mesh().manual_axes:
            return function(*arguments)
        axes = sorted({axis for leaf in jax.tree.leaves(arguments) for axis in _varying(leaf)})
        if not axes and not _has_varying_types():
            return function(*arguments)

        def untyped(*given: Any) -> Any:  # in here, the result of any operation has no such type
            return function(*jax.tree.map(lambda leaf: leaf[None][0], given))

        return jax.tree.map(lambda leaf: _vary(leaf, axes), without_varying_types(untyped)(*arguments))

    return wrapper


def _has_varying_types() -> bool:
    """Whether the `shard_map` has `check_vma` on."""
    return bool(_varying(jax.lax.axis_index(jax.sharding.get_abstract_mesh().manual_axes[0])))


def _varying(value: Any) -> frozenset[str]:
    kind: Any = jax.typeof(value)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


def _vary(value: Any, axes: list[str]) -> Any:
    missing = tuple(axis for axis in axes if axis not in _varying(value))
    lax: Any = jax.lax  # JAX 0.7 has only the older name
    return lax.pcast(value, missing, to="varying") if hasattr(lax, "pcast") else lax.pvary(value, missing)
