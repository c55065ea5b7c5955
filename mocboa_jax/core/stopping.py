"""Ending runs by the clock or by a stall. The host decides between iterations, and writes in each ledger."""

import enum
import time
from typing import Any, NamedTuple

import jax
import numpy as np

from ..indicators.scores import relative_hv_of_each, shared_frame
from .kernel import Inputs, Ledger, Record, is_running

_LEAST_WINDOW = 10  # iterations between two checks for a stall


class Ending(enum.IntEnum):
    """Why a run ended. Checkpoints hold the numbers, and results the names."""

    BUDGET = 0
    SECONDS = 1
    STALL = 2
    CALLBACK = 3
    RUNNING = 4


class Allowance(NamedTuple):
    """The time that some runs have, on `time.monotonic`, and the share of their schedule that lies before."""

    begins: float
    ends: float
    gone: float = 0.0

    @classmethod
    def of_call(cls, seconds: float | None, began: float, spent: float) -> "Allowance | None":
        """Of a call that goes on from a checkpoint on which earlier ones have `spent` some seconds."""
        return None if seconds is None else cls(began - spent, began - spent + seconds)

    @property
    def left(self) -> float:
        return max(self.ends - time.monotonic(), 0)

    @property
    def share(self) -> float:
        left = self.left
        return 1 - (1 - self.gone) * left / (self.ends - self.begins) if left else 1.0

    def part(self, share: float) -> "Allowance":
        """This share of the time that is left, from now on."""
        now = time.monotonic()
        return Allowance(now, now + share * max(self.ends - now, 0))


def next_check(iteration: int) -> int:
    """The first check for a stall after this many iterations. The counts are fixed, so that runs repeat."""
    check = 1
    while check <= iteration:
        check += max(_LEAST_WINDOW, check // 4)
    return check


def steered(
    record: Record, iteration: int, inputs: Inputs, allowance: Allowance | None, stall: float | None
) -> Ledger:
    """The ledger of watched runs, (relations, lanes), with which to begin `iteration`."""
    ledger = jax.tree.map(np.array, record.ledger)
    watch = ledger.watch
    if stall is not None and next_check(iteration - 1) == iteration:
        violation = np.asarray(record.front.violation)
        f, least = np.where(violation[..., None] == 0, np.asarray(record.front.f), np.nan), violation.min(-1)
        for run in map(tuple, np.argwhere(is_running(ledger, iteration, inputs))):
            if _has_gained(watch.best_f[run], watch.best_violation[run], f[run], least[run], stall):
                watch.best_f[run], watch.best_violation[run], watch.haste[run] = f[run], least[run], 0
            elif watch.haste[run]:
                ledger.spent[run], watch.ending[run] = True, Ending.STALL
            else:  # what the algorithm saves for the end of its budget may still help
                watch.hasty_since[run] = iteration
                watch.haste[run] = 1 / (next_check(iteration) - iteration)
    if allowance:
        running = is_running(ledger, iteration, inputs)
        watch.clock[running] = allowance.share
        if not allowance.left:
            ledger.spent[running], watch.ending[running] = True, Ending.SECONDS
    return ledger


def _has_gained(
    best: np.ndarray, best_violation: float, f: np.ndarray, violation: float, share: float
) -> bool:
    if best_violation > 0:
        return violation < best_violation * (1 - share)
    if violation > 0:
        return False
    if f.shape[1] == 1:
        return np.nanmin(f) < np.nanmin(best) - share * abs(np.nanmin(best))
    frame = shared_frame([best, f])
    assert frame is not None
    before, now = relative_hv_of_each(np.stack([best, f]), frame)
    return now > before * (1 + share)


def endings(ledger: Ledger, iteration: int, inputs: Inputs, otherwise: Ending) -> np.ndarray:
    """Why each run has ended, and `otherwise` for those that would begin `iteration`."""
    ledger = jax.tree.map(np.asarray, ledger)
    ended = ledger.watch.ending if ledger.watch else Ending.BUDGET
    return np.where(is_running(ledger, iteration, inputs), otherwise, ended)


def says_stop(answer: Any) -> bool:
    """Only True stops a call: a callback may well return a figure or a count."""
    return getattr(answer, "dtype", type(answer)) == bool and np.ndim(answer) == 0 and bool(answer)  # noqa: E721
