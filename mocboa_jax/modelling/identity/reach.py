"""A digest of a Python function's code and of every value that it can read.

What the function itself writes to, such as a log, a counter or a table of earlier answers, is left
out: that changes with every call, and would refuse a checkpoint that is good.
"""

import uuid
import warnings
from typing import Any, NamedTuple

from .libraries import OUTSIDE, READING
from .walk import Walk


class Reach(NamedTuple):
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


def reach_of(*functions: Any) -> Reach:
    """Of functions, or of objects with methods. The digest is the same in another process."""
    try:
        # The first walk finds out what the code writes, which the second then leaves out.
        first = Walk(functions, None)
        second = Walk(functions, first) if first.depends_on_code else first
    except (RecursionError, OverflowError):
        return Reach(uuid.uuid4().hex, {}, False)
    parts = {name: digest.hexdigest()[:16] for name, digest in second.parts.items()}
    is_read_back = any(name in second.reads for name in second.left_out)
    outside = min(
        (n for n in second.names - second.variables if READING.fullmatch(n) or OUTSIDE.fullmatch(n)),
        default="",
    )
    is_complete = second.is_complete and not is_read_back and not OUTSIDE.fullmatch(outside)
    return Reach(
        second.digest.hexdigest(), parts, is_complete, outside or second.opaque, frozenset(second.compared)
    )
