"""Calling a black box through the user's own `Executor`: threads, processes, Dask or an MPI pool."""

import functools
import math
import queue
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import Any

import numpy as np

from ..problem.black_box.calls import Answer, Call, Failure, Reply
from .workers import pickled, unpickled

_POLL_SECONDS = 0.2


class Borrowed:
    """All of a round's calls are submitted at once. The executor decides when and where they run."""

    def __init__(self, call: Call, executor: Executor) -> None:
        self._parcel, self._executor = _Parcel(call), executor
        self._running: dict[Future, int] = {}

    def answers(self, batches: Sequence[np.ndarray], is_late: Callable[[], bool]) -> Iterator[Answer]:
        """As they arrive. Once it `is_late`, those that the executor can cancel are dropped."""
        arrived: queue.SimpleQueue[Future] = queue.SimpleQueue()
        for number, points in enumerate(() if is_late() else batches):
            # Dask would take two calls with equal arguments for one, which those of a noisy function are not.
            future = self._executor.submit(_evaluate, self._parcel, points, uuid.uuid4().hex)
            self._running[future] = number
            future.add_done_callback(arrived.put)
        while self._running:
            if is_late():
                self.close()
            with suppress(queue.Empty):
                future = arrived.get(timeout=_POLL_SECONDS)
                number = self._running.pop(future)
                if not (future.cancelled() and is_late()):
                    reply, seconds = _outcome(future)
                    yield Answer(number, reply, seconds, time.monotonic() - np.nan_to_num(seconds))

    def close(self) -> None:
        for future in self._running:
            future.cancel()


def _outcome(future: Future) -> tuple[Reply, float]:
    """The function's own exceptions are replies. Any other is the executor's, and no fault of a point."""
    try:
        return future.result()
    except Exception as error:
        if type(error).__name__ != "KilledWorker":  # Dask's, after the call has ended several workers
            raise
        return Failure("the worker process died", error), math.nan


class _Parcel:
    """A thread gets the function itself. For a process it is pickled as for our own workers, and once."""

    def __init__(self, call: Call) -> None:
        self.call = call

    @functools.cached_property
    def _payload(self) -> bytes:
        return pickled(self.call)

    def __reduce__(self) -> tuple[Any, ...]:
        return _opened, (self._payload,)


@functools.lru_cache(maxsize=2)
def _opened(payload: bytes) -> _Parcel:
    parcel = _Parcel(unpickled(payload))
    parcel._payload = payload
    return parcel


def _evaluate(parcel: _Parcel, points: np.ndarray, _: str) -> tuple[Reply, float]:
    return parcel.call.for_sending(points)
