"""Errors in what a user gave, and the checks that several layers share."""

import difflib
import math
import numbers
import typing
from collections.abc import Iterable

_NAMES_SHOWN = 12
_LETTERS_QUOTED = 80


class InputError(ValueError):
    """Bad input. The message is one line that names the cause; the command exits with 2.

    Example:
        >>> try:
        ...     mj.minimize("zdt1", seeds=0)
        ... except mj.InputError as error:
        ...     print("seeds" in str(error))
        True
    """


def unknown_name(kind: str, given: object, valid: Iterable[str]) -> InputError:
    """The error for a name that is not among `valid`, with the nearest one that is."""
    names = list(valid)
    by_lower_case = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(shortened(str(given)).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f"did you mean {by_lower_case[nearest[0]]!r}? " if nearest else ""
    shown = ", ".join(names[:_NAMES_SHOWN]) + (", ..." if len(names) > _NAMES_SHOWN else "")
    return InputError(f"unknown {kind} {shortened(repr(given))}; {hint}expected one of: {shown or '(none)'}")


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """`value` as an int in low..high. A whole float, such as 3e4, counts."""
    limits = f"from {low:,} to {high:,}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or abs(value) == math.inf or value % 1:
        hint = "; write it in digits alone" if isinstance(value, str) and value[:1].isdigit() else ""
        raise InputError(f"{name} must be a whole number {limits}, got {shortened(repr(value))}{hint}")
    whole = int(typing.cast(float, value))
    if not low <= whole <= high:
        raise InputError(f"{name} must be {limits}, got {_readable(whole)}")
    return whole


def _readable(whole: int) -> str:
    if abs(whole) > 1e308:  # no float holds it, and Python may refuse to print it
        return f"a number of about {math.log10(abs(whole)):,.0f} digits"
    return f"{whole:,}" if abs(whole) < 1e15 else f"{whole:.3g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(words: list[str]) -> str:
    """A list for a message, with the middle of a long one left out."""
    return ", ".join(words if len(words) <= 8 else [*words[:6], "...", words[-1]])


def shortened(text: str, most: int = _LETTERS_QUOTED) -> str:
    """`text` with its middle left out, if it is too long to read in a message."""
    return text if len(text) <= most else f"{text[: most // 2]}...{text[-most // 2 :]}"


def first_line(error: BaseException) -> str:
    """An exception as one line, for quoting in a message."""
    lines = str(error).strip().splitlines()
    return f"{type(error).__name__}: {lines[0]}" if lines else type(error).__name__
