"""Meeting a user's meshes: running inside their `shard_map`, and taking their arrays off a mesh."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var
from jax.sharding import NamedSharding

from .private_jax import without_varying_types

_NEED_THEIR_MESH = ("shard_map", "sharding_constraint", "reshard")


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


def without_mesh(traced: ClosedJaxpr) -> ClosedJaxpr:
    """The same trace, with no mesh in its types, so that it runs on any devices.

    An array that was made under `jax.set_mesh` has the mesh in its type, and passes it to all that
    is computed from it. Under a user's own transformation, the mesh is theirs to keep.
    """
    if not jax.sharding.get_abstract_mesh().empty:
        return traced
    equations = list(_equations(traced.jaxpr))
    types = [one.aval for equation in equations for one in (*equation.invars, *equation.outvars)]
    if (
        all(kind.sharding.mesh.empty for kind in types if hasattr(kind, "sharding"))
        or any(equation.primitive.name in _NEED_THEIR_MESH for equation in equations)
        or any(isinstance(one, jax.core.Tracer) for one in traced.consts)
    ):
        return traced
    # An operation also remembers the mesh under which it was traced.
    return _off_mesh(traced, {}, jax.make_jaxpr(jax.lax.neg)(0.0).eqns[0].ctx)


def _equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    for equation in jaxpr.eqns:
        yield equation
        for one in jax.tree.leaves(equation.params):
            if isinstance(one, Jaxpr | ClosedJaxpr):
                yield from _equations(one if isinstance(one, Jaxpr) else one.jaxpr)


def _off_mesh(value: Any, variables: dict[Var, Var], context: Any) -> Any:
    def off(part: Any) -> Any:
        return _off_mesh(part, variables, context)

    if isinstance(value, Jaxpr):  # first: a newer JAX has one class for both, which holds the constants
        parts = {name: off(getattr(value, name)) for name in ("constvars", "invars", "outvars")}
        parts |= {"consts": off(value.consts)} if hasattr(value, "consts") else {}
        equations = [
            one.replace(invars=off(one.invars), outvars=off(one.outvars), params=off(one.params), ctx=context)
            for one in value.eqns
        ]
        return value.replace(eqns=equations, **parts)
    if isinstance(value, ClosedJaxpr):
        return ClosedJaxpr(off(value.jaxpr), off(value.consts))
    if isinstance(value, Var):
        return variables.setdefault(value, type(value)(off(value.aval)))
    if isinstance(value, Literal):
        return Literal(off(value.val), off(value.aval))
    if isinstance(value, jax.Array):
        if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            return jax.random.wrap_key_data(off(jax.random.key_data(value)), impl=jax.random.key_impl(value))
        return np.asarray(value)
    if isinstance(value, jax.core.ShapedArray):
        return value.update(sharding=None)
    if isinstance(value, dict):
        return {name: off(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return value._make(map(off, value)) if hasattr(value, "_make") else type(value)(map(off, value))
    return None if isinstance(value, NamedSharding) else value
