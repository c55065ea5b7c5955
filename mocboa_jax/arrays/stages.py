"""Names for the stages of an iteration, which a profile shows on any device."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def stage(name: str) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Decorate a function, so that its operations carry `stage.NAME`."""

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        @functools.wraps(function)
        def named(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
            # A scope for each call: one shared as a decorator is not safe between threads.
            with jax.named_scope(f"stage.{name}"):
                return function(*args, **kwargs)

        return named

    return decorate
