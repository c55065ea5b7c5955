"""Ctrl-C and SIGTERM as exceptions that unwind a call so that it saves, and that no code can swallow."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

TERMINATED = 128 + signal.SIGTERM  # the exit code that a shell gives a process that the signal ended


class Terminated(BaseException):
    """Not a SystemExit, which passes for a failed evaluation inside a black box."""


class _Signals(threading.local):
    """Handlers run in the main thread, so no other thread ever sees a signal here."""

    received: type[BaseException] | None = None
    is_in_users_code = False


_signals = _Signals()


def _handle(number: int, _: object) -> None:
    is_saving = _signals.received is Terminated and not _signals.is_in_users_code
    if number == signal.SIGTERM and is_saving:  # a second one must not cut the saving short
        return
    kind = Terminated if number == signal.SIGTERM else KeyboardInterrupt
    _signals.received = Terminated if _signals.received is Terminated else kind
    raise kind


@contextmanager
def _handling(number: int, default: object) -> Iterator[None]:
    """A program that has a handler of its own keeps it."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(number) != default:
        yield
        return
    try:
        signal.signal(number, _handle)
        yield
    finally:
        if signal.getsignal(number) is _handle:  # else the block has installed one of its own
            signal.signal(number, default)
        if (_signals.received is Terminated) == (
            number == signal.SIGTERM
        ):  # each forgets only its own signal
            _signals.received = None


@contextmanager
def exiting_on_sigterm() -> Iterator[None]:
    """SIGTERM, by which a scheduler ends a job, unwinds the block and then the program."""
    try:
        with _handling(signal.SIGTERM, signal.SIG_DFL):
            yield
    except Terminated:
        raise SystemExit(TERMINATED) from None


@contextmanager
def users_code() -> Iterator[None]:
    """Raise again any signal that a bare `except:` in the block has caught. What it computed is then void."""
    with _handling(signal.SIGINT, signal.default_int_handler):
        outer, _signals.is_in_users_code = _signals.is_in_users_code, True
        try:
            yield
        finally:
            _signals.is_in_users_code = outer
            if _signals.received:
                raise _signals.received
