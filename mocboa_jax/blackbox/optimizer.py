"""`Optimizer`: the driver of trials, for a loop that the user owns."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from ..core.plan import make_plan
from ..errors import InputError, counted, whole_number
from ..problem.black_box.values import Tables, as_tables, succeeded
from ..problem.evaluation import Evaluation
from ..problem.space import Space
from ..results.result import Result
from ..runtime.checkpoint import holding, last_write, mark_write
from .driver import Driver
from .sources import told_tables

_MOST_SUGGESTIONS = 10**9
_turn = threading.RLock()  # one for all, as a lock of its own would keep an Optimizer from being pickled

Method = TypeVar("Method", bound=Callable[..., Any])


def _one_at_a_time(method: Method) -> Method:
    """Answers often come in other threads, such as the callbacks of futures."""

    @functools.wraps(method)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        with _turn:
            return method(*arguments, **keywords)

    return cast(Method, wrapper)


@dataclass(frozen=True, eq=False)
class Trial:
    """A point that waits for its values."""

    id: int
    x: np.ndarray
    values: dict[str, Any]  # the variables by name


class Optimizer:
    """Hands out points, which you evaluate in any way, and takes their values, until it is `done`.

    `suggest` and `observe` work with numbered trials, in any order. `ask` and `tell` work with whole arrays.
    Any thread may call them.

    Args:
        space: a `Space(lower, upper, ...)`, or any problem, whose function is then never called.
        algorithm, earlier, options: as for `minimize`, without `seconds`, `callback` and `progress`. The
            points are those of all seeds and variants, and include any for finite differences.
        checkpoint: a folder that is saved in whenever points are handed out or answered. The same arguments
            go on from it, in any process. Of two that have read one folder, only the first to write goes on.

    Example:
        >>> optimizer = mj.Optimizer(mj.Space([0], [5]), "nsga2", seeds=1, evaluations=500)
        >>> while not optimizer.done:
        ...     for trial in optimizer.suggest(4):
        ...         optimizer.observe(trial.id, (trial.x[0] - 2) ** 2)
        >>> round(optimizer.result().front().x.item(), 1)
        2.0
    """

    def __init__(
        self,
        space: Space | str,
        algorithm: Any = "mocboa",
        *,
        checkpoint: str | os.PathLike | None = None,
        earlier: Any = None,
        **options: Any,
    ) -> None:
        if needless := options.keys() & {"checkpoint_every", "progress", "callback"}:
            raise InputError(
                f"Optimizer takes no {min(needless)}: the loop is yours, and every tell is saved"
            )
        if not isinstance(checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint must be a folder's path, got {checkpoint!r}")
        if not isinstance(space, Space | str) and not hasattr(space, "n_obj"):
            raise InputError(f"Optimizer takes Space(lower, upper) or a problem first, got {space!r:.60}")
        plan = make_plan(space, algorithm, "Optimizer", **options)
        if "seconds" in plan.limits:
            raise InputError("Optimizer takes no seconds: the loop is yours, so leave it when the time is up")
        self._folder = None if checkpoint is None else Path(checkpoint).absolute()
        with holding(self._folder) if self._folder else contextlib.nullcontext() as lock:
            self._driver, self._last_write = Driver(plan, self._folder, earlier), last_write(lock)
        self._inherited = set(
            self._driver.handed_out
        )  # handed out by an earlier Optimizer, and not yet by this one
        self._has_come_up_empty = False
        self._asked: dict[int, np.ndarray] | None = None

    @property
    @_one_at_a_time
    def done(self) -> bool:
        """Whether every run has spent its budget, or has stalled."""
        return self._driver.done

    @_one_at_a_time
    def suggest(self, count: int = 1) -> list[Trial]:
        """Up to `count` new trials, each with an `id`, a point `x`, and its `values` by name.

        An algorithm that works in rounds gives fewer, or none, until its round is complete. Trials that an
        earlier process handed out stay out. If you call this again after it has given none, and have observed
        nothing in between, they count as lost, and are handed out again with the same ids.
        """
        count, driver = whole_number("count", count, 1, _MOST_SUGGESTIONS), self._driver
        trials = driver.waiting(count)
        if not trials and self._has_come_up_empty:
            trials = {number: x for number, x in driver.unanswered().items() if number in self._inherited}
        self._has_come_up_empty = not trials or (self._has_come_up_empty and trials.keys() <= self._inherited)
        return self._trials(self._hand_out(dict(list(trials.items())[:count])))

    @_one_at_a_time
    def observe(self, id: int, value: Any) -> None:
        """Give one trial its value: the objectives, an `Evaluation`, or None or NaN for a failure.

        An answer may be repeated. A different one, or an unknown id, is an error that changes nothing.
        """
        if isinstance(id, bool) or not isinstance(id, int | np.integer):
            raise InputError(f"observe takes a trial's id first, got {id!r:.60}")
        source, names = f"observe of trial {id} was given", self._driver.problem.given_objective_names
        self._answer([int(id)], as_tables(np.nan if value is None else value, source, None, names), source)

    @property
    @_one_at_a_time
    def outstanding(self) -> list[Trial]:
        """The trials that have been handed out, by this process or an earlier one, and have no answer yet."""
        return self._trials(
            {n: x for n, x in self._driver.unanswered().items() if n in self._driver.handed_out}
        )

    @property
    def pending(self) -> Any:
        """The points of the last `ask`, until they are told."""
        if self._asked is None:
            return None
        points, declared = np.array([*self._asked.values()]), self._driver.problem.declared
        return [declared.values(point) for point in points] if declared else points

    @_one_at_a_time
    def ask(self) -> Any:
        """The points to evaluate next, (points, variables), or a list of dicts for declared variables.

        Their number varies, and is never 0. They include any that an earlier process left unanswered.
        """
        driver = self._driver
        if self._asked is not None and self._asked.keys() & driver.unanswered().keys():
            raise InputError(
                f"the last ask has no answer yet: tell the values of its "
                f"{counted(len(self._asked), 'point')}, which `pending` holds"
            )
        own = driver.handed_out - self._inherited
        trials = {
            number: x for number, x in driver.unanswered().items() if number not in own
        } or driver.waiting()
        if not trials and driver.done:
            raise InputError("the budget is spent, as `done` tells; take result()")
        if not trials:
            raise InputError("there is nothing to ask until the `outstanding` trials have been observed")
        self._asked = self._hand_out(trials)
        return self.pending

    @_one_at_a_time
    def tell(self, f: Any, *unnamed: Any, g: Any = (), h: Any = ()) -> None:
        """Give the values of the asked points, one row each. NaN marks a failure.

        The rows are in the order of the points, unless they are a pandas table with the variables' columns.
        A table's objectives are its columns `objective_names` or f1.., and its constraints g1.. and h1...
        `f` may also be a list of `Evaluation`s, with None for a failure.
        """
        if self._asked is None:
            raise InputError("no points are waiting for values; each tell follows one ask")
        # Other libraries' tell(x, f) would pass for objectives and constraints.
        if unnamed or (isinstance(f, Evaluation) and np.size(g) + np.size(h)):
            raise InputError("tell takes no points: call it as tell(f, g=..., h=...), or with one Evaluation")
        is_whole = isinstance(f, Evaluation) or (
            isinstance(f, list) and any(isinstance(one, Evaluation) for one in f)
        )
        points = np.array([*self._asked.values()])
        tables = told_tables(f if is_whole else Evaluation(f, g, h), points, self._driver.problem)
        self._answer([*self._asked], tables, "tell was given")
        self._asked = None

    @_one_at_a_time
    def result(self) -> Result:
        """What `minimize` would return. Before `done`, it has the fronts of the last whole iteration."""
        return self._driver.result()

    def _trials(self, points: dict[int, np.ndarray]) -> list[Trial]:
        problem = self._driver.problem

        def values(x: np.ndarray) -> dict[str, Any]:
            if problem.declared:
                return problem.declared.values(x.copy())
            pairs = zip(problem.variable_names, x.tolist(), problem.is_integer, strict=True)
            return {name: int(value) if is_whole else value for name, value, is_whole in pairs}

        return [Trial(number, x.copy(), values(x)) for number, x in points.items()]

    def _hand_out(self, trials: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
        if new := trials.keys() - self._driver.handed_out:
            try:
                with self._writing():
                    self._driver.handed_out |= new
            except BaseException:  # the caller never sees them
                self._driver.handed_out -= new
                raise
        self._inherited -= trials.keys()
        return trials

    def _answer(self, ids: list[int], tables: Tables, source: str) -> None:
        driver, log = self._driver, self._driver.log
        points, rows = (
            driver.unanswered(),
            log.rows_of(np.array([n if 0 <= n < log.next_id else -1 for n in ids])),
        )
        for number, row in zip(ids, rows, strict=True):
            if row < 0 and not (number in points and number in driver.handed_out):
                raise InputError(
                    f"no trial {number} has been handed out; `outstanding` lists those that wait"
                )
        tables = driver.checked(tables, source)
        for place in np.flatnonzero(rows >= 0):
            if not self._is_logged(tables.take(np.array([place])), rows[place]):
                raise InputError(f"trial {ids[place]} has been observed already, with other values")
        new = np.flatnonzero(rows < 0)
        if len(new) or not driver.is_saved:
            with self._writing():
                if len(new):
                    driver.record(
                        np.array(ids)[new], np.array([points[ids[n]] for n in new]), tables.take(new)
                    )
        self._has_come_up_empty &= set(ids).isdisjoint(self._inherited)

    def _is_logged(self, answer: Tables, row: int) -> bool:
        log = self._driver.log
        if not (succeeded(answer).all() and log.has_values[row]):
            return not (succeeded(answer).any() or log.has_values[row])
        outputs = answer.row_outputs[0] if answer.row_outputs else {}
        is_same = repr(sorted(outputs.items())) == repr(sorted(log.outputs.get(row, {}).items()))  # NaN too
        return is_same and np.array_equal(np.hstack(answer), np.hstack(log.tables(np.array([row]))))

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        """Hold the folder, let the block change the driver, and save, unless another has written there."""
        if self._folder is None:
            yield
            return
        with holding(self._folder) as lock:
            if last_write(lock) != self._last_write:
                raise InputError(
                    f"checkpoint {self._folder} has been changed by another caller since this Optimizer "
                    "read it; make a new Optimizer to go on"
                )
            yield
            try:
                mark_write(lock)
            finally:  # whatever interrupts, the answer is saved
                self._last_write = last_write(lock)
                self._driver.save()
