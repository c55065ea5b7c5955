"""The arguments of `Search.init`, checked as far as traced values allow."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..algorithms.settings import checked_setting, is_within_limits, setting_fields
from ..errors import InputError, unknown_name, whole_number
from ..problem.data import data_like
from .kernel import Inputs
from .setup import Setup


def run_inputs(setup: Setup, seed: Any, relation: Any, data: Any, settings: dict[str, Any]) -> Inputs:
    """A traced value that is out of range cannot raise. It gives the run no budget, and so an empty front."""
    inputs = setup.inputs(setup.run.program)
    relation = _checked_relation(relation, setup)
    is_valid = (relation >= 0) & (relation < len(inputs.relation))
    fields, numbers = setting_fields(setup.algorithm), dict(inputs.numbers)
    for name, value in settings.items():
        if name in fields and name not in numbers:
            raise InputError(f"{name} changes the compiled program, so give it to Search and not to init")
        if name not in numbers:
            raise unknown_name(f"float setting of {setup.algorithm.name}", name, [*numbers, "data"])
        if _is_traced(value):
            is_valid &= is_within_limits(fields[name], _scalar(name, value))
        else:
            value = np.array(checked_setting(fields[name], value), float)
        numbers[name] = jnp.asarray(value, setup.dtype)
    if data is not None and inputs.data is None:
        raise InputError("init was given data, and the problem has none; make it with data=one_example")
    numbers, data = _without_gradient(
        (numbers, inputs.data if data is None else data_like(inputs.data, data))
    )
    return inputs._replace(
        relation=jnp.asarray(inputs.relation)[relation],
        seed=_seed_words(seed),
        numbers=numbers,
        data=data,
        budget=jnp.where(is_valid, inputs.budget, 0),
    )


def _is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def _scalar(name: str, value: Array, kind: Any = np.number) -> Array:
    if value.shape or not jnp.issubdtype(value.dtype, kind):
        wanted = "whole number" if kind is np.integer else "number"
        raise InputError(
            f"{name} must be one {wanted}, got {value.dtype}{list(value.shape)}; batch with jax.vmap"
        )
    return value


def _checked_relation(relation: Any, setup: Setup) -> Any:
    names = [one.name for one in setup.relations]
    if isinstance(relation, str):
        if relation not in names:
            raise unknown_name(f"relation of this {setup.algorithm.name}", relation, names)
        return names.index(relation)
    if not isinstance(relation, jax.Array | np.ndarray):
        return whole_number("relation", relation, 0, max(len(names) - 1, 0))
    _scalar("relation", relation, np.integer)  # type: ignore[arg-type]
    return relation if _is_traced(relation) else _checked_relation(relation.item(), setup)


def _seed_words(seed: Any) -> Array:
    """The low and the high word. `jax.random.key(7)` holds those of the seed 7."""
    if isinstance(seed, jax.Array) and jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        if seed.shape:
            raise InputError(f"seed must be one key, got {seed.size}; batch with jax.vmap")
        words = jax.random.key_data(seed)
        return words[::-1] if len(words) == 2 else jax.random.bits(seed, (2,), np.uint32)
    if not isinstance(seed, jax.Array | np.ndarray):
        return jnp.asarray(np.array([whole_number("seed", seed, 0, 2**32 - 1), 0], np.uint32))
    if (seed.shape, seed.dtype) == ((2,), np.uint32):  # of `jax.random.PRNGKey`
        return jnp.asarray(seed)[::-1]
    _scalar("seed", seed, np.integer)  # type: ignore[arg-type]
    if not _is_traced(seed):
        return _seed_words(seed.item())
    return jnp.stack([seed, seed >> 32 if seed.dtype.itemsize == 8 else 0 * seed]).astype(np.uint32)


@jax.custom_jvp
def _without_gradient(values: Any) -> Any:
    return values


@_without_gradient.defjvp
def _(values: Any, tangents: Any) -> Any:
    raise InputError(
        "a search has no useful derivative; put jax.lax.stop_gradient on what you give to init, and "
        "differentiate your function at the points that it returns"
    )
