"""A problem whose function is plain Python, NumPy or a simulator."""

import contextlib
import hashlib
import json
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, unknown_name, whole_number
from ..evaluation import Evaluation
from ..fingerprint import Fingerprint, being_called, fingerprint_of
from ..limits import output_columns
from ..space import DIFFERENCE_STEP, KEYWORDS, Space
from ..variables import Choice
from .calls import Call
from .values import Tables, as_tables, joined, with_limits

MAX_WORKERS = 1024


class BlackBoxProblem(Space):
    """Objectives and constraints from any Python function, over a box.

    Args:
        function: takes one point as a NumPy vector, and returns the objectives or an `Evaluation`.
            A call that raises, or returns None or NaN, is a failed evaluation.
        lower, upper: the bounds. Equal bounds fix a variable.
        batch: the function takes (points, variables) instead, and returns one row a point. Declared
            variables come as one dict, with a row a point in each value. The number of points varies, and an
            exception fails them all. Each worker gets a part of the batch, and an executor single points.
        workers: call it in this many other processes, or through a `concurrent.futures.Executor`,
            which stays yours to shut down. By default it is called in this process.
        timeout: the seconds after which a call has failed, and is ended with any program that it has
            started. Calls are then made in another process, even without `workers`.
        remember: compute each point once, failures too, across all seeds and variants. A repeat still counts
            against the budget, so the fronts are the same.
        cheap_constraints: a JAX function of one point that returns `Evaluation(g=..., h=...)`. Points
            are repaired to meet these, and `function` is never called at one that does not.
        difference_step: the step of repair's finite differences, as a share of a variable's range.
        version: text by which checkpoints and studies know the function, in place of its code and
            values. Change it whenever the function's answers change.
        options: `variables`, `integer`, `maximize`, `limits`, `tolerance`, `noisy` and the names, as for
            `Problem`. A noisy black box is given no key.

    Example:
        >>> def simulate(v):
        ...     return [v["wall"] * {"steel": 8, "aluminium": 3}[v["metal"]], 1 / v["wall"]]
        >>> variables = {"wall": mj.Real(1, 5), "metal": mj.Choice(["steel", "aluminium"])}
        >>> problem = mj.BlackBoxProblem(simulate, variables=variables, remember=True)
        >>> problem.evaluate({"wall": 2, "metal": "steel"}).f.tolist()
        [16.0, 0.5]
    """

    def __init__(
        self,
        function: Callable[..., Any],
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        batch: bool = False,
        workers: int | Executor | None = None,
        timeout: float | None = None,
        remember: bool = False,
        cheap_constraints: Callable[..., Any] | None = None,
        difference_step: float = DIFFERENCE_STEP,
        version: str | None = None,
        **options: Any,
    ) -> None:
        if not callable(function):
            raise InputError(f"a BlackBoxProblem takes a function, then lower and upper; got {function!r}")
        if "data" in options:
            raise InputError("a BlackBoxProblem takes no data; use functools.partial(function, data=...)")
        if unknown := [keyword for keyword in options if keyword not in _KEYWORDS]:
            raise unknown_name("keyword", unknown[0], _KEYWORDS)
        for keyword, flag in {"batch": batch, "remember": remember}.items():
            if not isinstance(flag, bool):
                raise InputError(f"{keyword} must be True or False, got {flag!r}")
        if not (cheap_constraints is None or callable(cheap_constraints)):
            raise InputError(f"cheap_constraints must be a JAX function, got {cheap_constraints!r:.60}")
        if not isinstance(difference_step, int | float) or not 0 < difference_step <= 0.5:
            raise InputError(f"difference_step must be above 0 and at most 0.5, got {difference_step!r}")
        if not isinstance(version, str | None):
            raise InputError(f"version must be text, got {version!r}")
        options.setdefault("name", getattr(function, "__name__", "problem").strip("<>"))
        super().__init__(lower, upper, **options)
        if remember and self.noisy:
            raise InputError("a noisy problem takes no remember=True, since each repeat must be a new sample")
        self.function = function
        self.batch = batch
        self.version = version
        self.workers, self.timeout = _checked_workers(workers), _checked_timeout(timeout, workers)
        self.remember, self.cheap_constraints = remember, cheap_constraints
        self.difference_step = float(difference_step)

    def evaluate(self, x: Any) -> Evaluation:
        """`f, g, h` at one point, or with one row for each of (points, variables), in this process.

        Integer variables are rounded, and exceptions pass. `limits` follow the function's own
        constraints, and cheap constraints are left out.
        """
        points = self.checked_points(x)
        rows = np.atleast_2d(points)
        if not len(rows):
            return Evaluation(*np.empty((3, 0, 0)))
        answers = [self._answer(rows)] if self.batch else [self._answer(point) for point in rows]
        if self.batch and len(rows) > 1 and any(table.shape[1] == len(rows) for table in answers[0]):
            self._answer(rows[:1])  # a square table may hold a column a point, which this refuses
        tables = with_limits(joined(answers, f"{self.name} returns"), self, f"{self.name} returns")
        outputs, row = output_columns(list(tables.row_outputs)), slice(None) if points.ndim == 2 else 0
        f, g, h = (table[row] for table in tables)
        return Evaluation(f, g, h, {name: column[row] for name, column in outputs.items()})

    def _answer(self, given: np.ndarray) -> Tables:
        try:
            returned = self.function(self.presented(given))
        except SystemExit as error:
            raise RuntimeError(f"{self.name} called sys.exit({error.code!r})") from error
        if returned is None:
            raise ValueError(f"{self.name} returned None")
        return as_tables(
            returned, f"{self.name} returns", len(given) if self.batch else None, self._objective_names
        )

    def call(self) -> Call:
        """The function as something that a worker can be sent."""
        return Call(self.function, self.name, self.batch, self._objective_names, self.declared)

    def function_fingerprint(self) -> Fingerprint:
        """What the function is known by."""
        if self.version is not None:
            return Fingerprint(f"version {self.version}", {"version": self.version}, True)
        return fingerprint_of(*self._code)

    def function_digest(self) -> str:
        """A digest of the function and its options alone, whatever the bounds and the limits are."""
        if self.version is not None:
            return f"version {self.version}"
        fingerprint = fingerprint_of(*self._unbounded)
        return fingerprint.digest + fingerprint.origins

    @contextlib.contextmanager
    def being_called(self) -> Iterator[None]:
        """A scope in which what the function changes, such as a cache, does not make it another."""
        with contextlib.ExitStack() as stack:
            for code in (self._code, self._unbounded) if self.version is None else ():
                stack.enter_context(being_called(*code))
            yield

    @property
    def _unbounded(self) -> list[Any]:
        variables = self.declared.variables.values() if self.declared else ()
        options = (one.options for one in variables if isinstance(one, Choice))
        return [self.function, *options, *self.code_in_trees]

    @property
    def _code(self) -> list[Any]:
        return [self.function, *([self.declared.variables] if self.declared else [])]

    def fingerprint(self, box: dict[str, Any] | None = None) -> str:
        """A digest of the box, and of the function's code and all that it can be seen to read."""
        parts = [box or self.describe(), self.difference_step, self.function_fingerprint().digest]
        parts += [fingerprint_of(self.cheap_constraints).digest] if self.cheap_constraints else []
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _checked_workers(workers: Any) -> int | Executor | None:
    if workers is None or isinstance(workers, Executor):
        return workers
    if hasattr(workers, "get_executor"):
        raise InputError("workers takes a number or an Executor; give client.get_executor()")
    return whole_number("workers", workers, 1, MAX_WORKERS)


def _checked_timeout(timeout: Any, workers: Any) -> float | None:
    if timeout is None:
        return None
    if isinstance(timeout, bool) or not isinstance(timeout, int | float) or not 0 < timeout < math.inf:
        raise InputError(f"timeout must be a number of seconds above 0, got {timeout!r:.60}")
    if isinstance(workers, Executor):
        raise InputError(
            "an Executor cannot end a call that hangs; give workers as a number, or leave timeout out and "
            "give one to subprocess.run inside the function"
        )
    return float(timeout)


_KEYWORDS = (
    *("batch", "workers", "timeout", "remember", "cheap_constraints", "difference_step", "version"),
    *KEYWORDS,
    "benchmark",
)
