"""`minimize` on a black box: the host calls the function between compiled steps."""

import os
import textwrap
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from itertools import accumulate
from typing import Any

import numpy as np

from ..core.plan import Plan
from ..core.stopping import Ending, says_stop
from ..errors import InputError
from ..problem.black_box.calls import Failure
from ..problem.black_box.problem import BlackBoxProblem
from ..problem.variables import Declared
from ..results.design import shown_values
from ..results.result import Result
from ..runtime.progress import progress_bar, show_share
from .callers import caller_of
from .stepwise import Stepwise


def run_black_box(
    plan: Plan,
    problem: BlackBoxProblem,
    folder: str | os.PathLike | None,
    save_every: float,
    progress: bool | None,
    callback: Callable[[Result], Any] | None,
    earlier: Any,
) -> Result:
    """The checkpoint also holds the answers of a round that is under way, as each may have taken hours."""
    stepwise = Stepwise(plan, folder, earlier)
    # Within a round the bar moves by evaluations, where the budget is in those.
    worth = 1 / (len(plan.variant_details) * len(plan.seeds) * (plan.evaluations or np.inf))
    with progress_bar(problem.name, progress) as bar, ExitStack() as stack:
        stack.enter_context(problem.being_called())
        stack.callback(stepwise.save)  # at the end, on Ctrl-C and on an error
        evaluator = stack.enter_context(closing(_Evaluator(problem, stepwise, save_every)))
        while not stepwise.done:
            for answered in accumulate(evaluator.answer_round()):
                show_share(bar, float(stepwise.round.share) + answered * worth)
            iteration = stepwise.iteration
            stepwise.advance()
            if (
                callback is not None
                and stepwise.iteration > iteration
                and says_stop(callback(stepwise.result()))
            ):
                break
        show_share(bar, 1)
    result = stepwise.result(Ending.CALLBACK)
    if stepwise.first_exception:
        warnings.warn(
            f"{result.failures.sum():,} of {result.evaluations.sum():,} evaluations of {problem.name} "
            f"failed; the first exception was {stepwise.first_exception}",
            stacklevel=4,
        )
    return result


class _Evaluator:
    def __init__(self, problem: BlackBoxProblem, stepwise: Stepwise, save_every: float) -> None:
        self._problem, self._stepwise, self._save_every = problem, stepwise, save_every
        self._caller = caller_of(problem)
        self._saved = -np.inf  # so a folder that cannot be written shows at once
        self._square, self._has_rows = 0, False

    def answer_round(self) -> Iterator[int]:
        """Make the round's calls, and yield the number of points of each."""
        stepwise = self._stepwise
        points, answers = stepwise.round.points, stepwise.round.answers
        parts = self._parts(stepwise.missing())
        batches = [points[rows] for rows in parts]
        first: tuple[int, Failure] | None = None
        for number, reply, seconds, began in self._caller.answers(batches, stepwise.is_late):
            rows = parts[number]
            if isinstance(reply, Failure):
                if not stepwise.first_exception or (first and number < first[0]):
                    first = number, reply
                    stepwise.first_exception = reply.summary + _place(points[rows], self._problem.declared)
                stepwise.fail(rows, reply.summary, seconds)
            else:
                stepwise.put(rows, reply, f"{self._problem.name} returns", seconds)
                is_square = len(rows) > 1 and any(table.shape[1] == len(rows) for table in reply)
                self._square, self._has_rows = len(rows) * is_square, self._has_rows or not is_square
            # Slow calls on several workers end together, and each is worth a save.
            if answers.sizes and time.monotonic() - min(self._saved, began) >= self._save_every:
                stepwise.save()
                self._saved = time.monotonic()
            yield len(rows)
        if first and stepwise.has_only_failed:
            which = "points of the first population" if answers.sizes is None else "new points"
            raise InputError(
                f"{self._problem.name} failed on all {stepwise.calls:,} {which}; "
                f"the first exception was {stepwise.first_exception}"
            ) from first[1].cause

    def close(self) -> None:
        self._caller.close()

    def _parts(self, missing: np.ndarray) -> list[np.ndarray]:
        """The rows of each call that is still to be made."""
        workers = self._problem.workers or 1
        if not self._problem.batch or isinstance(workers, Executor):  # which does not tell its size
            return list(missing[:, None])
        parts = [rows for rows in np.array_split(missing, workers) if len(rows)]
        if not self._has_rows and parts and len(parts[0]) == self._square:
            # A square table may hold a column a point. A call of another size shows whether it does.
            return [parts[0][:1], parts[0][1:], *parts[1:]]
        return parts


def _place(points: np.ndarray, declared: Declared | None) -> str:
    if len(points) > 1:
        return f", in a batch of {len(points):,} points"
    if declared:
        values = ", ".join(map(" = ".join, shown_values(declared.values(points[0]), declared).items()))
        return f", at {textwrap.shorten(values, 300, placeholder=' ...')}"
    return f", at x = {np.array2string(points[0], separator=', ', threshold=12, max_line_width=10**6)}"
