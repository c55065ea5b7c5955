"""The driver of numbered trials, which `minimize` and `Optimizer` both use.

It hands out the trials of the open rounds, and writes each answer in the log, in any order. A checkpoint
holds that log, and beside it the runs' state and their open rounds, which spare a resumed call the replay.
"""

import copy
import dataclasses
import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.base import JacobianRequest
from ..core.kernel import Request
from ..core.plan import Plan
from ..core.stopping import Counters, Deadline, Ending, endings, reopened
from ..errors import InputError, some
from ..problem.black_box.calls import Failure, Reply
from ..problem.black_box.values import Tables, succeeded, violation_of, with_limits
from ..problem.evaluation import Names, Sizes
from ..problem.kinds import as_stated
from ..results.result import Result
from ..runtime.checkpoint import Arrays, Checkpoint, Saved
from ..runtime.collect import Collector, finished_arrays
from ..runtime.constraint_values import with_constraints
from .cheap import Cheap
from .earlier import SAME_FORM, Earlier
from .log import TrialLog
from .rounds import Midway, Position, Progress, Round, Rounds

CallOnce = Callable[[np.ndarray], tuple[Reply, float]]  # the answer at one point, and its seconds


class Driver:
    """All runs of a plan whose function the host evaluates. With a `folder`, create it while `holding` that.

    `call_once` serves only to read a table of earlier results, and to recognise an old checkpoint.
    """

    def __init__(
        self, plan: Plan, folder: Path | None, earlier: Any, call_once: CallOnce | None = None
    ) -> None:
        self._began, self.problem = time.monotonic(), copy.copy(plan.problem)  # it learns the returned names
        self.problem.limits = dict(self.problem.limits)
        plan = dataclasses.replace(plan, problem=self.problem)
        self._fingerprints, self._function = plan.fingerprints(), plan.function_digest()
        self._cheap = Cheap(plan) if getattr(self.problem, "cheap_constraints", None) else None
        self._earlier = Earlier(earlier, plan, self._cheap, folder)
        self.checkpoint = Checkpoint(folder, plan) if folder else None
        spent = self.checkpoint.seconds_before if self.checkpoint else 0
        self._deadline = Deadline.of_call(plan.limits.get("seconds"), self._began, spent)
        # Repair may take two of a steady-state algorithm's points to one.
        remember = getattr(self.problem, "remember", False) or (plan.is_steady_state and bool(self._cheap))
        variables = self.problem.lower.size
        self.log = TrialLog.read(folder, variables, remember) if folder else TrialLog(variables, remember)
        saved = self.checkpoint.read(range(plan.lanes)) if self.checkpoint else Saved(range(0), {})
        if self.checkpoint and not saved.arrays:
            self.checkpoint.require_writable()
        if self.checkpoint and self.checkpoint.unseen:
            self._require_same_function(self.checkpoint, call_once)
        self._take_earlier(plan, call_once, bool(saved.arrays))
        self.rounds = Rounds(self._earlier.planned(), self.log, self._cheap, self._earlier, self._deadline)
        self.out: set[int] = set()  # the trials that have been handed out, and may not have their answer yet
        self.first_exception = ""
        self._sizes_of_failure: Sizes | None = None
        self._last_saved: Any = None
        if self.log.sizes:
            self._learn_form(self.log.tables(np.arange(0)))
        self._resume(saved)
        if self.checkpoint and not (saved.arrays and self.done):  # what has ended may be read from anywhere
            self.checkpoint.require_writable()
            self.checkpoint.remove_leftovers()

    def unanswered(self) -> dict[int, np.ndarray]:
        """The point of each open trial, by its id."""
        trials: dict[int, np.ndarray] = {}
        for one in self.rounds.progress.open:
            rows = np.flatnonzero((one.ids >= 0) & (self.log.rows_of(one.ids) < 0))
            trials |= zip(one.ids[rows].tolist(), one.points[rows], strict=True)
        return trials

    def waiting(self, count: float = 1) -> dict[int, np.ndarray]:
        """The open trials that are not out. Rounds are opened until there are `count`, where they can be."""
        while len(trials := {n: x for n, x in self.unanswered().items() if n not in self.out}) < count:
            self.close_answered()
            if self.rounds.open_next():
                continue
            if self.log.sizes or self.unanswered() or not self._settle_on_failure():
                break
        return trials

    def close_answered(self) -> None:
        """Tell the algorithm of every round that is complete."""
        if not self.rounds.plan.is_steady_state and not self.log.sizes and not self.unanswered():
            self._settle_on_failure()
        self.rounds.close_answered()
        self.out &= self.unanswered().keys()

    @property
    def done(self) -> bool:
        return not self.unanswered() and not self.waiting()

    @property
    def is_late(self) -> bool:
        """Whether the time is up. Nothing can be shown before one call has succeeded."""
        return bool(self._deadline and not self._deadline.left and self.log.sizes)

    def checked(self, tables: Tables, source: str) -> Tables:
        """An answer in the form of those before it. `source` begins the sentence of an error."""
        if not succeeded(tables).any():
            return tables
        is_first = self.log.earlier and len(self.log.errors) == self.log.calls
        try:
            if self.log.sizes:
                if is_first:
                    self._earlier.require_order(tables, source)
                if self.problem.given_objective_names:  # they were put in this order, with or without keys
                    tables.names = tables.names._replace(f=self.log.names.f)
                tables = tables.like(self.log.sizes, self.log.names, source)
        except InputError as error:
            raise InputError(f"{error} ({SAME_FORM})") if is_first else error from None
        with_limits(tables, self.problem, source)  # refuses an answer that lacks an output with a limit
        return tables

    def record(
        self, ids: np.ndarray, points: np.ndarray, answer: Tables | str, seconds: float = np.nan
    ) -> None:
        """Log the `checked` answer of open trials, or the error of their call."""
        if isinstance(answer, Tables) and self.log.sizes is None:
            if succeeded(answer).any():
                self._learn_form(answer)
            else:
                self._sizes_of_failure = answer.sizes
        self.log.add(ids, points, answer, seconds)

    def save(self) -> None:
        """Write what is new to the checkpoint, if there is one."""
        try:
            self._save()
        except BaseException as error:
            if not isinstance(
                error, Exception
            ):  # Ctrl-C or SIGTERM must not cost the calls that were to be saved
                self._save()
            raise

    @property
    def is_saved(self) -> bool:
        now, before = self._standing(), self._last_saved
        return before is not None and now[0] is before[0] and now[1:] == before[1:]

    def result(self, otherwise: Ending = Ending.RUNNING) -> Result:
        """The fronts of the last whole iteration, with all the evaluations of the rounds that are complete.

        `otherwise` is what it says of the runs that have not ended.
        """
        self.close_answered()
        plan, runs = self.rounds.plan, self.rounds.progress.runs
        if runs is None:
            raise InputError("there is no result yet: tell the values of the first ask")
        ending = endings(runs.record.counters, self.rounds.iteration, plan.budget, otherwise)
        arrays = finished_arrays(runs.record._replace(counters=runs.counters), plan) | {"ending": ending}
        for name in ("x", "least_violated_x"):
            arrays[name] = self._earlier.restored(arrays[name])
        if self._cheap:
            least = arrays["least_violation"], arrays["least_violated_x"]
            arrays["least_violation"] = self._cheap.true_violation(*least)
        collector = Collector(plan)
        collector.add(np.arange(plan.lanes), self._earlier.joined_to(arrays))
        compiling = self.rounds.compile_seconds
        seconds = {"compile": compiling, "run": max(time.monotonic() - self._began - compiling, 0)}
        notes = {"first_exception": self.first_exception} if self.first_exception else {}
        (result,) = collector.results(self._fingerprints, seconds=seconds, **notes)
        result.info["problem"]["function"] = self._function
        return self._with_constraints(dataclasses.replace(result, log=self.log.as_stored()))

    def _with_constraints(self, result: Result) -> Result:
        """The result with its constraints, which are read from the log, unless that lacks a point."""
        log, cheap, problem, sizes = (
            self.log,
            self._cheap,
            copy.copy(self.problem),
            self.rounds.plan.spec.sizes,
        )
        lacks_a_point = False

        def at(x: np.ndarray, seen: np.ndarray) -> np.ndarray:
            nonlocal lacks_a_point
            rows = np.full(len(x), -1)
            for place, found in enumerate(log.rows_at(x)):
                rows[place] = found[0] if found else -1
                if len(found) > 1:  # a noisy function; take the call whose values the front has
                    f, g, h = with_limits(log.tables(np.array(found)), problem, "the log has")
                    outcomes = np.column_stack(
                        [f, violation_of(np.hstack([g, h]), g.shape[1], problem.tolerance)]
                    )
                    misses = np.abs(outcomes[:, outcomes.shape[1] - seen.shape[1] :] - seen[place]).sum(1)
                    rows[place] = found[misses.argmin()]
            had_a_call = cheap.violation(x) == 0 if cheap else True
            lacks_a_point |= bool(any(sizes[1:]) and ((rows < 0) & had_a_call).any())
            _, g, h = with_limits(log.tables(rows), problem, "the log has")
            cheap_g, cheap_h = (
                np.split(cheap.at(x), [cheap.sizes.inequalities], 1) if cheap else (g[:, :0],) * 2
            )
            return np.hstack([g, cheap_g, h, cheap_h])

        all_sizes = sizes
        if cheap:
            all_sizes, problem.returned_names = cheap.joined(sizes, problem.returned_names)
        first = slice(log.earlier if log.calls else 0, log.earlier + self.rounds.plan.population)
        whole = with_constraints(result, problem, all_sizes, at, log.x[first][log.has_values[first]])
        return result if lacks_a_point else whole

    def _learn_form(self, tables: Tables) -> None:
        """Take these as the numbers and names of the function's values, or refuse them and change nothing."""
        limited, before = (
            with_limits(tables.take(np.arange(0)), self.problem, ""),
            self.problem.returned_names,
        )
        try:
            self.problem.returned_names = limited.names
            if self._cheap:
                self._cheap.joined(limited.sizes, limited.names)  # refuses a name that both use
            self.rounds.settle(limited.sizes)
        except InputError:
            self.problem.returned_names = before
            raise
        if self.log.sizes is None:
            self.log.settle(tables.sizes, tables.names)

    def _settle_on_failure(self) -> bool:
        """With nothing but NaN to go by, take the sizes that it came in, so that the runs can end."""
        sizes = self._sizes_of_failure
        if sizes is None and self.log.calls:
            sizes = Sizes(len(self.problem.given_objective_names) or 1, 0, 0)
        if sizes:
            self._learn_form(Tables.of((np.empty((0, size)) for size in sizes), Names()))
        return bool(sizes)

    def _take_earlier(self, plan: Plan, call_once: CallOnce | None, has_begun: bool) -> None:
        """Put the earlier results at the head of a new log, or see that they are those of a stored one."""
        log, earlier, probed = self.log, self._earlier, []
        form = log.tables(np.arange(0)) if log.sizes else None
        if earlier.needs_form and form is None and call_once:
            probed = self._probe(plan, call_once)
            form = probed[-1][1]
        earlier.settle(form)
        if has_begun or log.count:
            if not earlier.equals(log):
                raise InputError(
                    f"checkpoint {self.checkpoint and self.checkpoint.folder} was made with other earlier "
                    "results; give the same to go on, or choose another folder"
                )
        elif earlier.tables:
            log.settle(earlier.tables.sizes, earlier.tables.names)
            log.add_earlier(earlier.x, earlier.tables)
        elif form:
            log.settle(form.sizes, form.names)
        for point, reply, seconds in probed:
            log.add(
                log.new_ids(1), point[None], reply.summary if isinstance(reply, Failure) else reply, seconds
            )
        if earlier.needs_form and call_once and (good := np.flatnonzero(log.has_values[log.earlier :])).size:
            rows = range(log.earlier, log.earlier + good[0] + 1)
            log.recall(rows)
            earlier.add_probed(log.x[rows])

    def _probe(self, plan: Plan, call_once: CallOnce) -> list[tuple[np.ndarray, Any, float]]:
        """Call the function at points of the first population until it has shown what it returns."""
        first, probed = plan.first_populations(plan.seeds[:1])[0], []
        points = as_stated(self._cheap.repaired(first) if self._cheap else first, self.problem)
        if plan.initial is not None:
            points[: len(plan.initial)] = plan.initial
        for point in points[self._cheap.violation(points) == 0] if self._cheap else points:
            probed.append((point, *call_once(point)))
            if isinstance(reply := probed[-1][1], Tables) and succeeded(reply).all():
                return probed
        causes = [reply.summary for _, reply, _ in probed if isinstance(reply, Failure)] or [
            "NaN or infinity"
        ]
        raise InputError(
            f"{self.problem.name} failed on all {len(probed):,} new points; the first gave {causes[0]}"
        )

    def _require_same_function(self, checkpoint: Checkpoint, call_once: CallOnce | None) -> None:
        """Format 2 ignored what a function writes to, so a call at a logged point must vouch for it."""
        name, values = f"checkpoint {checkpoint.folder}", some(checkpoint.unseen)
        verdict, rows = "going on as if it is the same", np.flatnonzero(self.log.has_values)[-1:]

        def values_again() -> np.ndarray:
            reply, _ = call_once(self.log.x[rows[0]])  # type: ignore[misc]
            return np.hstack(reply)[0] if isinstance(reply, Tables) else np.empty(0)

        def agree(one: np.ndarray, other: np.ndarray) -> bool:
            return one.shape == other.shape and np.allclose(one, other, rtol=1e-9, atol=0)

        is_other = bool(self._cheap and self._cheap.violation(self.log.x[self.log.earlier :]).any())
        if call_once and len(rows) and not is_other:
            if agree(now := values_again(), np.hstack(self.log.tables(rows))[0]):
                verdict = "one extra call at a stored point gave the stored values, so it goes on"
            else:
                is_other, verdict = (
                    agree(now, values_again()),
                    f"two extra calls show it to be noisy; {verdict}",
                )
        if is_other:
            raise InputError(
                f"{name} was made with another function or other data (see {values}); give the same to "
                "go on, or choose another folder, or delete it"
            )
        warnings.warn(
            f"{name} is of a format that cannot tell if {values} has changed; {verdict}", stacklevel=2
        )
        if call_once:
            checkpoint.adopt_function()

    def _standing(self) -> tuple[Any, ...]:
        return self.rounds.progress, self.log.count, frozenset(self.out), self.first_exception

    def _save(self) -> None:
        if self.checkpoint is None or self.is_saved:
            return
        standing, log, (runs, following, rounds) = self._standing(), self.log, self.rounds.progress
        self.checkpoint.begin()
        log.save(self.checkpoint)  # first: a state must never be ahead of its log
        arrays = {
            "sizes": log.sizes and np.array(log.sizes),
            "names": _as_bytes(json.dumps(log.names)),
            "first_exception": _as_bytes(self.first_exception),
            "logged": np.array([log.count, log.earlier, log.unlogged]),
            "next_id": np.array(log.next_id),
            "out": np.array(sorted(self.out), np.int64),
            "clock": np.array(following),
            "runs": runs,
            "rounds": [one._asdict() | {"position": np.array(one.position)} for one in rounds],
        }
        plan = self.rounds.plan
        has_ended = runs and Ending.RUNNING not in endings(
            runs.record.counters, following.iteration, plan.budget, Ending.RUNNING
        )
        self.checkpoint.save(range(plan.lanes), arrays, finished=bool(has_ended and not rounds))
        self._last_saved = standing

    def _resume(self, saved: Saved) -> None:
        """Go on from the saved state, or from the start. No call in the log is made again."""
        stored, log, rounds = saved.arrays, self.log, self.rounds
        count = int(stored["logged"][0]) if "logged" in stored else log.earlier
        if count > log.count:
            assert self.checkpoint is not None
            raise InputError(
                f"checkpoint {self.checkpoint.folder} is damaged: its log lacks {count - log.count} calls"
            )
        if "sizes" in stored and log.sizes is None:
            names = (
                Names(*map(tuple, json.loads(stored["names"].tobytes()))) if "names" in stored else Names()
            )
            self._learn_form(Tables.of((np.empty((0, size)) for size in stored["sizes"].tolist()), names))
        if stored:
            self.first_exception = stored["first_exception"].tobytes().decode()
        if "given" in stored:  # before format 3 the open round was not stored, only which points had answers
            count = max(count - int(stored["given"].sum()), log.earlier) if "logged" in stored else count
        if "clock" in stored:
            rounds.progress = self._stored_progress(saved)
        held = {row for one in rounds.progress.open for row in log.rows_of(one.ids).tolist()}
        log.offer(row for row in range(count, log.count) if row not in held)
        log.next_id = max(log.next_id, int(stored.get("next_id", 0)))
        self.out = set(stored["out"].tolist()) if "out" in stored else set()
        if "clock" not in stored:
            rounds.open_first()
            self._require_a_call()
        if "given" in stored and "logged" not in stored:
            self._log_first_format(stored)
        elif "rounds.0.ids" in stored or (stored and saved.is_finished):
            self._last_saved = None if saved.smaller_budget else self._standing()

    def _stored_progress(self, saved: Saved) -> Progress:
        assert self.checkpoint is not None
        stored, runs = saved.arrays, None
        if "runs.counters.evaluations" in stored:
            runs = self.checkpoint.restore(stored, {"runs": self.rounds.start()})["runs"]
            if saved.smaller_budget is not None:
                record = self.rounds.plan.resumed(runs.record, saved.smaller_budget)
                runs = Midway(runs.algorithm, reopened(runs.counters), record)

        def fields(kind: Any, prefix: str) -> Any:
            return kind(*(stored.get(f"{prefix}.{name}") for name in kind._fields))

        rounds: list[Round] = []
        while f"{(name := f'rounds.{len(rounds)}')}.ids" in stored:
            position = _position(stored[f"{name}.position"])
            request = fields(JacobianRequest if position.is_jacobians else Request, f"{name}.request")
            charge = fields(Counters, f"{name}.charge")
            charge = charge._replace(stopped=charge.stopped & (saved.smaller_budget is None))
            rounds.append(fields(Round, name)._replace(position=position, request=request, charge=charge))
        return Progress(runs, _position(stored["clock"]), tuple(rounds))

    def _log_first_format(self, stored: Arrays) -> None:
        """Format 1 had no log. It kept the answers of its open round by their places."""
        runs = self.rounds.progress.runs
        self.log.unlogged = int(np.sum(runs.counters.evaluations)) if runs else 0
        if stored["given"].any() and (self.rounds.progress.open or self.rounds.open_next()):
            one, assumed = self.rounds.progress.open[0], self.log.tables(np.arange(0))
            rows = np.flatnonzero(stored["given"] & (one.ids >= 0))
            parts = np.split(stored["table"][rows], np.cumsum(assumed.sizes)[:2], axis=1)
            self.log.add(one.ids[rows], one.points[rows], Tables.of(parts, assumed.names), np.nan)

    def _require_a_call(self) -> None:
        excess = np.concatenate([[np.inf], *(one.excess for one in self.rounds.progress.open)])
        if self._cheap and not self.log.earlier and excess.min() > 0:
            raise InputError(
                f"no point of the first population meets the cheap constraints of {self.problem.name}, even "
                f"after repair (the least violation is {excess.min():.3g}); give one that does as initial"
            )


def _position(stored: np.ndarray) -> Position:
    iteration, move, is_jacobians = stored.tolist()
    return Position(iteration, move, bool(is_jacobians))


def _as_bytes(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(errors="replace"), np.uint8)
