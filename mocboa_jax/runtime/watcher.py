"""Showing a callback the runs of a JAX problem, which other threads advance."""

import queue
import threading
import time
from collections.abc import Callable

import numpy as np

from .collect import Arrays, Collector

_PAUSE_SECONDS = 0.4  # between two showings, each of which builds the whole result
_POLL_SECONDS = 0.2


class Watcher:
    """The callback runs in the caller's thread, where it may draw, and the reporting thread waits for it."""

    def __init__(self, collector: Collector, show: Callable[[], bool], stop: threading.Event) -> None:
        self._collector, self._show, self._stop = collector, show, stop
        self._reports: queue.SimpleQueue = queue.SimpleQueue()
        self._shown = -np.inf
        self.has_halted = False

    @property
    def is_due(self) -> bool:
        return not self.has_halted and time.monotonic() - self._shown >= _PAUSE_SECONDS

    def report(self, numbers: range, arrays: Arrays) -> None:
        """From a thread that runs these lanes."""
        seen = threading.Event()
        self._reports.put((numbers, arrays, seen))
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
        for numbers, arrays, _ in reports:
            self._collector.add(np.array(numbers), arrays)
        if reports and not self.has_halted:
            self.has_halted = self._show()
            self._shown = time.monotonic()
        for _, _, seen in reports:
            seen.set()
