"""Calling a black box in other processes.

loky starts each as a fresh interpreter, as a fork of a process with JAX's threads can deadlock, and
does not run the user's script again. cloudpickle carries functions that no import can reach.
"""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import cloudpickle
import loky
import numpy as np
import psutil

from ..errors import InputError, first_line
from ..problem.black_box.calls import Answer, Call, Failure, Reply

_call: Call | None = None  # in a worker, once it has loaded the function


class _Job(NamedTuple):
    number: int
    worker: int
    began: float  # infinite while a new worker loads the function, which is no part of the call's time


class Workers:
    """Each worker has an executor of its own, so that one that crashes or hangs fails no other's call."""

    def __init__(self, call: Call, count: int, timeout: float | None = None) -> None:
        self._payload, self._timeout = pickled(call), timeout or math.inf
        self._executors: list[loky.ProcessPoolExecutor | None] = [None] * count

    def answers(self, batches: Sequence[np.ndarray], is_late: Callable[[], bool]) -> Iterator[Answer]:
        """As they arrive. Once it `is_late`, no further call begins."""
        waiting = iter(range(len(batches)))
        running: dict[Future, _Job] = {}
        idle = list(range(len(self._executors)))
        while True:
            for number in islice(waiting, 0 if is_late() else len(idle)):
                running |= self._start(number, idle.pop(), batches[number])
            if not running:
                return
            due = min(job.began for job in running.values()) + self._timeout - time.monotonic()
            wait(running, min(max(due, 0), threading.TIMEOUT_MAX), FIRST_COMPLETED)
            for future, (number, worker, began) in list(running.items()):
                seconds = max(time.monotonic() - began, 0)
                if not future.done() and seconds < self._timeout:
                    continue
                del running[future]
                if outcome := self._outcome(future, worker, seconds):
                    idle.append(worker)
                    yield Answer(number, *outcome, began)
                elif not is_late():
                    running |= self._start(number, worker, batches[number])

    def close(self) -> None:
        """End the workers, and any simulator that they have started."""
        for worker in range(len(self._executors)):
            self._end(worker)

    def _start(self, number: int, worker: int, points: np.ndarray) -> dict[Future, _Job]:
        if executor := self._executors[worker]:
            try:
                return {executor.submit(_evaluate, points): _Job(number, worker, time.monotonic())}
            except loky.BrokenProcessPool:  # it died between calls
                self._end(worker)
        self._executors[worker] = executor = loky.ProcessPoolExecutor(
            1, initializer=_begin, initargs=(os.getpid(),)
        )
        return {executor.submit(_load, self._payload): _Job(number, worker, math.inf)}

    def _outcome(self, future: Future, worker: int, seconds: float) -> tuple[Reply, float] | None:
        """None for a worker that has only loaded the function."""
        if not future.done():
            self._end(worker)
            return Failure(f"the call took over {self._timeout:g} seconds, and was ended"), seconds
        try:
            return future.result()
        except loky.BrokenProcessPool as error:
            self._end(worker)
            return Failure("the worker process died", error), seconds

    def _end(self, worker: int) -> None:
        executor, self._executors[worker] = self._executors[worker], None
        if executor:
            executor.shutdown(kill_workers=True)


def pickled(call: Call) -> bytes:
    # The modules of `file.py:attribute` cannot be imported by their names.
    for name, module in list(sys.modules.items()):
        if name.startswith("_mocboa_"):
            cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(call)
    except Exception as error:
        raise InputError(
            f"{call.name} cannot be sent to a worker ({first_line(error)}); open files, libraries and "
            "connections inside the function, or in a module that it imports"
        ) from None


def _begin(parent: int) -> None:
    # Ctrl-C reaches the whole process group, and must not pass for a failed evaluation.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A scheduler's SIGTERM does too, so the run gets the time to stop first. SIG_IGN would be inherited.
    signal.signal(signal.SIGTERM, lambda *_: time.sleep(5) or os._exit(1))  # type: ignore[func-returns-value]
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """After `kill -9` of the run, nobody else would end this worker."""
    own = psutil.Process()
    while parent in [ancestor.pid for ancestor in own.parents()]:
        time.sleep(1)
    for simulator in own.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            simulator.kill()
    os._exit(1)


def unpickled(payload: bytes) -> Call:
    try:
        return cloudpickle.loads(payload)
    except Exception as error:
        raise InputError(f"a worker cannot load the problem's function: {first_line(error)}") from None


def _load(payload: bytes) -> None:
    global _call
    _call = unpickled(payload)


def _evaluate(points: np.ndarray) -> tuple[Reply, float]:
    assert _call is not None
    return _call.for_sending(points)
