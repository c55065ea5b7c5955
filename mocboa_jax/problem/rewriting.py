"""Replacing operations of a traced function, however deep they stand in its loops and branches."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn


def rewritten(value: Any, change: Callable[[JaxprEqn], JaxprEqn | None]) -> Any:
    """A trace with `change` applied to each operation. Where that gives None, it goes deeper."""
    if isinstance(value, Jaxpr):  # first: a newer JAX has one class for both
        return value.replace(eqns=[change(one) or entered(one, change) for one in value.eqns])
    if isinstance(value, ClosedJaxpr):
        return ClosedJaxpr(rewritten(value.jaxpr, change), value.consts)
    if isinstance(value, tuple) and any(isinstance(one, ClosedJaxpr | Jaxpr) for one in value):
        parts = (rewritten(one, change) for one in value)
        return value._make(parts) if hasattr(value, "_make") else tuple(parts)
    return value


def entered(equation: JaxprEqn, change: Callable[[JaxprEqn], JaxprEqn | None]) -> JaxprEqn:
    return equation.replace(params={name: rewritten(one, change) for name, one in equation.params.items()})


def in_place_of(equation: JaxprEqn, function: Callable[..., list[Any]]) -> JaxprEqn:
    """`function` as one operation, with the arguments and results of `equation`."""
    (replacement,) = jax.make_jaxpr(jax.jit(function))(*(one.aval for one in equation.invars)).eqns
    return replacement.replace(invars=equation.invars, outvars=equation.outvars)
