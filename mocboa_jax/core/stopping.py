"""Every way in which a run ends: its budget, a deadline, a stall, or a callback.

The budget is tested inside the compiled step. The other rules are applied by the host, in `apply_limits`:
after every iteration of a black box, and after every segment of a JAX problem. Both drivers call it
through `Plan.limited`, which can pass it anything of the problem, such as a benchmark's frame.

A new rule needs its keyword and range in `LIMITS`, a last member of `Ending`, and a branch in
`apply_limits`. What it must remember goes in `Monitor`. For runs to repeat, `Plan.next_check` must end
segments at fixed iterations. Last, take the keyword in `api.py` and `cli/run.py`, refuse it in
`core/search.py`, and word the ending in `results/summary.py`.
"""

import enum
import math
import numbers
import time
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..errors import InputError
from ..indicators.scores import relative_hv_of_each, shared_frame
from ..problem.population import Population

# The keywords that end a run early: the number that each must stay below, and how an error says so.
LIMITS = {
    "seconds": (math.inf, "a finite number above 0"),
    "stall": (1, "a share between 0 and 1, such as 1e-3"),
}
STALL_WINDOW = 10  # the fewest iterations between two checks for a stall


class Ending(enum.IntEnum):
    """Why a run ended. Results hold the names and checkpoints the numbers, so a new member goes last."""

    BUDGET = 0
    SECONDS = 1
    STALL = 2
    CALLBACK = 3
    RUNNING = 4


class Budget(NamedTuple):
    """The most that a run may spend. Both numbers are traced."""

    evaluations: Any
    iterations: Any


class Monitor(NamedTuple):
    """What the host notes of a run that has `LIMITS`. The compiled step only reads it."""

    time_share: Array  # of its time that is gone
    speedup: Array  # once it has stalled, the share of its remaining schedule that an iteration covers
    stalled_at: Array  # that iteration
    best_f: Array  # (archive, objectives): the front to beat, NaN padded
    best_violation: Array
    ending: Array


class Counters(NamedTuple):
    """What a run has spent."""

    evaluations: Any
    jacobians: Any
    failures: Any
    stopped: Any  # the budget has refused a request, or the host has ended the run
    monitor: Monitor | None = None


def initial_counters(front_shape: tuple[int, int] | None) -> Counters:
    """The counters of a run that has not begun. Given the shape of its front, they have a `Monitor`."""
    zero = jnp.zeros((), np.int32)
    counters = Counters(zero, zero, zero, jnp.zeros((), bool))
    if front_shape is None:
        return counters
    nothing = jnp.full(front_shape, jnp.nan, float)
    none, infinite = jnp.zeros((), float), jnp.full((), jnp.inf, float)
    return counters._replace(monitor=Monitor(none, none, zero, nothing, infinite, zero))


def is_running(counters: Counters, iteration: Array | int, budget: Budget) -> Array:
    return ~counters.stopped & (counters.evaluations < budget.evaluations) & (iteration <= budget.iterations)


def progress(counters: Counters, iteration: Array, budget: Budget) -> Array:
    """The share of the evaluations, of the iterations or of the time that is gone, whichever is largest."""
    used = counters.evaluations.astype(float) / budget.evaluations.astype(float)
    share = jnp.minimum(1, jnp.maximum(used, iteration.astype(float) / jnp.maximum(budget.iterations, 1)))
    return jnp.maximum(share, counters.monitor.time_share) if counters.monitor else share


def schedule(counters: Counters, iteration: Array, budget: Budget) -> Array:
    """t/T for an algorithm: `progress`, except that a run which has stalled hurries to the end."""
    share, monitor = progress(counters, iteration, budget), counters.monitor
    if monitor is None:
        return share
    return share + (1 - share) * jnp.minimum((iteration - monitor.stalled_at + 1) * monitor.speedup, 1)


def checked_limit(name: str, given: Any) -> float:
    """The value of one of the `LIMITS`."""
    highest, wanted = LIMITS[name]
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not 0 < float(given) < highest:
        raise InputError(f"{name} must be {wanted}, got {given!r:.60}")
    return float(given)


class Deadline(NamedTuple):
    """The time that some runs have, on `time.monotonic`, and the share of their schedule that lies before."""

    begins: float
    ends: float
    gone: float = 0.0

    @classmethod
    def of_call(cls, seconds: float | None, began: float, spent: float) -> "Deadline | None":
        """The deadline of a call that resumes a checkpoint on which earlier ones have `spent` seconds."""
        return None if seconds is None else cls(began - spent, began - spent + seconds)

    @property
    def left(self) -> float:
        return max(self.ends - time.monotonic(), 0)

    @property
    def share(self) -> float:
        left = self.left
        return 1 - (1 - self.gone) * left / (self.ends - self.begins) if left else 1.0

    def part(self, share: float) -> "Deadline":
        """The deadline of runs that get this share of the time that is left, from now on."""
        now = time.monotonic()
        return Deadline(now, now + share * max(self.ends - now, 0))


def next_check(iteration: int, window: int) -> int:
    """The first check for a stall after this many iterations. The counts are fixed, so that runs repeat."""
    check = 1
    while check <= iteration:
        check += max(window, check // 4)
    return check


def apply_limits(
    counters: Counters,
    front: Population,
    iteration: int,
    budget: Budget,
    limits: dict[str, float],
    deadline: Deadline | None,
    window: int,
    measurement: Any = None,
) -> Counters:
    """The counters with which runs, (relations, lanes), begin `iteration`: stopped, if a limit says so.

    The run of a noisy problem has a `measurement`, and goes on until that is of its last front.
    """
    counters = jax.tree.map(np.array, counters)
    monitor: Any = counters.monitor
    may_stop = np.ones_like(counters.stopped) if measurement is None else np.asarray(measurement.is_last)
    if "stall" in limits and next_check(iteration - 1, window) == iteration:
        violation = np.asarray(front.violation)
        f, least = np.where(violation[..., None] == 0, np.asarray(front.f), np.nan), violation.min(-1)
        for run in map(tuple, np.argwhere(is_running(counters, iteration, budget))):
            best = monitor.best_f[run], monitor.best_violation[run]
            if measurement is not None:
                measured = int(np.asarray(measurement.iteration)[run])
                if monitor.speedup[run] and may_stop[run]:
                    counters.stopped[run], monitor.ending[run] = True, Ending.STALL
                # Only a front that was measured since the last check can show a stall.
                if (
                    monitor.speedup[run]
                    or may_stop[run]
                    or next_check(measured, window) < iteration
                    or not measured
                ):
                    continue
            if _has_gained(*best, f[run], least[run], limits["stall"]):
                monitor.best_f[run], monitor.best_violation[run], monitor.speedup[run] = f[run], least[run], 0
            elif monitor.speedup[run]:
                counters.stopped[run], monitor.ending[run] = True, Ending.STALL
            elif measurement is not None:  # its budget now ends at the next check, with its last front
                monitor.speedup[run] = 1 / next_check(iteration, window)
            else:  # what the algorithm saves for the end of its budget may still help
                monitor.stalled_at[run] = iteration
                monitor.speedup[run] = 1 / (next_check(iteration, window) - iteration)
    if deadline:
        running = is_running(counters, iteration, budget)
        monitor.time_share[running] = deadline.share
        if not deadline.left:
            counters.stopped[running & may_stop], monitor.ending[running] = True, Ending.SECONDS
    return counters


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


def says_stop(answer: Any) -> bool:
    """Whether a callback's answer stops the call. Only True does: it may well return a figure or a count."""
    return getattr(answer, "dtype", type(answer)) == bool and np.ndim(answer) == 0 and bool(answer)  # noqa: E721


def endings(counters: Counters, iteration: int, budget: Budget, otherwise: Ending) -> np.ndarray:
    """Why each run has ended, and `otherwise` for those that would begin `iteration`."""
    counters = jax.tree.map(np.asarray, counters)
    ended = counters.monitor.ending if counters.monitor else Ending.BUDGET
    return np.where(is_running(counters, iteration, budget), otherwise, ended)


def reopened(counters: Counters) -> Counters:
    """The counters under a larger budget. A run that another rule has ended stays ended."""
    by_a_limit = counters.monitor.ending != Ending.BUDGET if counters.monitor else False
    return counters._replace(stopped=counters.stopped & by_a_limit)
