"""Running cells one after another, while other threads compile the next ones."""

import dataclasses
import sys
from collections import deque
from collections.abc import Generator, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple

import jax

from ..engine.checkpoint import remove_checkpoint
from ..engine.cores import usable_cores
from ..engine.fitting import fit
from ..engine.lanes import Lanes
from ..engine.plan import Plan
from ..engine.running import run_plan
from ..engine.team import Team
from ..errors import InputError, first_line
from .cells import Cell
from .sharing import with_shared_programs
from .store import Store

# Tracing holds Python's lock for a part of each compilation, so more threads gain nothing.
_MOST_COMPILERS = 4
_MOST_CLAIMS = 48  # each holds a file open, and keeps its cell from other processes


class Ended(NamedTuple):
    cell: Cell
    computed: bool  # False if it failed, or if another process computed it
    error: str | None = None


class _Claim(NamedTuple):
    cell: Cell
    lock: ExitStack
    program: Hashable
    compiled: Future


def run_cells(
    cells: Sequence[Cell], store: Store, team: Team, *, show_progress: bool
) -> Generator[Ended, None, None]:
    """Store each cell or its failure. The team shares the work, and so do others that use the folder."""
    compilers = min(usable_cores(), _MOST_COMPILERS)
    waiting, elsewhere = deque(with_shared_programs(cells)), []
    claimed: deque[_Claim] = deque()
    with ExitStack() as cleanup:
        pool = ThreadPoolExecutor(compilers)
        cleanup.callback(pool.shutdown, cancel_futures=True)
        while waiting or claimed:
            team.check()
            # Towards the end, a process claims no more than leaves the others as much.
            while len(waiting) > (team.size - 1) * len(claimed) and len(claimed) < _MOST_CLAIMS:
                compiling = {claim.program: claim.compiled for claim in claimed}
                if len(compiling) > compilers + 1:
                    break
                cell = waiting.popleft()
                if not team.claim(cell.name):
                    yield Ended(cell, computed=False)
                elif not (lock := store.lock(cell.name, wait=False)):
                    elsewhere.append(cell)
                elif store.has(cell.name):
                    lock.close()
                    yield Ended(cell, computed=False)
                else:
                    cleanup.callback(lock.close)
                    program = _program(cell)
                    compiled = compiling.get(program) or pool.submit(_compile, cell.plan)
                    claimed.append(_Claim(cell, lock, program, compiled))
            if claimed:
                cell, lock, _, compiled = claimed[0]
                if compiled.exception():  # alone, a cell meets only an error of its own, and reports that
                    cell = dataclasses.replace(cell, plan=dataclasses.replace(cell.plan, siblings=None))
                ended = _run(cell, store, show_progress)
                lock.close()
                claimed.popleft()
                yield ended
    for cell in elsewhere:  # the process that holds one may yet be killed
        with store.lock(cell.name, wait=True) or ExitStack():
            ended = Ended(cell, computed=False) if store.has(cell.name) else _run(cell, store, show_progress)
        yield ended


def _program(cell: Cell) -> Hashable:
    """Cells that agree in this wait for one compilation."""
    plan = cell.plan
    return (Lanes.of(plan).loop, plan.dtype, len(plan.relations), cell.runs) if plan.function else cell


def _compile(plan: Plan) -> None:
    """Put the plan's program among those that the engine keeps, which are the last few dozen."""
    if plan.function:
        with jax.enable_x64(plan.dtype == "float64"):
            fit(Lanes.of(plan), tuple(jax.local_devices()))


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
