"""Running every chunk of a call: in short segments, so that it can show progress, save and stop."""

import io
import math
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

import jax
import numpy as np

from .checkpoint import Checkpoint, lanes_of
from .collect import Arrays, Collector, finished_arrays
from .compiler import Compiled
from .fitting import fit, halved
from .lanes import Lanes
from .layout import Layout
from .loop import Batch
from .memory import is_out_of_memory
from .progress import show_share
from .team import Team

_SEGMENT_SECONDS = 0.5  # the longest wait after Ctrl-C
_FIRST_SEGMENT = 4  # iterations, before their cost is known


class Driver:
    """Compiles for a JAX problem and runs its lanes. Create it inside the run's `jax.enable_x64` scope."""

    def __init__(self, lanes: Lanes, team: Team, checkpoint: Checkpoint | None, save_every: float) -> None:
        self._lanes, self._team = lanes, team
        self._checkpoint, self._save_every = checkpoint, save_every
        # The chunks stay those of the first layout. If memory runs out, each is run in narrower pieces.
        self._fitted = fit(lanes, tuple(jax.local_devices()), team)
        self._layout = self._fitted[0]
        self._stop, self._refitting = threading.Event(), threading.Lock()
        self._segment = _FIRST_SEGMENT
        self._shares: dict[int, float] = {}  # of the chunks under way

    def run(self, collector: Collector, bar: Any) -> None:
        """Fill `collector` with every lane. Several processes take the chunks in turn, and all get all."""
        layout, team = self._layout, self._team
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
                    while not _waited_for(future):
                        self._team.check()
                        show_share(bar, (turn + sum(self._shares.copy().values())) / len(chunks))
                    for following in chunks[turn + ahead :][:1]:
                        futures[following] = pool.submit(self._run_chunk, following)
                    self._shares.pop(chunk, None)
                    show_share(bar, (turn + 1 + sum(self._shares.copy().values())) / len(chunks))
                    yield future.result()
            finally:
                self._stop.set()

    def _run_chunk(self, chunk: int) -> Arrays:
        """Empty for a chunk past the last, and for one that was told to stop."""
        left, pieces = self._layout.lanes_of(chunk), []
        with jax.enable_x64(self._lanes.plan.dtype == "float64"):  # the scope is each thread's own
            while left and not self._stop.is_set():
                layout, compiled = self._fitted
                numbers, finished, arrays = left[: layout.width], False, Arrays()
                if self._checkpoint:
                    numbers, finished, arrays = self._checkpoint.read(numbers)
                narrower = None
                try:
                    arrays = arrays if finished else self._run_piece(chunk, numbers, arrays, compiled)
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
        return {name: np.concatenate([piece[name] for piece in pieces], 1) for name in pieces[0]}

    def _refit(self, failed: Layout, width: int) -> None:
        with self._refitting:
            if self._fitted[0] is failed:  # else another thread was first
                message = f"the device ran out of memory; going on with {width:,} seeds at a time"
                warnings.warn(message, stacklevel=1)
                self._fitted = fit(self._lanes, failed.devices, widest=width)

    def _run_piece(self, chunk: int, numbers: range, stored: Arrays, compiled: Compiled) -> Arrays:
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
        saved, whole = time.monotonic(), self._layout.lanes_of(chunk)
        for batch, done in self._segments(compiled, batch, numbers.start + padded):  # noqa: B020
            self._shares[chunk] = (numbers.start - whole.start + min(done, 1) * len(numbers)) / len(whole)
            stopping, ended = self._stop.is_set(), done > 1
            if checkpoint and not ended and (stopping or time.monotonic() - saved >= self._save_every):
                checkpoint.save(numbers, _lanes_of(batch, own), finished=False)
                saved = time.monotonic()
            if stopping and not ended:
                return {}
        arrays = lanes_of(finished_arrays(batch.runs.record, self._lanes), own)
        if checkpoint:
            checkpoint.save(numbers, arrays, finished=True)
        return arrays

    def _segments(self, compiled: Compiled, batch: Batch, lanes: np.ndarray) -> Iterator[tuple[Batch, float]]:
        batch, inputs = compiled.place(batch, self._lanes.inputs(lanes))
        done = 0.0
        while done <= 1:
            began, count = time.perf_counter(), self._segment
            batch = compiled.advance(batch, inputs, count)
            done = float(np.asarray(batch.done).min())
            if done <= 1:
                pace = _SEGMENT_SECONDS / (time.perf_counter() - began)
                self._segment = min(math.ceil(count * pace), 2**30)
            yield batch, done


def _waited_for(future: Any) -> bool:
    try:
        future.exception(timeout=0.2)
    except TimeoutError:
        return False
    return True


def _lanes_of(batch: Batch, lanes: Any) -> Batch:
    batch = jax.tree.map(np.asarray, batch)
    return Batch(
        jax.tree.map(lambda leaf: leaf[:, lanes], batch.runs), batch.iteration[lanes], batch.done[lanes]
    )


def _from_all(team: Team, finished: Arrays) -> list[Arrays]:
    if team.size == 1:
        return [finished]
    own = io.BytesIO()
    np.savez(own, **finished)  # type: ignore[arg-type]
    return [dict(np.load(io.BytesIO(message))) for message in team.gather(own.getvalue())]
