"""Saying in one line why a user's code could not be traced, and what to write in its place."""

import contextlib
import os
import re
import traceback
import warnings
from collections.abc import Iterator

import jax

from ..errors import InputError, first_line
from .declared import Declared
from .variables import Choice

_NOT_JAX = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)
_OURS = os.path.dirname(os.path.dirname(__file__)) + os.sep
# What the failing line holds, and what replaces it. The first that is found is taken.
_TESTS = {
    r"\b(max|min)\(": r"write jnp.\1imum(a, b) or jnp.\1(array) in place of \1(...)",
    r"\bsorted\(": "write jnp.sort in place of sorted",
    r"\bwhile\b": "write jax.lax.while_loop in place of `while`",
    r"\bif\b": "write jnp.where(condition, a, b) in place of `if`",
    r"\b(and|or|not|any|all)\b": "write &, |, ~, jnp.any or jnp.all in place of `\\1`",
    r"": "write jnp.where in place of `if`, and jnp.maximum or jnp.minimum in place of max or min",
}
_CONVERSIONS = {
    r"\b(np|numpy|math)\.([\w.]+)\(": r"write jnp.\2 in place of \1.\2",
    r"\b(float|int)\(": r"write value.astype(\1) in place of \1(value)",
    r"\brange\(": "write jax.lax.fori_loop in place of `range`",
    r"\w\[[^\]]*(astype|int)\b": "write jnp.asarray(table)[index] to look a value up",
    r"": "write jax.numpy (jnp.sin) in place of NumPy or math (np.sin), and jnp.where in place of a mask",
}


@contextlib.contextmanager
def explained(subject: str, alternative: str = "") -> Iterator[None]:
    """Turn any failure of the user's code in the block into an `InputError` about `subject`."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [f for f in frames if not f.filename.startswith(_OURS) and "-packages" not in f.filename]
        own = [frame for frame in own if frame.filename != contextlib.__file__]
        place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
        cause = next((one for one in (error, error.__cause__) if isinstance(one, _NOT_JAX)), None)
        if cause is None:
            raise InputError(f"{subject} failed{place}: {first_line(error)}") from None
        advice = _advice(cause, own[-1] if own else None)
        raise InputError(
            f"{subject} is plain Python or NumPy code that JAX cannot trace{place}: {advice}{alternative}"
        ) from None


def warn_of_compared_options(subject: str, compared: frozenset[str], declared: Declared | None) -> None:
    """A traced index that is compared with text gives False, and no error."""
    for name, variable in declared.variables.items() if declared else ():
        for index, option in enumerate(variable.options if isinstance(variable, Choice) else ()):
            if isinstance(option, str) and option in compared:
                warnings.warn(
                    f"{subject} compares something with {option!r}, but a JAX function gets the index of "
                    f"{name!r}, which never equals text: write v[{name!r}] == {index}",
                    stacklevel=2,
                )
                break


def _advice(error: BaseException, frame: traceback.FrameSummary | None) -> str:
    rules = _TESTS if isinstance(error, jax.errors.TracerBoolConversionError) else _CONVERSIONS
    line = (frame and frame.line) or ""
    # The expression that failed, where Python marks it, comes before the rest of its line.
    indent = len(whole := getattr(frame, "_original_line", None) or line) - len(whole.lstrip())
    start = max(((frame and frame.colno) or 0) - indent, 0)
    for pattern, advice in rules.items():
        if pattern and (found := re.match(pattern, line[start:])):
            return found.expand(advice)
    return next(
        found.expand(advice) for pattern, advice in rules.items() if (found := re.search(pattern, line))
    )
