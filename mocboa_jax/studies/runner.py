"""Running cells one after another, while other threads compile the next ones."""

import sys
import threading
from collections import defaultdict, deque
from collections.abc import Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple

from ..api import run_plan
from ..arrays.jax_settings import computing, for_another_thread, local_devices
from ..core.plan import Plan
from ..errors import InputError, first_line
from ..runtime.checkpoint import remove_checkpoint
from ..runtime.chunks import compile_chunks
from ..runtime.cores import usable_cores
from ..runtime.hosts import Hosts
from .cells import Cell
from .store import Store

# Tracing holds Python's lock for a part of each compilation, so more threads gain nothing.
_MOST_COMPILERS = 4


class Ended(NamedTuple):
    cell: Cell
    computed: bool  # False if it failed, or if another process computed it
    error: str | None = None


def run_cells(
    cells: Sequence[Cell], store: Store, hosts: Hosts, *, show_progress: bool
) -> Generator[Ended, None, None]:
    """Store each cell or its failure. The hosts share the work, and so do others that use the folder."""
    compilers = min(usable_cores(), _MOST_COMPILERS)
    waiting, elsewhere = deque(cells), []
    claimed: deque[tuple[Cell, ExitStack, Future]] = deque()
    one_at_a_time: dict[Any, threading.Lock] = defaultdict(threading.Lock)
    with ExitStack() as cleanup:
        pool = ThreadPoolExecutor(compilers)
        cleanup.callback(pool.shutdown, cancel_futures=True)
        while waiting or claimed:
            hosts.check()
            # Towards the end, a process claims no more than leaves the others as much.
            while (
                waiting and len(claimed) <= compilers + 1 and len(waiting) > (hosts.size - 1) * len(claimed)
            ):
                cell = waiting.popleft()
                if not hosts.claim(cell.name):
                    yield Ended(cell, computed=False)
                elif not (lock := store.lock(cell.name, wait=False)):
                    elsewhere.append(cell)
                elif store.has(cell.name):
                    lock.close()
                    yield Ended(cell, computed=False)
                else:
                    cleanup.callback(lock.close)
                    # Cells that share a program wait for its one compilation.
                    turn = one_at_a_time[id(cell.plan.problem), type(cell.plan.algorithm)]
                    claimed.append((cell, lock, pool.submit(for_another_thread(_compile), cell.plan, turn)))
            if claimed:
                cell, lock, compiled = claimed[0]
                compiled.exception()  # only a wait: the run meets the same error and reports it
                ended = _run(cell, store, show_progress)
                lock.close()
                claimed.popleft()
                yield ended
    for cell in elsewhere:  # the process that holds one may yet be killed
        with store.lock(cell.name, wait=True) or ExitStack():
            ended = Ended(cell, computed=False) if store.has(cell.name) else _run(cell, store, show_progress)
        yield ended
    for checkpoint in store.folder.glob(
        "*.checkpoint"
    ):  # a kill may come between a cell's save and its tidying
        if store.has(checkpoint.stem):
            remove_checkpoint(checkpoint)


def _compile(plan: Plan, turn: threading.Lock) -> None:
    """Put the plan's program among those that the runtime keeps, which are the last few dozen."""
    if plan.function:
        with turn, computing(plan.dtype == "float64"):
            compile_chunks(plan, local_devices())


def _run(cell: Cell, store: Store, show_progress: bool) -> Ended:
    checkpoint = store.path(cell.name, ".checkpoint")
    own_bar = show_progress and sys.stderr.isatty()  # only a terminal can show a second bar
    try:
        (result,) = run_plan(
            cell.plan, checkpoint=checkpoint, progress=None if own_bar else False, alone=True
        )
    except Exception as error:  # the other cells go on
        if store.has(cell.name):  # with no locks, another process has finished it and taken the checkpoint
            return Ended(cell, computed=False)
        cause = str(error) if isinstance(error, InputError) else first_line(error)
        store.save_failure(cell.name, cell.keys, cell.plan.seeds, cause)
        return Ended(cell, computed=False, error=cause)
    store.save(cell.name, cell.keys, result)
    remove_checkpoint(checkpoint)
    return Ended(cell, computed=True)
