"""Running a function inside a user's `shard_map`."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import PartitionSpec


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
        whole = PartitionSpec()

        def untyped(*given: Any) -> Any:  # in here, the result of any operation has no such type
            return function(*jax.tree.map(lambda leaf: leaf[None][0], given))

        unchecked = jax.shard_map(untyped, in_specs=whole, out_specs=whole, axis_names=set(), check_vma=False)
        if jax.__version_info__ >= (0, 11):  # it refuses a shard_map over no new axis
            from jax._src.config import _check_vma

            unchecked = _check_vma(False)(untyped)
        return jax.tree.map(lambda leaf: _vary(leaf, axes), unchecked(*arguments))

    return wrapper


def _varying(value: Any) -> frozenset[str]:
    kind: Any = jax.typeof(value)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


def _vary(value: Any, axes: list[str]) -> Any:
    missing = tuple(axis for axis in axes if axis not in _varying(value))
    lax: Any = jax.lax  # JAX 0.8.1 has only the older name
    return lax.pcast(value, missing, to="varying") if hasattr(lax, "pcast") else lax.pvary(value, missing)
