"""For each of several choosers, the option that costs it least."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .fusion import once
from .picking import cheapest, pick


def best_option(cost: Callable[[Any, Any], Array], options: Any, choosers: Any) -> Array:
    """Both are pytrees of vectors. `cost(option, chooser)` works element by element and is not negative."""
    options, choosers = once((options, choosers))
    across = jax.tree.map(lambda one: one[None, :], options)
    return cheapest(cost(across, jax.tree.map(lambda one: one[:, None], choosers)))


def two_cheapest(options: Array, cost: Array) -> tuple[Array, Array]:
    """The cheapest option of each row, and the cheapest that differs from it."""
    options, cost = once((options, cost))
    offsets = jnp.arange(0, options.size, options.shape[1], dtype=np.int32)
    first = once(pick(options.ravel(), offsets + cheapest(cost)))
    others = jnp.where(options == first[:, None], jnp.inf, cost)
    return first, pick(options.ravel(), offsets + cheapest(others))


def by_row(values: Any) -> Any:
    """A pytree of vectors as columns: one number for a whole row of a table, computed once a row."""
    return jax.tree.map(lambda one: one[:, None], once(values))
