"""Where a black box's calls are made: in this process, in our workers, or through an `Executor`."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from itertools import takewhile
from typing import Protocol

import numpy as np

from ..problem.black_box.calls import Answer, Call
from ..problem.black_box.problem import BlackBoxProblem


class Caller(Protocol):
    def answers(self, batches: Sequence[np.ndarray], is_late: Callable[[], bool]) -> Iterator[Answer]:
        """One call for each batch, as they end. Once it `is_late`, no further call begins."""

    def close(self) -> None: ...


def caller_of(problem: BlackBoxProblem) -> Caller:
    # Imported here, as loky and psutil would slow every start.
    if isinstance(problem.workers, Executor):
        from .executor import Borrowed

        return Borrowed(problem.call(), problem.workers)
    if problem.workers or problem.timeout:
        from .workers import Workers

        return Workers(problem.call(), problem.workers or 1, problem.timeout)
    return _Here(problem.call())


class _Here:
    def __init__(self, call: Call) -> None:
        self._call = call

    def answers(self, batches: Sequence[np.ndarray], is_late: Callable[[], bool]) -> Iterator[Answer]:
        in_time = takewhile(lambda _: not is_late(), enumerate(batches))
        return (Answer(number, *self._call.timed(points), math.inf) for number, points in in_time)

    def close(self) -> None:
        pass
