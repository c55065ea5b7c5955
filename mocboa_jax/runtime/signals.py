"""SIGTERM, by which a scheduler ends a job, as an exception: what saves on Ctrl-C then saves on it too."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

TERMINATED = 128 + signal.SIGTERM  # the exit code that a shell gives a process that the signal ended


class Terminated(BaseException):
    """Not a SystemExit, which passes for a failed evaluation inside a black box."""


@contextmanager
def exiting_on_sigterm() -> Iterator[None]:
    """The signal unwinds the block, and then the program. A program with a handler of its own keeps it."""
    is_main = threading.current_thread() is threading.main_thread()
    is_ours = is_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL

    def terminate(*_: object) -> None:
        signal.signal(signal.SIGTERM, lambda *_: None)  # a second one must not cut the saving short
        raise Terminated

    try:
        if is_ours:
            signal.signal(signal.SIGTERM, terminate)
        yield
    except Terminated:
        raise SystemExit(TERMINATED) from None
    finally:
        if is_ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
