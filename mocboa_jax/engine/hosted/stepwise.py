"""A call that stops whenever it needs values: what black boxes and ask and tell both stand on."""

import copy
import dataclasses
import json
import os
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ...errors import InputError
from ...modelling.black_box.values import Tables
from ...modelling.derivatives import Differences
from ...modelling.kinds import as_stated, search_box
from ...modelling.space import Names, Sizes
from ...results.result import Result
from ..checkpoint import Checkpoint
from ..collect import Collector, finished_arrays
from ..lanes import Lanes, first_populations
from ..layout import guess_lane_bytes
from ..limits import Allowance, Ending, endings, steered
from ..memory import free_memory
from ..plan import Plan
from ..recognition import Identity
from . import steps
from .answers import Answers
from .cheap import Cheap
from .earlier import SAME_FORM, Earlier
from .logbook import Logbook
from .lookup import with_logged_constraints
from .rounds import Round
from .steps import Clock, Runs


class Stepwise:
    """All runs of a plan, as one batch. A round replaces the last in one step, so Ctrl-C tears nothing."""

    def __init__(self, plan: Plan, folder: str | os.PathLike | None, earlier: Any = None) -> None:
        # A copy, which learns the names that the function returns.
        plan = dataclasses.replace(plan, problem=copy.copy(plan.problem))
        self._began = time.monotonic()
        self._cheap = Cheap(plan) if getattr(plan.problem, "cheap_constraints", None) else None
        self._earlier = Earlier(earlier, plan)
        self._plan = plan = dataclasses.replace(plan, initial=self._earlier.initial(self._cheap))
        self._differences = Differences.of(plan.problem, plan.dtype)
        self._box = search_box(plan.problem)
        self._lanes: Lanes | None = None
        self._compile_seconds = 0.0
        self.first_exception = ""
        self._identity = Identity(plan)
        self._checkpoint = None if folder is None else Checkpoint(folder, self._identity)
        spent = self._checkpoint.seconds_before if self._checkpoint else 0
        self._allowance = Allowance.of_call(plan.seconds, self._began, spent)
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
                self._checked_lanes(answers.sizes_of_failure)
                answers.settle(answers.sizes_of_failure, Names())
            clock = Clock.first(self._prepare(answers.sizes).program)
            now = self._open(clock, self._take(steps.start, clock, None))._replace(answers=answers)
        self.round = self._open(*self._close(now))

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
        lanes, runs = self._lanes, self.round.runs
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
        seconds = {"compile": self._compile_seconds, "run": elapsed - self._compile_seconds}
        notes = {"first_exception": self.first_exception} if self.first_exception else {}
        (result,) = collector.results(self._identity.fingerprints, seconds=seconds, **notes)
        return with_logged_constraints(result, self._plan, lanes.program.sizes, self._log, self._cheap)

    def _first_round(self) -> Round:
        plan = self._plan
        variants, variables = len(plan.variant_details), plan.problem.lower.size
        _require_memory(4 * 8 * variants * len(plan.seeds) * plan.population * variables)
        first = self._repaired(first_populations(plan, plan.seeds).reshape(-1, variables))
        now = self._round(np.tile(first, (variants, 1)), None, Names())
        if known := self._earlier.tables:
            self._learn_form(known.sizes, known.names)
            now.answers.settle(known.sizes, known.names)
        elif now.answers.given.all():
            raise InputError(
                f"no point of the first population meets the cheap constraints of {plan.problem.name}, even "
                f"after repair (the least violation is {now.excess.min():.3g}); give one that does as initial"
            )
        return now

    def _repaired(self, x: np.ndarray) -> np.ndarray:
        """Points of the search box, moved to meet the cheap constraints. Earlier points stay as they are."""
        if self._cheap is None or not len(x):
            return x
        return np.where(self._log.is_earlier(self._stated(x))[:, None], x, self._cheap.repaired(x))

    def _stated(self, x: np.ndarray) -> np.ndarray:
        return self._earlier.restored(as_stated(x, self._plan.problem))

    def _round(self, x: np.ndarray, sizes: Sizes | None, names: Names) -> Round:
        now = Round(self._stated(x), Answers(len(x), sizes, names))
        excess = self._cheap.violation(now.points) if self._cheap else np.zeros(len(x))
        now.answers.given[excess > 0] = True
        return now._replace(excess=excess)

    def _learn_form(self, sizes: Sizes, names: Names) -> None:
        self._plan.problem.returned_names = names
        self._checked_lanes(sizes)
        if self._cheap:
            self._cheap.joined(sizes, names)  # refuses a name that both use

    def _checked_lanes(self, sizes: Sizes) -> Lanes:
        plan = self._plan
        lanes = Lanes(plan, plan.program(sizes))
        probes = plan.population * len(lanes.program.differences.columns) if lanes.program.differences else 0
        probe_bytes = 2 * 8 * lanes.relations * probes * (plan.problem.lower.size + sum(sizes))
        _require_memory(len(lanes) * (guess_lane_bytes(lanes) + probe_bytes))
        return lanes

    def _prepare(self, sizes: Any) -> Lanes:
        self._lanes = lanes = self._checked_lanes(sizes)
        with jax.enable_x64(self._plan.dtype == "float64"):
            self._inputs = jax.device_put(lanes.inputs(np.arange(len(lanes))))
        return lanes

    def _resume(self, checkpoint: Checkpoint, stored: dict[str, np.ndarray]) -> None:
        sizes = Sizes(*stored["sizes"].tolist())
        self.first_exception = stored["first_exception"].tobytes().decode()
        names = Names(*map(tuple, json.loads(stored["names"].tobytes()))) if "names" in stored else Names()
        self._plan.problem.returned_names = names
        if "clock" in stored:
            blank = self._take(steps.start, Clock.first(self._prepare(sizes).program), None)
            runs = checkpoint.restore(stored, {"runs": blank}, lambda: {"runs": blank})["runs"]
            self.round = self._open(Clock(*stored["clock"].tolist()), runs)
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

    def _open(self, clock: Clock, runs: Runs) -> Round:
        """The first round from here on that needs a point, or the end."""
        assert self._lanes is not None
        form = self._lanes.program.sizes, self._plan.problem.returned_names
        while True:
            running, shares = jax.device_get(self._take(steps.standing, clock, runs))
            if not running.any():
                return Round(
                    np.empty((0, self._plan.problem.lower.size)), Answers(0, *form), clock, runs, share=1
                )
            step = steps.request_jacobians if clock.differencing else steps.request
            request, ledger = self._take(step, clock, runs)
            request = jax.device_get(request)
            x = request.x[request.wanted]
            if clock.differencing:
                probes = self._differences.probes(x.astype(np.float64), *self._box)
                now = self._round(self._repaired(probes.reshape(-1, x.shape[1])), *form)
                if self._cheap:  # a point that had no call has no values to start from
                    is_broken = self._cheap.violation(self._stated(x)) > 0
                    now.excess[np.repeat(is_broken, len(self._differences.columns))] = np.inf
                    now.answers.given[now.excess > 0] = True
            else:
                request = request._replace(x=np.array(request.x))
                request.x[request.wanted] = x = self._repaired(x)
                now = self._round(x, *form)
            now = now._replace(
                clock=clock, runs=runs, request=request, ledger=ledger, share=shares[running].min()
            )
            if len(now.points):
                return now
            clock, runs = self._close(now)

    def _close(self, now: Round) -> tuple[Clock, Runs]:
        assert self._lanes is not None and now.clock is not None
        program, clock = self._lanes.program, now.clock
        if clock.differencing:
            told = now.jacobians(self._differences, self._box)
            return clock.following(program), self._take(steps.receive_jacobians, clock, *told)
        signs = self._plan.problem.signs(program.sizes.objectives)
        runs = self._take(steps.receive, clock, *now.trials(signs, self._cheap is not None))
        if clock.move == program.moves - 1:
            runs = self._take(steps.conclude, clock, runs)
            if program.is_watched:
                shared = self._plan.inputs(program)
                ledger = steered(runs.record, clock.iteration + 1, shared, self._allowance, self._plan.stall)
                runs = Runs(runs.search, ledger, runs.record._replace(ledger=ledger))
        return clock.following(program), runs

    def _take(self, step: Callable[..., Any], clock: Clock, *arrays: Any) -> Any:
        assert self._lanes is not None
        arguments = self._inputs, np.int32(clock.iteration), np.int32(clock.move), *arrays
        with jax.enable_x64(self._plan.dtype == "float64"):
            began = time.perf_counter()
            take = steps.compiled(self._lanes.program, step, *arguments)
            self._compile_seconds += time.perf_counter() - began
            return take(*arguments)


def _require_memory(needed: int) -> None:
    if needed > (free := free_memory(tuple(jax.local_devices()[:1]))):
        raise InputError(
            f"these runs need about {needed / 1e9:,.1f} GB at once, and {free / 1e9:,.1f} GB is free; "
            "lower seeds or population, or take fewer relations"
        )
