"""From one round to the next: the compiled steps of all runs, and the points that they ask for."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..arrays.jax_settings import computing, local_devices
from ..core.plan import Plan
from ..core.stopping import Allowance, steered
from ..errors import InputError
from ..problem.derivatives import Differences
from ..problem.evaluation import Names, Sizes
from ..problem.kinds import as_stated, search_box
from ..runtime.lanes import Lanes, first_populations
from ..runtime.layout import guess_lane_bytes
from ..runtime.memory import free_memory
from . import steps
from .answers import Answers
from .cheap import Cheap
from .earlier import Earlier
from .rounds import Round
from .steps import Clock, Runs


class Stepper:
    """It keeps no runs: `open` makes a round from them, and `close` makes them from a round's answers."""

    def __init__(
        self, plan: Plan, cheap: Cheap | None, earlier: Earlier, allowance: Allowance | None
    ) -> None:
        self._plan, self._cheap, self._earlier, self._allowance = plan, cheap, earlier, allowance
        self._differences = Differences.of(plan.problem, plan.dtype)
        self._box = search_box(plan.problem)
        self.lanes: Lanes | None = None  # once the sizes are known
        self.compile_seconds = 0.0

    def first_round(self) -> Round:
        """The first populations, which need no program."""
        plan = self._plan
        variants, variables = len(plan.variant_details), plan.problem.lower.size
        _require_memory(4 * 8 * variants * len(plan.seeds) * plan.population * variables)
        first = self._repaired(first_populations(plan, plan.seeds).reshape(-1, variables))
        return self._round(np.tile(first, (variants, 1)), None, Names())

    def checked_lanes(self, sizes: Sizes) -> Lanes:
        plan = self._plan
        lanes = Lanes(plan, plan.program(sizes))
        probes = plan.population * len(lanes.program.differences.columns) if lanes.program.differences else 0
        probe_bytes = 2 * 8 * lanes.relations * probes * (plan.problem.lower.size + sum(sizes))
        _require_memory(len(lanes) * (guess_lane_bytes(lanes) + probe_bytes))
        return lanes

    def start(self, sizes: Sizes) -> tuple[Clock, Runs]:
        """The runs before their first populations have values."""
        self.lanes = lanes = self.checked_lanes(sizes)
        with computing(self._plan.dtype == "float64"):
            self._inputs = jax.device_put(lanes.inputs(np.arange(len(lanes))))
        clock = Clock.first(lanes.program)
        return clock, self._take(steps.start, clock, None)

    def open(self, clock: Clock, runs: Runs) -> Round:
        """The first round from here on that needs a point, or the end."""
        assert self.lanes is not None
        form = self.lanes.program.sizes, self._plan.problem.returned_names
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
            clock, runs = self.close(now)

    def close(self, now: Round) -> tuple[Clock, Runs]:
        assert self.lanes is not None and now.clock is not None
        program, clock = self.lanes.program, now.clock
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

    def _repaired(self, x: np.ndarray) -> np.ndarray:
        """Points of the search box, moved to meet the cheap constraints. Earlier points stay as they are."""
        if self._cheap is None or not len(x):
            return x
        return np.where(self._earlier.holds(self._stated(x))[:, None], x, self._cheap.repaired(x))

    def _stated(self, x: np.ndarray) -> np.ndarray:
        return self._earlier.restored(as_stated(x, self._plan.problem))

    def _round(self, x: np.ndarray, sizes: Sizes | None, names: Names) -> Round:
        now = Round(self._stated(x), Answers(len(x), sizes, names))
        excess = self._cheap.violation(now.points) if self._cheap else np.zeros(len(x))
        now.answers.given[excess > 0] = True
        return now._replace(excess=excess)

    def _take(self, step: Callable[..., Any], clock: Clock, *arrays: Any) -> Any:
        assert self.lanes is not None
        arguments = self._inputs, np.int32(clock.iteration), np.int32(clock.move), *arrays
        with computing(self._plan.dtype == "float64"):
            began = time.perf_counter()
            take = steps.compiled(self.lanes.program, step, *arguments)
            self.compile_seconds += time.perf_counter() - began
            return take(*arguments)


def _require_memory(needed: int) -> None:
    if needed > (free := free_memory(local_devices()[:1])):
        raise InputError(
            f"these runs need about {needed / 1e9:,.1f} GB at once, and {free / 1e9:,.1f} GB is free; "
            "lower seeds or population, or take fewer relations"
        )
