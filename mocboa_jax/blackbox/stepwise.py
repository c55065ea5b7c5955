"""A call that stops whenever it needs values: what black boxes and ask and tell both stand on."""

import copy
import dataclasses
import json
import os
import time
from typing import Any

import numpy as np

from ..core.plan import Plan
from ..core.stopping import Allowance, Ending, endings
from ..errors import InputError
from ..problem.black_box.values import Tables
from ..problem.evaluation import Names, Sizes
from ..results.result import Result
from ..runtime.checkpoint import Checkpoint
from ..runtime.collect import Collector, finished_arrays
from ..runtime.recognition import Identity
from .cheap import Cheap
from .earlier import SAME_FORM, Earlier
from .logbook import Logbook
from .lookup import with_logged_constraints
from .rounds import Round
from .stepper import Stepper
from .steps import Clock


class Stepwise:
    """All runs of a plan, as one batch. A round replaces the last in one step, so Ctrl-C tears nothing."""

    def __init__(self, plan: Plan, folder: str | os.PathLike | None, earlier: Any = None) -> None:
        # A copy, which learns the names that the function returns.
        plan = dataclasses.replace(plan, problem=copy.copy(plan.problem))
        self._began = time.monotonic()
        self._cheap = Cheap(plan) if getattr(plan.problem, "cheap_constraints", None) else None
        self._earlier = Earlier(earlier, plan)
        self._plan = plan = dataclasses.replace(plan, initial=self._earlier.initial(self._cheap))
        self.first_exception = ""
        self._identity = Identity(plan)
        self._checkpoint = None if folder is None else Checkpoint(folder, self._identity)
        spent = self._checkpoint.seconds_before if self._checkpoint else 0
        self._allowance = Allowance.of_call(plan.seconds, self._began, spent)
        self._stepper = Stepper(plan, self._cheap, self._earlier, self._allowance)
        self._log = Logbook(self._earlier.x, self._earlier.table, getattr(plan.problem, "remember", False))
        self.round = self._first_round()
        if self._checkpoint and (stored := self._checkpoint.read(range(self._identity.lanes))[2]):
            self._resume(self._checkpoint, stored)

    @property
    def done(self) -> bool:
        return not len(self.round.points)

    @property
    def iteration(self) -> int:
        return self.round.clock.iteration if self.round.clock else 0

    @property
    def calls(self) -> int:
        return self._log.calls

    @property
    def has_only_failed(self) -> bool:
        """Whether no call has shown the sizes or, beside earlier results, a whole population has failed."""
        is_hopeless = (
            bool(len(self._earlier.x)) and len(self._log.errors) == self.calls >= self._plan.population
        )
        return self.round.answers.sizes is None or is_hopeless

    def is_late(self) -> bool:
        """Whether the time is up. Nothing can be shown before one call has succeeded."""
        return bool(self._allowance and not self._allowance.left and self.round.answers.sizes)

    def missing(self) -> np.ndarray:
        """The rows of the round that need a call, once the others have been answered from the log."""
        return self._log.recall(self.round.points, self.round.answers)

    def put(self, rows: np.ndarray, tables: Tables, source: str, seconds: float = np.nan) -> None:
        """Take the values of these rows of the round; `source` begins the sentence of an error."""
        answers, is_first = self.round.answers, self._earlier.tables and len(self._log.errors) == self.calls
        try:
            if is_first:
                self._earlier.require_order(tables, source)
            answers.put(rows, tables, source, self._learn_form)
        except InputError as error:
            if is_first:
                raise InputError(f"{error} ({SAME_FORM})") from None
            raise
        self._log.add(self.round.points[rows], answers.table[rows], seconds, "NaN or infinity")

    def fail(self, rows: np.ndarray, error: str, seconds: float) -> None:
        self._log.add(self.round.points[rows], self.round.answers.table[rows], seconds, error)
        self.round.answers.given[rows] = True

    def advance(self) -> None:
        """Go on to the next round."""
        self.missing()
        now, answers = self.round, self.round.answers
        if now.clock is None:
            if answers.sizes is None:
                assert answers.sizes_of_failure is not None
                self._stepper.checked_lanes(answers.sizes_of_failure)
                answers.settle(answers.sizes_of_failure, Names())
            assert answers.sizes is not None
            now = self._stepper.open(*self._stepper.start(answers.sizes))._replace(answers=answers)
        self.round = self._stepper.open(*self._stepper.close(now))

    def save(self) -> None:
        """Store the round with its answers so far. Before the first success there is nothing to keep."""
        now = self.round
        if self._checkpoint is None or now.answers.sizes is None:
            return
        arrays = {
            "sizes": np.array(now.answers.sizes),
            "names": np.frombuffer(json.dumps(now.answers.names).encode(), np.uint8),
            "given": now.answers.given,
            "table": now.answers.table,
            "first_exception": np.frombuffer(self.first_exception.encode(errors="replace"), np.uint8),
            "clock": None if now.clock is None else np.array(now.clock),
            "runs": now.runs,
        }
        self._checkpoint.begin()
        arrays["logged"] = self._log.save(self._checkpoint, now.answers.sizes, now.answers.names)
        self._checkpoint.save(range(self._identity.lanes), arrays, finished=self.done)

    def result(self, otherwise: Ending = Ending.RUNNING) -> Result:
        """The fronts of the last whole iteration, with all the evaluations of the rounds that were told.

        `otherwise` is what it says of the runs that have not ended.
        """
        lanes, runs = self._stepper.lanes, self.round.runs
        if lanes is None or runs is None:
            raise InputError("there is no result yet: tell the values of the first ask")
        record = runs.record._replace(ledger=runs.ledger)
        ending = endings(runs.record.ledger, self.iteration, self._plan.inputs(lanes.program), otherwise)
        arrays = finished_arrays(record, lanes) | {"ending": ending}
        for name in ("x", "least_violated_x"):
            arrays[name] = self._earlier.restored(arrays[name])
        if self._cheap:
            arrays["least_violation"] = self._cheap.true_violation(
                arrays["least_violation"], arrays["least_violated_x"]
            )
        collector = Collector(lanes)
        collector.add(np.arange(len(lanes)), arrays)
        elapsed = time.monotonic() - self._began
        seconds = {"compile": self._stepper.compile_seconds, "run": elapsed - self._stepper.compile_seconds}
        notes = {"first_exception": self.first_exception} if self.first_exception else {}
        (result,) = collector.results(self._identity.fingerprints, seconds=seconds, **notes)
        return with_logged_constraints(result, self._plan, lanes.program.sizes, self._log, self._cheap)

    def _first_round(self) -> Round:
        plan, now = self._plan, self._stepper.first_round()
        if known := self._earlier.tables:
            self._learn_form(known.sizes, known.names)
            now.answers.settle(known.sizes, known.names)
        elif now.answers.given.all():
            raise InputError(
                f"no point of the first population meets the cheap constraints of {plan.problem.name}, even "
                f"after repair (the least violation is {now.excess.min():.3g}); give one that does as initial"
            )
        return now

    def _learn_form(self, sizes: Sizes, names: Names) -> None:
        self._plan.problem.returned_names = names
        self._stepper.checked_lanes(sizes)
        if self._cheap:
            self._cheap.joined(sizes, names)  # refuses a name that both use

    def _resume(self, checkpoint: Checkpoint, stored: dict[str, np.ndarray]) -> None:
        sizes = Sizes(*stored["sizes"].tolist())
        self.first_exception = stored["first_exception"].tobytes().decode()
        names = Names(*map(tuple, json.loads(stored["names"].tobytes()))) if "names" in stored else Names()
        self._plan.problem.returned_names = names
        if "clock" in stored:
            _, blank = self._stepper.start(sizes)
            runs = checkpoint.restore(stored, {"runs": blank}, lambda: {"runs": blank})["runs"]
            self.round = self._stepper.open(Clock(*stored["clock"].tolist()), runs)
        answers = self.round.answers
        answers.settle(sizes, names)
        like = {"given": answers.given, "table": answers.table}
        kept = checkpoint.restore(stored, like, lambda: like)
        answers.given, answers.table = kept["given"], kept["table"]
        if "logged" in stored:
            self._log.resume(checkpoint, stored["logged"])
        else:
            counted = np.asarray(self.round.runs.ledger.evaluations).sum() if self.round.runs else 0
            self._log.unlogged = int(counted + answers.given.sum())
