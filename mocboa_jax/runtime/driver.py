"""The driver of JAX problems. It runs the compiled loop in segments, and shows and saves between them."""

import contextlib
import functools
import hashlib
import io
import json
import math
import queue
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..arrays.jax_settings import callers_settings, computing, for_another_thread, local_devices
from ..core.plan import Plan
from ..core.stopping import Deadline, Ending, endings, says_stop
from ..errors import InputError, counted
from ..files import remove_scratch
from ..problem.kinds import as_stated
from ..problem.problem import Problem
from ..results.result import Result
from .checkpoint import Arrays, Checkpoint, Saved, holding, lanes_of
from .chunks import Layout, compile_chunks, halved
from .collect import Collector, finished_arrays
from .compiler import Batch, Compiled, start_batch
from .constraint_values import compiling_aside, evaluating, with_constraints, with_outputs
from .hosts import Hosts
from .memory import is_out_of_memory
from .progress import progress_bar, show_share
from .signals import users_code

_SEGMENT_SECONDS = 0.5  # the longest wait after Ctrl-C
_FIRST_SEGMENT = 4  # iterations, before their cost is known
_CLOCK_READINGS = 50  # at least, in the time that a run has; its schedule moves at each
_CALLBACK_SECONDS = 0.4  # between two calls of a callback, each of which builds the whole result
_POLL_SECONDS = 0.2


def run_compiled(
    plan: Plan,
    hosts: Hosts,
    folder: Path | None,
    save_every: float,
    progress: bool | None,
    callback: Callable[[Any], Any] | None,
) -> list[Result]:
    """The result for each instance of a JAX problem."""
    problem, function = plan.problem, plan.function
    assert function and isinstance(problem, Problem)
    began, as_the_caller_has_it, fingerprints = time.monotonic(), callers_settings(), plan.fingerprints()
    if hosts.size > 1:
        call = json.dumps([plan.describe(), fingerprints]).encode()
        if len(set(hosts.gather(hashlib.sha256(call).digest()))) > 1:
            raise InputError("the processes of this job differ in their problem, settings or version of JAX")

    def results(collected: Collector) -> list[Result]:
        seconds = {"compile": compiled - began, "run": time.monotonic() - compiled}
        first = as_stated(plan.first_populations([0])[0], problem)
        each = zip(
            collected.results(fingerprints, seconds=seconds), plan.instances or [problem.data], strict=True
        )
        return [
            with_outputs(
                with_constraints(one, problem, function.sizes, evaluating(function, d), first), function, d
            )
            for one, d in each
        ]

    def show() -> bool:
        assert callback is not None
        so_far = results(collector.so_far())
        with as_the_caller_has_it(), users_code():
            return says_stop(callback(so_far if plan.instances else so_far[0]))

    with holding(folder) if folder and hosts.rank == 0 else contextlib.nullcontext():
        checkpoint = Checkpoint(folder, plan) if folder else None
        if checkpoint and hosts.rank == 0:  # no other host saves before all have compiled
            remove_scratch(checkpoint.folder, "*.npz")
        deadline = Deadline.of_call(
            plan.limits.get("seconds"), began, checkpoint.seconds_before if checkpoint else 0
        )
        collector = Collector(plan)
        with computing(plan.dtype == "float64"):
            with compiling_aside(function):
                driver = Driver(plan, hosts, checkpoint, save_every, deadline)
            compiled = time.monotonic()
            with progress_bar(problem.name, progress) as bar:
                driver.run(collector, bar, None if callback is None else show)
    return results(collector)


class Driver:
    """Compiles for a plan and runs its chunks. Create it inside the run's `computing` scope."""

    def __init__(
        self,
        plan: Plan,
        hosts: Hosts,
        checkpoint: Checkpoint | None,
        save_every: float,
        deadline: Deadline | None,
    ) -> None:
        self._plan, self._hosts, self._deadline = plan, hosts, deadline
        self._reporter: _Reporter | None = None
        self._checkpoint, self._save_every = checkpoint, save_every
        # The chunks stay those of the first layout. If memory runs out, each is run in narrower pieces.
        self._compiled = compile_chunks(plan, local_devices(), hosts)
        self._layout = self._compiled[0]
        self._stop, self._narrowing = threading.Event(), threading.Lock()
        self._segment = _FIRST_SEGMENT
        self._shares: dict[int, float] = {}  # of the chunks under way

    def run(self, collector: Collector, bar: Any, show: Callable[[], bool] | None) -> None:
        """Fill `collector` with every lane. Several processes take the chunks in turn, and all get all.

        `show` is called between segments, once `collector` holds them, and may halt the runs.
        """
        layout, hosts = self._layout, self._hosts
        self._reporter = _Reporter(collector, show, self._stop) if show else None
        if self._checkpoint:
            self._checkpoint.begin()
        firsts = range(0, layout.chunks, hosts.size)
        with contextlib.closing(self._run_chunks([first + hosts.rank for first in firsts], bar)) as own:
            for first, finished in zip(firsts, own, strict=True):
                for rank, arrays in enumerate(_from_all(hosts, finished)):
                    if arrays:
                        collector.add(np.array(layout.lanes_of(first + rank)), arrays)
        show_share(bar, 1)

    def _run_chunks(self, chunks: list[int], bar: Any) -> Any:
        """Each chunk's results in order. Few are ever ahead of their turn, which bounds the memory."""
        ahead, run_chunk = 2 * self._layout.workers, for_another_thread(self._run_chunk)
        with ThreadPoolExecutor(self._layout.workers) as pool:
            try:
                futures = {chunk: pool.submit(run_chunk, chunk) for chunk in chunks[:ahead]}
                for turn, chunk in enumerate(chunks):
                    future = futures.pop(chunk)
                    while not self._waited_for(future):
                        self._hosts.check()
                        show_share(bar, (turn + sum(self._shares.copy().values())) / len(chunks))
                    for following in chunks[turn + ahead :][:1]:
                        futures[following] = pool.submit(run_chunk, following)
                    self._shares.pop(chunk, None)
                    show_share(bar, (turn + 1 + sum(self._shares.copy().values())) / len(chunks))
                    yield future.result()
            finally:
                self._stop.set()

    def _waited_for(self, future: Future) -> bool:
        if reporter := self._reporter:
            future.add_done_callback(lambda _: reporter.wake())
            reporter.attend()
            return future.done()
        return bool(wait([future], timeout=_POLL_SECONDS).done)

    def _run_chunk(self, chunk: int) -> Arrays:
        """A chunk's results. They are empty for a chunk past the last, and for one that was told to stop."""
        left, pieces = self._layout.lanes_of(chunk), []
        # The chunks that run side by side share the time that is left equally with the later ones.
        at_once = self._layout.workers * self._hosts.size
        turns = max(math.ceil(self._layout.chunks / at_once) - chunk // at_once, 1)
        deadline = self._deadline and self._deadline.part(1 / turns)
        with computing(self._plan.dtype == "float64"):  # the scope is each thread's own
            while left and not self._stop.is_set():
                layout, compiled = self._compiled
                lanes = left[: layout.width]
                saved = self._checkpoint.read(lanes) if self._checkpoint else Saved(lanes, {})
                narrower, own = None, deadline and deadline.part(len(saved.lanes) / len(left))
                try:
                    arrays = self._run_piece(chunk, saved, compiled, own)
                except Exception as error:
                    if not is_out_of_memory(error):
                        raise
                    narrower = halved(layout, error)
                if narrower:  # only here has the error let go of the arrays on the device
                    self._narrow(layout, narrower)
                elif arrays:
                    pieces.append(lanes_of(arrays, slice(len(saved.lanes))))  # format 1 kept the padding
                    left = left[len(saved.lanes) :]
        if left or not pieces:
            return {}
        for piece in pieces:
            piece.setdefault("ending", np.full(piece["evaluations"].shape, Ending.BUDGET))
        return {name: np.concatenate([piece[name] for piece in pieces], 1) for name in pieces[0]}

    def _narrow(self, failed: Layout, width: int) -> None:
        with self._narrowing:
            if self._compiled[0] is failed:  # else another thread was first
                message = f"the device ran out of memory; going on with {counted(width, 'seed')} at a time"
                warnings.warn(message, stacklevel=1)
                self._compiled = compile_chunks(self._plan, failed.devices, widest=width)

    def _run_piece(self, chunk: int, saved: Saved, compiled: Compiled, deadline: Deadline | None) -> Arrays:
        """The results of lanes that go on from what was `saved`; empty if told to stop."""
        plan, checkpoint, lanes = self._plan, self._checkpoint, saved.lanes
        if "x" in saved.arrays:  # before format 3, a finished chunk kept its results and not its state
            if saved.is_finished:
                return saved.arrays
            warnings.warn(
                "the checkpoint's finished runs hold no state to go on from; they start again", stacklevel=1
            )
            saved = Saved(lanes, {})
        batch, own = compiled.blank(), slice(len(lanes))
        padded = np.minimum(np.arange(len(batch.done)), len(lanes) - 1)
        if checkpoint and saved.is_finished:
            like = {"runs": {"record": _lanes_of(batch, own).runs.record}}
            return finished_arrays(checkpoint.restore(saved.arrays, like)["runs"]["record"], plan)
        if saved.arrays:
            batch = _lanes_of(self._restored(saved, _lanes_of(batch, own)), padded)
            # A device whose lanes had all ended stopped counting, and they may now share one with others.
            batch.iteration[:] = batch.iteration.max()
            if deadline and (monitor := batch.runs.record.counters.monitor):
                deadline = deadline._replace(gone=float(monitor.time_share.max()))
        last_save, whole = time.monotonic(), self._layout.lanes_of(chunk)
        for batch, done in self._segments(compiled, batch, lanes.start + padded, deadline):  # noqa: B020
            self._shares[chunk] = (lanes.start - whole.start + min(done, 1) * len(lanes)) / len(whole)
            if self._reporter and self._reporter.is_due:
                self._reporter.report(lanes, self._so_far(batch, own, Ending.RUNNING))
            stopping, ended = self._stop.is_set() or self._has_halted, done > 1
            if checkpoint and (ended or stopping or time.monotonic() - last_save >= self._save_every):
                checkpoint.save(lanes, _lanes_of(batch, own), finished=ended)
                last_save = time.monotonic()
            if stopping and not ended:
                return {} if self._stop.is_set() else self._so_far(batch, own, Ending.CALLBACK)
        return lanes_of(finished_arrays(batch.runs.record, plan), own)

    def _restored(self, saved: Saved, like: Batch) -> Batch:
        assert self._checkpoint is not None
        start = jax.jit(functools.partial(start_batch, self._plan.spec))
        batch = self._checkpoint.restore(
            saved.arrays, like, lambda: start(self._plan.inputs(np.array(saved.lanes)))
        )
        if saved.smaller_budget is None:
            return batch
        record = self._plan.resumed(batch.runs.record, saved.smaller_budget)
        return batch._replace(runs=batch.runs._replace(record=record))

    @property
    def _has_halted(self) -> bool:
        return bool(self._reporter and self._reporter.has_halted)

    def _so_far(self, batch: Batch, own: slice, otherwise: Ending) -> Arrays:
        record = batch.runs.record
        ending = endings(record.counters, _iteration(batch), self._plan.budget, otherwise)
        return lanes_of(finished_arrays(record, self._plan) | {"ending": ending}, own)

    def _segments(
        self, compiled: Compiled, batch: Batch, lanes: np.ndarray, deadline: Deadline | None
    ) -> Iterator[tuple[Batch, float]]:
        """The batch after each segment, and the share of its budget that is gone: above 1 at the end."""
        plan, done, seconds = self._plan, 0.0, _SEGMENT_SECONDS
        batch, inputs = compiled.place(batch, plan.inputs(lanes))
        while done <= 1:
            if deadline:
                seconds = min(_SEGMENT_SECONDS, (deadline.ends - deadline.begins) / _CLOCK_READINGS)
            began, count = time.perf_counter(), math.ceil(self._segment * seconds / _SEGMENT_SECONDS)
            count = int(min(count, plan.next_check(_iteration(batch)) - _iteration(batch)))
            if plan.is_steady_state:  # its first population is far quicker than what follows
                count = min(
                    count,
                    max(plan.population + 1 - _iteration(batch), 2 * _iteration(batch) - 2 * plan.population),
                )
            # Even a run that comes too late evaluates its first population, and so has something to show.
            count = 1 if self._has_halted else max(count, 1)
            batch = compiled.advance(batch, inputs, count)
            done = float(np.asarray(batch.done).min())
            if done <= 1:
                pace = _SEGMENT_SECONDS / (time.perf_counter() - began)
                self._segment = min(math.ceil(count * pace), 2**30)
            if done <= 1 and plan.limits:
                record = batch.runs.record
                record = record._replace(counters=plan.limited(record, _iteration(batch), deadline))
                batch, inputs = compiled.place(
                    batch._replace(runs=batch.runs._replace(record=record)), inputs
                )
            yield batch, done


class _Reporter:
    """Takes runs from the threads that advance them to the caller's thread, where a callback may draw."""

    def __init__(self, collector: Collector, show: Callable[[], bool], stop: threading.Event) -> None:
        self._collector, self._show, self._stop = collector, show, stop
        self._reports: queue.SimpleQueue = queue.SimpleQueue()
        self._shown = -np.inf
        self.has_halted = False

    @property
    def is_due(self) -> bool:
        return not self.has_halted and time.monotonic() - self._shown >= _CALLBACK_SECONDS

    def report(self, lanes: range, arrays: Arrays) -> None:
        """From a thread that runs these lanes: hand them over, and wait until they have been shown."""
        seen = threading.Event()
        self._reports.put((lanes, arrays, seen))
        while not (seen.wait(_POLL_SECONDS) or self._stop.is_set()):
            pass

    def wake(self) -> None:
        self._reports.put(None)

    def attend(self) -> None:
        """From the caller's thread: wait a moment for reports, and show them."""
        try:
            arrived = [self._reports.get(timeout=_POLL_SECONDS)]
        except queue.Empty:
            return
        reports = [
            one for one in arrived + [self._reports.get() for _ in range(self._reports.qsize())] if one
        ]
        for lanes, arrays, _ in reports:
            self._collector.add(np.array(lanes), arrays)
        if reports and not self.has_halted:
            self.has_halted = self._show()
            self._shown = time.monotonic()
        for _, _, seen in reports:
            seen.set()


def _iteration(batch: Batch) -> int:
    return int(np.asarray(batch.iteration).max())


def _lanes_of(batch: Batch, lanes: Any) -> Batch:
    batch = jax.tree.map(np.asarray, batch)
    return Batch(
        jax.tree.map(lambda leaf: leaf[:, lanes], batch.runs), batch.iteration[lanes], batch.done[lanes]
    )


def _from_all(hosts: Hosts, finished: Arrays) -> list[Arrays]:
    if hosts.size == 1:
        return [finished]
    own = io.BytesIO()
    np.savez(own, **finished)  # type: ignore[arg-type]
    return [dict(np.load(io.BytesIO(message))) for message in hosts.gather(own.getvalue())]
