"""Running every chunk of a call: in short segments, so that it can show progress, save and stop."""

import math
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

import jax
import numpy as np

from .checkpoint import Checkpoint
from .collect import Arrays, Collector, finished_arrays
from .fitting import fit
from .lanes import Lanes
from .loop import Batch
from .progress import show_share

_SEGMENT_SECONDS = 0.5  # the longest wait after Ctrl-C
_FIRST_SEGMENT = 4  # iterations, before their cost is known


class Driver:
    """Runs the lanes of a JAX problem. Create and use it inside the run's `jax.enable_x64` scope."""

    def __init__(self, lanes: Lanes, checkpoint: Checkpoint | None, save_every: float) -> None:
        self._loop, self._lanes = lanes.loop, lanes
        self._checkpoint, self._save_every = checkpoint, save_every
        self._stored_width = checkpoint.width if checkpoint else None
        self._stop = threading.Event()
        self._segment = _FIRST_SEGMENT
        self._shares: dict[int, float] = {}  # of the chunks under way

    def compile(self) -> None:
        self._layout, self._compiled = fit(self._lanes, tuple(jax.local_devices()), self._stored_width)

    def run(self, collector: Collector, bar: Any) -> None:
        """Fill `collector` with every lane. Several processes take the chunks in turn, and all get all."""
        layout, processes = self._layout, jax.process_count()
        if self._checkpoint:
            self._checkpoint.begin(layout.width)
        firsts = range(0, layout.chunks, processes)
        with closing(self._run_chunks([first + jax.process_index() for first in firsts], bar)) as own:
            for first, finished in zip(firsts, own, strict=True):
                for offset, arrays in enumerate(_from_all_processes(finished, collector, layout.width)):
                    collector.add(np.array(layout.lanes_of(first + offset), int), arrays)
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
                        show_share(bar, (turn + sum(self._shares.copy().values())) / len(chunks))
                    for following in chunks[turn + ahead :][:1]:
                        futures[following] = pool.submit(self._run_chunk, following)
                    self._shares.pop(chunk, None)
                    show_share(bar, (turn + 1 + sum(self._shares.copy().values())) / len(chunks))
                    yield future.result()
            finally:
                self._stop.set()

    def _run_chunk(self, chunk: int) -> Arrays | None:
        """None for a chunk past the last, and for one that was told to stop."""
        numbers, checkpoint = self._layout.lanes_of(chunk), self._checkpoint
        if not numbers or self._stop.is_set():
            return None
        finished, stored = checkpoint.read(chunk) if checkpoint else (False, {})
        if finished:
            return stored
        batch = self._compiled.blank()
        padded = np.minimum(np.arange(self._layout.padded_width), len(numbers) - 1)
        with jax.enable_x64(self._lanes.plan.dtype == "float64"):  # the scope is each thread's own
            if checkpoint and stored:
                like, inputs = _lanes_of(batch, slice(len(numbers))), self._lanes.inputs(np.array(numbers))
                batch = checkpoint.restore(stored, like, lambda: jax.jit(self._loop.start)(inputs))
                batch = _lanes_of(batch, padded)
            saved = time.monotonic()
            for batch, ended in self._segments(chunk, batch, numbers.start + padded):  # noqa: B020
                stopping = self._stop.is_set()
                if checkpoint and not ended and (stopping or time.monotonic() - saved >= self._save_every):
                    checkpoint.save(chunk, _lanes_of(batch, slice(len(numbers))), finished=False)
                    saved = time.monotonic()
                if stopping and not ended:
                    return None
        arrays = finished_arrays(batch.runs.record, self._lanes)
        if checkpoint:
            checkpoint.save(chunk, arrays, finished=True)
        return arrays

    def _segments(self, chunk: int, batch: Batch, numbers: np.ndarray) -> Iterator[tuple[Batch, bool]]:
        batch, inputs = self._compiled.place(batch, self._lanes.inputs(numbers))
        done = 0.0
        while done <= 1:
            began, count = time.perf_counter(), self._segment
            batch = self._compiled.advance(batch, inputs, count)
            done = float(np.asarray(batch.done).min())
            if done <= 1:
                pace = _SEGMENT_SECONDS / (time.perf_counter() - began)
                self._segment = min(math.ceil(count * pace), 2**30)
            self._shares[chunk] = min(done, 1)
            yield batch, done > 1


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


def _from_all_processes(finished: Arrays | None, collector: Collector, width: int) -> list[Arrays]:
    if jax.process_count() == 1 and finished:
        return [finished]
    from jax.experimental.multihost_utils import process_allgather

    own = collector.blank(width)
    for name, array in (finished or {}).items():
        own[name][:, : array.shape[1]] = array[:, :width]
    # As bytes, which no precision setting or device can round.
    gathered = process_allgather({name: array.reshape(-1).view(np.uint8) for name, array in own.items()})
    return [
        {name: gathered[name][process].view(array.dtype).reshape(array.shape) for name, array in own.items()}
        for process in range(jax.process_count())
    ]
