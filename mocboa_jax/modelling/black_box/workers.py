"""Calling a black box in other processes.

loky starts each as a fresh interpreter, as a fork of a process with JAX's threads can deadlock, and
does not run the user's script again. cloudpickle carries functions that no import can reach.
"""

import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from itertools import islice

import cloudpickle
import loky
import numpy as np
import psutil

from ...errors import InputError, first_line
from .calls import Call, Failure, Reply

_call: Call | None = None  # in a worker, once it has loaded the function


class Workers:
    """Each worker has an executor of its own, so that one that crashes fails its own call and no other."""

    def __init__(self, call: Call, count: int) -> None:
        self._payload = _pickled(call)
        self._executors: list[loky.ProcessPoolExecutor | None] = [None] * count

    def replies(self, batches: Sequence[np.ndarray]) -> Iterator[tuple[int, Reply, float]]:
        """The number, the reply and the `time.monotonic` of the start of each call, as they arrive."""
        waiting = iter(enumerate(batches))
        running: dict[Future, tuple[int, int, float]] = {}
        idle = list(range(len(self._executors)))
        while True:
            for number, points in islice(waiting, len(idle)):
                worker = idle.pop()
                running[self._submit(worker, points)] = number, worker, time.monotonic()
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number, worker, began = running.pop(future)
                idle.append(worker)
                yield number, self._reply(future, worker), began

    def close(self) -> None:
        """End the workers, and any simulator that they have started."""
        for worker in range(len(self._executors)):
            self._end(worker)

    def _submit(self, worker: int, points: np.ndarray) -> Future:
        if executor := self._executors[worker]:
            try:
                return executor.submit(_evaluate, points)
            except loky.BrokenProcessPool:  # it died between calls
                self._end(worker)
        self._executors[worker] = executor = loky.ProcessPoolExecutor(
            1, initializer=_begin, initargs=(os.getpid(),)
        )
        return executor.submit(_evaluate, points, self._payload)

    def _reply(self, future: Future, worker: int) -> Reply:
        try:
            return future.result()
        except loky.BrokenProcessPool as error:
            self._end(worker)
            return Failure("the worker process died", error)

    def _end(self, worker: int) -> None:
        executor, self._executors[worker] = self._executors[worker], None
        if executor:
            executor.shutdown(kill_workers=True)


def _pickled(call: Call) -> bytes:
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


def _evaluate(points: np.ndarray, payload: bytes | None = None) -> Reply:
    global _call
    if payload:
        try:
            _call = cloudpickle.loads(payload)
        except Exception as error:
            raise InputError(f"a worker cannot load the problem's function: {first_line(error)}") from None
    assert _call is not None
    reply = _call(points)
    if isinstance(reply, Failure) and reply.cause:  # not every exception survives pickling
        return reply._replace(cause=RuntimeError("".join(traceback.format_exception(reply.cause))))
    return reply
