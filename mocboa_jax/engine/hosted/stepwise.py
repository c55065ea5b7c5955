"""A call that stops whenever it needs values: what black boxes and ask and tell both stand on."""

import copy
import dataclasses
import json
import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ...errors import InputError
from ...modelling.black_box.values import Tables
from ...modelling.derivatives import Differences
from ...modelling.kinds import as_stated, search_box
from ...modelling.space import Evaluation, Names, Sizes
from ...results.result import Result
from ..checkpoint import Checkpoint
from ..collect import Collector, finished_arrays
from ..lanes import Lanes, first_populations
from ..layout import guess_lane_bytes
from ..memory import free_memory
from ..plan import Plan
from ..recognition import Identity
from . import steps
from .answers import Answers
from .steps import Clock, Runs


class Round(NamedTuple):
    """The points that all runs need next, by variant and then by seed. None are left once all have ended."""

    points: np.ndarray
    answers: Answers
    clock: Clock | None = None  # None for the first populations, which show the problem's sizes
    runs: Any = None  # before the request, which is cheap to make again and so is never stored
    request: Any = None
    ledger: Any = None  # with the request charged
    share: float = 0.0


class Stepwise:
    """All runs of a plan, as one batch. A round replaces the last in one step, so Ctrl-C tears nothing."""

    def __init__(self, plan: Plan, folder: str | os.PathLike | None) -> None:
        # A copy, which learns the names that the function returns.
        plan = dataclasses.replace(plan, problem=copy.copy(plan.problem))
        self._plan, self._began = plan, time.perf_counter()
        self._differences = Differences.of(plan.problem, plan.dtype)
        self._box = search_box(plan.problem)
        self._lanes: Lanes | None = None
        self._compile_seconds = 0.0
        self.first_exception = ""
        self._identity = Identity(plan)
        self._checkpoint = None if folder is None else Checkpoint(folder, self._identity)
        self.round = self._first_round()
        if self._checkpoint and (stored := self._checkpoint.read(range(self._identity.lanes))[2]):
            self._resume(self._checkpoint, stored)

    @property
    def done(self) -> bool:
        return not len(self.round.points)

    def put(self, rows: np.ndarray, tables: Tables, source: str) -> None:
        """Take the values of these rows of the round; `source` begins the sentence of an error."""
        self.round.answers.put(rows, tables, source, self._learn_form)

    def advance(self) -> None:
        """Go on to the next round, once every point of this one has its answer."""
        now, answers = self.round, self.round.answers
        if now.clock is None:
            if answers.sizes is None:
                assert answers.sizes_of_failure is not None
                self._checked_lanes(answers.sizes_of_failure)
                answers.settle(answers.sizes_of_failure, Names())
            clock = Clock.first(self._prepare(answers.sizes).program)
            now = self._open(clock, self._take(steps.start, clock, None))
        self.round = self._open(*self._close(now, answers.table))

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
        self._checkpoint.save(range(self._identity.lanes), arrays, finished=self.done)

    def result(self) -> Result:
        """The fronts of the last whole iteration, with all the evaluations that were told."""
        lanes, runs = self._lanes, self.round.runs
        if lanes is None or runs is None:
            raise InputError("there is no result yet: tell the values of the first ask")
        collector = Collector(lanes)
        collector.add(np.arange(len(lanes)), finished_arrays(runs.record._replace(ledger=runs.ledger), lanes))
        elapsed = time.perf_counter() - self._began
        seconds = {"compile": self._compile_seconds, "run": elapsed - self._compile_seconds}
        notes = {"first_exception": self.first_exception} if self.first_exception else {}
        return collector.results(self._identity.fingerprints, seconds=seconds, **notes)[0]

    def _first_round(self) -> Round:
        plan = self._plan
        variants, variables = len(plan.variant_details), plan.problem.lower.size
        _require_memory(4 * 8 * variants * len(plan.seeds) * plan.population * variables)
        first = as_stated(first_populations(plan, plan.seeds), plan.problem)
        points = np.tile(first.reshape(-1, variables), (variants, 1))
        return Round(points, Answers(len(points), None, Names()))

    def _learn_form(self, sizes: Sizes, names: Names) -> None:
        self._plan.problem.returned_names = names
        self._checked_lanes(sizes)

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
        if not self.done and answers.given.all():
            self.advance()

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
                x = self._differences.probes(x.astype(np.float64), *self._box).reshape(-1, x.shape[1])
            points = as_stated(x, self._plan.problem)
            now = Round(
                points, Answers(len(points), *form), clock, runs, request, ledger, shares[running].min()
            )
            if len(points):
                return now
            clock, runs = self._close(now, now.answers.table)

    def _close(self, now: Round, table: np.ndarray) -> tuple[Clock, Runs]:
        assert self._lanes is not None and now.clock is not None
        program, clock, request = self._lanes.program, now.clock, now.request
        runs, (objectives, inequalities, _) = now.runs._replace(ledger=now.ledger), program.sizes

        def in_place(rows: np.ndarray, dtype: Any = self._plan.dtype) -> np.ndarray:
            whole = np.zeros((*request.wanted.shape, *rows.shape[1:]), dtype)
            with np.errstate(over="ignore"):  # too large for float32 is infinite, and so a failure
                whole[request.wanted] = rows
            return whole

        if clock.differencing:
            x = request.x[request.wanted].astype(np.float64)
            probes = self._differences.probes(x, *self._box)
            values = table.reshape(*probes.shape[:2], table.shape[1])
            at_x, at_probes = request.constraints[request.wanted], values[..., objectives:]
            jacobians = in_place(self._differences.jacobians(x, probes, at_x, at_probes))
            failures = in_place(np.isnan(values[..., 0]).sum(1), np.int32)
            runs = self._take(steps.receive_jacobians, clock, runs, jacobians, request.wanted, failures)
        else:
            told = Evaluation(*np.split(in_place(table), [objectives, objectives + inequalities], axis=-1))
            runs = self._take(steps.receive, clock, runs, request, told)
            if clock.move == program.moves - 1:
                runs = self._take(steps.conclude, clock, runs)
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
