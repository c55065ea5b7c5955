"""Where a black box's calls are made: in this process, in workers of our own, or through an `Executor`.

loky starts each worker as a fresh interpreter, as a fork of a process with JAX's threads can deadlock, and
does not run the user's script again. cloudpickle carries functions that no import can reach. Nothing here
imports JAX, so workers start quickly.
"""

import functools
import math
import os
import queue
import signal
import sys
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import closing, suppress
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, first_line
from ..problem.black_box.calls import Answer, Call, Failure, Reply
from ..problem.black_box.problem import BlackBoxProblem
from ..problem.black_box.values import Tables, joined, with_limits
from ..problem.evaluation import Names
from ..runtime.cores import usable_cores
from ..runtime.signals import users_code

_POLL_SECONDS = 0.2  # on Windows, Python sees Ctrl-C only between waits
_loaded: Call | None = None  # in a worker, once it has the function


class Caller:
    """Makes calls in this process. The other callers make several at a time."""

    size = 1  # how many calls can be under way
    has_queue = False  # whether it takes more than that, and keeps them waiting

    def __init__(self, call: Call) -> None:
        self._call = call

    def submit(self, number: int, points: np.ndarray) -> None:
        self._next = number, points

    def wait(self, seconds: float = _POLL_SECONDS) -> list[Answer]:
        """The answers that have arrived, after waiting up to `seconds` for one."""
        number, points = self._next
        with users_code():
            return [Answer(number, *self._call.timed(points))]

    def cancel(self, number: int) -> bool:
        """Withdraw a call, unless it has begun."""
        return True

    def close(self) -> None:
        pass

    def answers(self, batches: Sequence[np.ndarray]) -> Iterator[Answer]:
        """The answer for each batch, numbered from 0, as they arrive."""
        begun = ended = 0
        while ended < len(batches):
            while begun < len(batches) and (self.has_queue or begun - ended < self.size):
                self.submit(begun, batches[begun])
                begun += 1
            for answer in self.wait():
                ended += 1
                yield answer


def caller_of(problem: BlackBoxProblem) -> Caller:
    if isinstance(problem.workers, Executor):
        return _OnExecutor(problem.call(), problem.workers)
    if problem.workers or problem.timeout:
        return Workers(problem.call(), problem.workers or 1, problem.timeout)
    return Caller(problem.call())


def replies_at(problem: BlackBoxProblem, points: np.ndarray, one_by_one: bool = False) -> list[Reply]:
    """Call a black box as a search would. There is a reply for each point, or for each part of a batch."""
    with problem.being_called(), closing(caller_of(problem)) as caller:
        is_whole = problem.batch and not (one_by_one or caller.has_queue)
        # The first point goes alone, which shows up a function that returns a column for each point.
        parts = [points[:1], *np.array_split(points[1:], caller.size)] if is_whole else list(points[:, None])
        parts = [part for part in parts if len(part)]
        replies = [answer.reply for answer in sorted(caller.answers(parts), key=lambda answer: answer.number)]
    return [
        one
        for part, reply in zip(parts, replies, strict=True)
        for one in [reply] * (len(part) if isinstance(reply, Failure) else 1)
    ]


def evaluate_points(problem: BlackBoxProblem, points: np.ndarray) -> Tables:
    """The values at these points, NaN for a failure. `limits` count, and cheap constraints do not."""
    replies, source = replies_at(problem, points), f"{problem.name} returns"
    if replies and all(isinstance(reply, Failure) for reply in replies):
        raise InputError(f"{problem.name} failed on every point, first with {replies[0].summary}")  # type: ignore[union-attr]
    failed = Tables.of((np.full((1, 1), np.nan), np.empty((1, 0)), np.empty((1, 0))), Names())
    tables = joined(
        [failed if isinstance(reply, Failure) else reply for reply in replies] or [failed], source
    )
    return with_limits(tables.take(np.arange(len(points))), problem, source)


class _Job(NamedTuple):
    number: int
    points: np.ndarray
    worker: int
    began: float  # infinite while a new worker loads the function, which is no part of the call's time


class Workers(Caller):
    """Each worker has an executor of its own, so that one that crashes or hangs fails no other's call."""

    def __init__(self, call: Call, count: int, timeout: float | None = None) -> None:
        self.size, self._payload, self._timeout = count, _pickled(call), timeout or math.inf
        self._executors: list[Any] = [None] * count
        self._environment = _jax_environment()
        self._running: dict[Future, _Job] = {}

    def submit(self, number: int, points: np.ndarray) -> None:
        busy = {job.worker for job in self._running.values()}
        self._start(_Job(number, points, next(one for one in range(self.size) if one not in busy), math.inf))

    def wait(self, seconds: float = _POLL_SECONDS) -> list[Answer]:
        import loky  # here and below, as it would slow every start

        due = min(job.began for job in self._running.values()) + self._timeout - time.monotonic()
        wait(self._running, min(max(due, 0), seconds), FIRST_COMPLETED)
        answers = []
        for future, job in list(self._running.items()):
            taken = max(time.monotonic() - job.began, 0)
            if not future.done() and taken < self._timeout:
                continue
            del self._running[future]
            try:
                outcome = future.result(timeout=0)
            except (TimeoutError, loky.BrokenProcessPool) as error:
                self._end(job.worker)
                late = Failure(f"the call took over {self._timeout:g} seconds, and was ended")
                outcome = (
                    late if isinstance(error, TimeoutError) else Failure("the worker process died", error),
                    taken,
                )
            if outcome:
                answers.append(Answer(job.number, outcome[0], outcome[1]))
            else:  # it has loaded the function, or has been replaced by a process that must load it
                self._start(job, has_function=job.began == math.inf)
        return answers

    def cancel(self, number: int) -> bool:
        loading = [
            future for future, job in self._running.items() if (job.number, job.began) == (number, math.inf)
        ]
        for future in loading:
            self._end(self._running.pop(future).worker)
        return bool(loading)

    def close(self) -> None:
        """End the workers, and any simulator that they have started."""
        for worker in range(self.size):
            self._end(worker)

    def _start(self, job: _Job, has_function: bool = True) -> None:
        import loky

        if has_function and (executor := self._executors[job.worker]):
            with suppress(loky.BrokenProcessPool):  # it died between calls
                self._running[executor.submit(_evaluate, job.points)] = job._replace(began=time.monotonic())
                return
        self._end(job.worker)
        executor = loky.ProcessPoolExecutor(
            1, initializer=_begin, initargs=(os.getpid(),), env=self._environment
        )
        self._executors[job.worker] = executor
        self._running[executor.submit(_load, self._payload)] = job._replace(began=math.inf)

    def _end(self, worker: int) -> None:
        executor, self._executors[worker] = self._executors[worker], None
        if executor:
            executor.shutdown(kill_workers=True)


def _jax_environment() -> dict[str, str]:
    """A worker does not run the user's script, and so would miss the JAX settings that it has made."""
    if "jax" not in sys.modules:
        return {}
    from ..arrays.jax_settings import callers_environment

    return callers_environment()


def _begin(parent: int) -> None:
    import loky

    # loky would take a simulator that loads a large model for a leak, and replace its worker after each call.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    # Ctrl-C reaches the whole process group, and must not pass for a failed evaluation.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A scheduler's SIGTERM does too, so the run gets the time to stop first. SIG_IGN would be inherited.
    signal.signal(signal.SIGTERM, lambda *_: time.sleep(5) or os._exit(1))  # type: ignore[func-returns-value]
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """After `kill -9` of the run, nobody else would end this worker."""
    import psutil

    own = psutil.Process()
    while parent in [ancestor.pid for ancestor in own.parents()]:
        time.sleep(1)
    for simulator in own.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            simulator.kill()
    os._exit(1)


def _load(payload: bytes) -> None:
    global _loaded
    _loaded = _unpickled(payload)


def _evaluate(points: np.ndarray) -> tuple[Reply, float] | None:
    return _loaded.for_sending(points) if _loaded else None


class _OnExecutor(Caller):
    """The user's threads, processes, Dask cluster or MPI pool, which decide when and where a call runs."""

    has_queue = True

    def __init__(self, call: Call, executor: Executor) -> None:
        self._parcel, self._executor = _Parcel(call), executor
        self._running: dict[int, Future] = {}
        self._arrived: queue.SimpleQueue[int] = queue.SimpleQueue()

    @property
    def size(self) -> int:  # type: ignore[override]
        """Each kind of executor tells its size in its own way, and a cluster may grow or shrink."""
        executor: Any = self._executor
        if hasattr(client := getattr(executor, "_client", None), "nthreads"):
            return max(sum(client.nthreads().values()), 1)  # type: ignore[union-attr]
        return (
            getattr(executor, "num_workers", None)
            or getattr(executor, "_max_workers", None)
            or usable_cores()
        )

    def submit(self, number: int, points: np.ndarray) -> None:
        # Dask would take two calls with equal arguments for one, which those of a noisy function are not.
        future = self._executor.submit(_evaluate_parcel, self._parcel, points, uuid.uuid4().hex)
        self._running[number] = future
        future.add_done_callback(lambda _: self._arrived.put(number))

    def wait(self, seconds: float = _POLL_SECONDS) -> list[Answer]:
        try:
            numbers = [self._arrived.get(timeout=seconds)]
        except queue.Empty:
            return []
        numbers += [self._arrived.get() for _ in range(self._arrived.qsize())]
        return [self._answer(number) for number in numbers if number in self._running]  # else we cancelled it

    def _answer(self, number: int) -> Answer:
        try:  # the function's own exceptions are replies; any other is the executor's, and no point's
            reply, seconds = self._running.pop(number).result()
        except Exception as error:
            if type(error).__name__ != "KilledWorker":  # Dask's, after the call has ended several workers
                raise
            reply, seconds = Failure("the worker process died", error), math.nan
        return Answer(number, reply, seconds)

    def cancel(self, number: int) -> bool:
        return self._running[number].cancel() and bool(self._running.pop(number))

    def close(self) -> None:
        for future in self._running.values():
            future.cancel()


class _Parcel:
    """A thread gets the function itself. For a process it is pickled as for our own workers, and once."""

    def __init__(self, call: Call) -> None:
        self.call = call

    @functools.cached_property
    def _payload(self) -> bytes:
        return _pickled(self.call)

    def __reduce__(self) -> tuple[Any, ...]:
        return _opened, (self._payload,)


@functools.lru_cache(maxsize=2)
def _opened(payload: bytes) -> _Parcel:
    parcel = _Parcel(_unpickled(payload))
    parcel._payload = payload
    return parcel


def _evaluate_parcel(parcel: _Parcel, points: np.ndarray, _: str) -> tuple[Reply, float]:
    return parcel.call.for_sending(points)


def _pickled(call: Call) -> bytes:
    import cloudpickle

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


def _unpickled(payload: bytes) -> Call:
    import cloudpickle

    try:
        return cloudpickle.loads(payload)
    except Exception as error:
        raise InputError(f"a worker cannot load the problem's function: {first_line(error)}") from None
