"""From a checked plan to its results, for `minimize`, the command and a study's cells."""

import contextlib
import hashlib
import json
import numbers
import os
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ..arrays.jax_settings import computing
from ..blackbox.black_box_loop import run_black_box
from ..core.plan import Plan
from ..core.stopping import Allowance, says_stop
from ..errors import InputError
from ..problem.black_box.problem import BlackBoxProblem
from ..problem.kinds import as_stated
from ..problem.problem import Problem
from ..results.result import Result
from ..results.wide_box import warn_of_wide_box
from .checkpoint import Checkpoint
from .collect import Collector
from .constraint_values import compiling_aside, evaluating, with_constraints
from .driver import Driver
from .hosts import Hosts
from .lanes import Lanes, first_populations
from .progress import progress_bar
from .recognition import Identity
from .signals import exiting_on_sigterm

CHECKPOINT_SECONDS = 5.0


def run_plan(
    plan: Plan,
    instances: Sequence[Any] | None = None,
    *,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    progress: bool | None = None,
    callback: Callable[[Any], Any] | None = None,
    earlier: Any = None,
    alone: bool = False,
) -> list[Result]:
    """One result for each value of the problem's data in `instances`, or for the problem as it is.

    The processes of a job share the work, unless this one is to do it `alone`.
    """
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise InputError(f"checkpoint must be a folder's path, got {checkpoint!r}")
    if not isinstance(checkpoint_every, numbers.Real) or not checkpoint_every >= 0:
        raise InputError(f"checkpoint_every must be a number of seconds, got {checkpoint_every!r}")
    if not (callback is None or callable(callback)):
        raise InputError(f"callback must be a function of the result so far, got {callback!r:.60}")
    problem = plan.problem
    if earlier is not None and isinstance(problem, Problem):
        raise InputError("earlier is for black boxes; give a JAX problem its points as initial")
    if plan.dtype == "float32" and problem.benchmark and problem.benchmark.float32_limit:
        warnings.warn(f"float32 cannot solve {problem.name}: {problem.benchmark.float32_limit}", stacklevel=3)
    if not isinstance(problem, Problem | BlackBoxProblem):
        raise InputError("a Space has no function; give it to Optimizer, or use Problem or BlackBoxProblem")
    team = Hosts(alone=alone)
    if callback is not None and team.size > 1:
        raise InputError("callback needs all runs in one process; in a job of several, use seconds or stall")
    with exiting_on_sigterm() if checkpoint is not None or team.size > 1 else contextlib.nullcontext(), team:
        if isinstance(problem, Problem):
            results = _run_compiled(plan, instances, team, checkpoint, checkpoint_every, progress, callback)
        elif team.size > 1:
            raise InputError("a black box runs on one host; give it workers, or give each host its own seeds")
        else:
            results = [
                run_black_box(plan, problem, checkpoint, checkpoint_every, progress, callback, earlier)
            ]
    if any(np.isinf(result.least_violation).all() for result in results):
        warnings.warn(
            f"every evaluation of {problem.name} gave NaN or infinity; the fronts are empty", stacklevel=3
        )
    for result in results:
        warn_of_wide_box(result)
    return results


def _run_compiled(
    plan: Plan,
    instances: Sequence[Any] | None,
    team: Hosts,
    folder: str | os.PathLike | None,
    save_every: float,
    progress: bool | None,
    callback: Callable[[Any], Any] | None,
) -> list[Result]:
    began, callers_precision = time.monotonic(), jax.enable_x64.value
    lanes, identity = Lanes.of(plan, instances), Identity(plan, instances)
    if team.size > 1:
        call = json.dumps([plan.describe(), identity.fingerprints]).encode()
        if len(set(team.gather(hashlib.sha256(call).digest()))) > 1:
            raise InputError("the processes of this job differ in their problem, settings or version of JAX")
    checkpoint = None if folder is None else Checkpoint(folder, identity)
    allowance = Allowance.of_call(plan.seconds, began, checkpoint.seconds_before if checkpoint else 0)
    collector = Collector(lanes)

    def results(collected: Collector) -> list[Result]:
        assert plan.function and isinstance(plan.problem, Problem)
        seconds = {"compile": compiled - began, "run": time.monotonic() - compiled}
        first = as_stated(first_populations(plan, [0])[0], plan.problem)
        each = zip(
            collected.results(identity.fingerprints, seconds=seconds),
            instances or [plan.problem.data],
            strict=True,
        )
        return [
            with_constraints(one, plan.problem, plan.function.sizes, evaluating(plan.function, data), first)
            for one, data in each
        ]

    def show() -> bool:
        assert callback is not None
        with computing(callers_precision):
            so_far = results(collector.so_far())
            return says_stop(callback(so_far if instances else so_far[0]))

    with computing(plan.dtype == "float64"):
        assert plan.function
        with compiling_aside(plan.function):
            driver = Driver(lanes, team, checkpoint, save_every, allowance)
        compiled = time.monotonic()
        with progress_bar(plan.problem.name, progress) as bar:
            driver.run(collector, bar, None if callback is None else show)
    return results(collector)
