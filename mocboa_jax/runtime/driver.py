"""Running every chunk of a call: in short segments, so that it can show progress, save and stop."""

import io
import math
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any

import jax
import numpy as np

from ..arrays.jax_settings import computing, local_devices
from ..core.stopping import Allowance, Ending, endings, next_check, steered
from .checkpoint import Checkpoint, lanes_of
from .collect import Arrays, Collector, finished_arrays
from .compiler import Compiled
from .fitting import fit, halved
from .hosts import Hosts
from .lanes import Lanes
from .layout import Layout
from .loop import Batch
from .memory import is_out_of_memory
from .progress import show_share
from .watcher import Watcher

_SEGMENT_SECONDS = 0.5  # the longest wait after Ctrl-C
_FIRST_SEGMENT = 4  # iterations, before their cost is known
_CLOCK_READINGS = 50  # at least, in the time that a run has; its schedule moves at each


class Driver:
    """Compiles for a JAX problem and runs its lanes. Create it inside the run's `jax.enable_x64` scope."""

    def __init__(
        self,
        lanes: Lanes,
        team: Hosts,
        checkpoint: Checkpoint | None,
        save_every: float,
        allowance: Allowance | None,
    ) -> None:
        self._lanes, self._team, self._allowance = lanes, team, allowance
        self._shared = lanes.plan.inputs(lanes.program)
        self._watcher: Watcher | None = None
        self._checkpoint, self._save_every = checkpoint, save_every
        # The chunks stay those of the first layout. If memory runs out, each is run in narrower pieces.
        self._fitted = fit(lanes, local_devices(), team)
        self._layout = self._fitted[0]
        self._stop, self._refitting = threading.Event(), threading.Lock()
        self._segment = _FIRST_SEGMENT
        self._shares: dict[int, float] = {}  # of the chunks under way

    def run(self, collector: Collector, bar: Any, show: Callable[[], bool] | None) -> None:
        """Fill `collector` with every lane. Several processes take the chunks in turn, and all get all.

        `show` is called between segments, once `collector` holds them, and may halt the runs.
        """
        layout, team = self._layout, self._team
        self._watcher = Watcher(collector, show, self._stop) if show else None
        if self._checkpoint:
            self._checkpoint.begin()
        firsts = range(0, layout.chunks, team.size)
        with closing(self._run_chunks([first + team.rank for first in firsts], bar)) as own:
            for first, finished in zip(firsts, own, strict=True):
                for rank, arrays in enumerate(_from_all(team, finished)):
                    if arrays:
                        collector.add(np.array(layout.lanes_of(first + rank)), arrays)
        show_share(bar, 1)

    def _run_chunks(self, chunks: list[int], bar: Any) -> Any:
        """Each chunk's results in order. Few are ever ahead of their turn, which bounds the memory."""
        ahead = 2 * self._layout.workers
        with ThreadPoolExecutor(self._layout.workers) as pool:
            try:
                futures = {chunk: pool.submit(self._run_chunk, chunk) for chunk in chunks[:ahead]}
                for turn, chunk in enumerate(chunks):
                    future = futures.pop(chunk)
                    while not self._waited_for(future):
                        self._team.check()
                        show_share(bar, (turn + sum(self._shares.copy().values())) / len(chunks))
                    for following in chunks[turn + ahead :][:1]:
                        futures[following] = pool.submit(self._run_chunk, following)
                    self._shares.pop(chunk, None)
                    show_share(bar, (turn + 1 + sum(self._shares.copy().values())) / len(chunks))
                    yield future.result()
            finally:
                self._stop.set()

    def _waited_for(self, future: Future) -> bool:
        if watcher := self._watcher:
            future.add_done_callback(lambda _: watcher.wake())
            watcher.attend()
            return future.done()
        return bool(wait([future], timeout=0.2).done)

    def _run_chunk(self, chunk: int) -> Arrays:
        """Empty for a chunk past the last, and for one that was told to stop."""
        left, pieces = self._layout.lanes_of(chunk), []
        # The chunks that run side by side share the time that is left equally with the later ones.
        at_once = self._layout.workers * self._team.size
        turns = max(math.ceil(self._layout.chunks / at_once) - chunk // at_once, 1)
        allowance = self._allowance and self._allowance.part(1 / turns)
        with computing(self._lanes.plan.dtype == "float64"):  # the scope is each thread's own
            while left and not self._stop.is_set():
                layout, compiled = self._fitted
                numbers, finished, arrays = left[: layout.width], False, Arrays()
                if self._checkpoint:
                    numbers, finished, arrays = self._checkpoint.read(numbers)
                narrower, own = None, allowance and allowance.part(len(numbers) / len(left))
                try:
                    arrays = arrays if finished else self._run_piece(chunk, numbers, arrays, compiled, own)
                except Exception as error:
                    if not is_out_of_memory(error):
                        raise
                    narrower = halved(layout, error)
                if narrower:  # only here has the error let go of the arrays on the device
                    self._refit(layout, narrower)
                elif arrays:
                    pieces.append(lanes_of(arrays, slice(len(numbers))))  # format 1 kept the padding
                    left = left[len(numbers) :]
        if left or not pieces:
            return {}
        for piece in pieces:
            piece.setdefault("ending", np.full(piece["evaluations"].shape, Ending.BUDGET))
        return {name: np.concatenate([piece[name] for piece in pieces], 1) for name in pieces[0]}

    def _refit(self, failed: Layout, width: int) -> None:
        with self._refitting:
            if self._fitted[0] is failed:  # else another thread was first
                message = f"the device ran out of memory; going on with {width:,} seeds at a time"
                warnings.warn(message, stacklevel=1)
                self._fitted = fit(self._lanes, failed.devices, widest=width)

    def _run_piece(
        self, chunk: int, numbers: range, stored: Arrays, compiled: Compiled, allowance: Allowance | None
    ) -> Arrays:
        """The results of lanes that go on from the state `stored`; empty if told to stop."""
        checkpoint, batch, own = self._checkpoint, compiled.blank(), slice(len(numbers))
        padded = np.minimum(np.arange(len(batch.done)), len(numbers) - 1)
        if checkpoint and stored:
            inputs = self._lanes.inputs(np.array(numbers))
            start = jax.jit(self._lanes.loop.start)
            batch = _lanes_of(
                checkpoint.restore(stored, _lanes_of(batch, own), lambda: start(inputs)), padded
            )
            # A device whose lanes had all ended stopped counting, and they may now share one with others.
            batch.iteration[:] = batch.iteration.max()
            if allowance and (watch := batch.runs.record.ledger.watch):
                allowance = allowance._replace(gone=float(watch.clock.max()))
        saved, whole = time.monotonic(), self._layout.lanes_of(chunk)
        for batch, done in self._segments(compiled, batch, numbers.start + padded, allowance):  # noqa: B020
            self._shares[chunk] = (numbers.start - whole.start + min(done, 1) * len(numbers)) / len(whole)
            if self._watcher and self._watcher.is_due:
                self._watcher.report(numbers, self._so_far(batch, own, Ending.RUNNING))
            stopping, ended = self._stop.is_set() or self._has_halted, done > 1
            if checkpoint and not ended and (stopping or time.monotonic() - saved >= self._save_every):
                checkpoint.save(numbers, _lanes_of(batch, own), finished=False)
                saved = time.monotonic()
            if stopping and not ended:
                return {} if self._stop.is_set() else self._so_far(batch, own, Ending.CALLBACK)
        arrays = lanes_of(finished_arrays(batch.runs.record, self._lanes), own)
        if checkpoint:
            checkpoint.save(numbers, arrays, finished=True)
        return arrays

    @property
    def _has_halted(self) -> bool:
        return bool(self._watcher and self._watcher.has_halted)

    def _so_far(self, batch: Batch, own: slice, otherwise: Ending) -> Arrays:
        record = batch.runs.record
        ending = endings(record.ledger, _iteration(batch), self._shared, otherwise)
        return lanes_of(finished_arrays(record, self._lanes) | {"ending": ending}, own)

    def _segments(
        self, compiled: Compiled, batch: Batch, lanes: np.ndarray, allowance: Allowance | None
    ) -> Iterator[tuple[Batch, float]]:
        batch, inputs = compiled.place(batch, self._lanes.inputs(lanes))
        done, stall, seconds = 0.0, self._lanes.plan.stall, _SEGMENT_SECONDS
        while done <= 1:
            if allowance:
                seconds = min(_SEGMENT_SECONDS, (allowance.ends - allowance.begins) / _CLOCK_READINGS)
            began, count = time.perf_counter(), math.ceil(self._segment * seconds / _SEGMENT_SECONDS)
            if stall:
                count = min(count, next_check(_iteration(batch)) - _iteration(batch))
            # Even a run that comes too late evaluates its first population, and so has something to show.
            count = 1 if self._has_halted else max(count, 1)
            batch = compiled.advance(batch, inputs, count)
            done = float(np.asarray(batch.done).min())
            if done <= 1:
                pace = _SEGMENT_SECONDS / (time.perf_counter() - began)
                self._segment = min(math.ceil(count * pace), 2**30)
            if done <= 1 and self._lanes.program.is_watched:
                record = batch.runs.record
                ledger = steered(record, _iteration(batch), self._shared, allowance, stall)
                runs = batch.runs._replace(record=record._replace(ledger=ledger))
                batch, inputs = compiled.place(batch._replace(runs=runs), inputs)
            yield batch, done


def _iteration(batch: Batch) -> int:
    return int(np.asarray(batch.iteration).max())


def _lanes_of(batch: Batch, lanes: Any) -> Batch:
    batch = jax.tree.map(np.asarray, batch)
    return Batch(
        jax.tree.map(lambda leaf: leaf[:, lanes], batch.runs), batch.iteration[lanes], batch.done[lanes]
    )


def _from_all(team: Hosts, finished: Arrays) -> list[Arrays]:
    if team.size == 1:
        return [finished]
    own = io.BytesIO()
    np.savez(own, **finished)  # type: ignore[arg-type]
    return [dict(np.load(io.BytesIO(message))) for message in team.gather(own.getvalue())]
