"""A digest of a Python function's code and of every value that it can read.

What the function itself writes to, such as a log, a counter or a table of earlier answers, is left
out: that changes with every call, and would refuse a checkpoint that is good.
"""

import contextlib
import uuid
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from .identity.libraries import OUTSIDE, READING
from .identity.walk import Walk


class Fingerprint(NamedTuple):
    digest: str
    parts: dict[str, str]  # a digest for each variable and function, by which an error names the change
    is_complete: bool  # False if the function may also depend on a file, a clock or other unseen state
    outside: str = ""  # a name in its code by which it may read what no digest holds, such as `open`
    compared: frozenset[str] = frozenset()  # texts that its code compares something with

    def warn_of_outside(self, stored: str, name: str) -> None:
        """Call this where `stored` values are taken for the function's own without a test."""
        if self.outside:
            warnings.warn(
                f"{stored} is taken as it is, but {name} uses `{self.outside}`, and a change in what "
                "that reads or runs cannot be seen; if there was one, start afresh (a black box's version= "
                "settles this)",
                stacklevel=3,
            )


_before_its_calls: dict[str, Fingerprint] = {}  # by the digest after them


def fingerprint_of(*functions: Any) -> Fingerprint:
    """Of functions, or of objects with methods. The digest is the same in another process."""
    now = _now(functions)
    return _before_its_calls.get(now.digest, now)


@contextlib.contextmanager
def being_called(*functions: Any) -> Iterator[None]:
    """What the functions change during the block, such as a cache, does not make them others."""
    before = fingerprint_of(*functions)
    try:
        yield
    finally:
        if (after := _now(functions).digest) != before.digest:
            _before_its_calls[after] = before


def _now(functions: tuple[Any, ...]) -> Fingerprint:
    try:
        # The first walk finds out what the code writes, which the second then leaves out.
        first = Walk(functions, None)
        second = Walk(functions, first) if first.depends_on_code else first
    except (RecursionError, OverflowError):
        return Fingerprint(uuid.uuid4().hex, {}, False)
    parts = {name: digest.hexdigest()[:16] for name, digest in second.parts.items()}
    is_read_back = any(name in second.reads for name in second.left_out)
    outside = min(
        (n for n in second.names - second.variables if READING.fullmatch(n) or OUTSIDE.fullmatch(n)),
        default="",
    )
    is_complete = second.is_complete and not is_read_back and not OUTSIDE.fullmatch(outside)
    return Fingerprint(
        second.digest.hexdigest(), parts, is_complete, outside or second.opaque, frozenset(second.compared)
    )
