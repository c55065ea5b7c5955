"""`minimize` and its relatives: check the arguments, and hand the plan to one of the two drivers."""

import contextlib
import dataclasses
import numbers
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .algorithms.base import Algorithm
from .arrays.jax_settings import computing, default_dtype
from .blackbox.evaluation import run_black_box
from .core.plan import Plan, make_plan
from .dominance.relation import Relation
from .errors import InputError
from .problem.black_box.problem import BlackBoxProblem
from .problem.data import data_like
from .problem.problem import Problem
from .problem.space import Space
from .results.result import Result
from .results.wide_box import warn_of_wide_box
from .runtime.chunks import compile_chunks
from .runtime.driver import run_compiled
from .runtime.hosts import Hosts
from .runtime.signals import exiting_on_sigterm

CHECKPOINT_SECONDS = 5.0
_RUNNING = ("checkpoint", "checkpoint_every", "progress", "callback", "earlier")  # those of `run_plan`


def minimize(
    problem: Space | str,
    algorithm: str | Algorithm | type[Algorithm] = "mocboa",
    *,
    seeds: int | Sequence[int] | None = None,
    population: int | None = None,
    evaluations: int | None = None,
    iterations: int | None = None,
    seconds: float | None = None,
    stall: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    archive: int | None = None,
    relations: Sequence[str | Relation] | None = None,
    constraints: str = "keep",
    dtype: DTypeLike | None = None,
    initial: ArrayLike | None = None,
    earlier: Any = None,
    grid: Mapping[str, Sequence[float]] | None = None,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    progress: bool | None = None,
    **settings: Any,
) -> Result:
    """Optimize `problem` once for every seed, relation and point of the grid, as one compiled batch.

    Args:
        problem: a `Problem`, a `BlackBoxProblem`, or a benchmark's name.
        algorithm: a name from `mocboa list`, or your own `Algorithm`.
        seeds: a count (seeds 0 to n - 1) of up to a million, or a list of numbers below 2**32. The default
            is 10, and 1 for `mocboa-surrogate`.
        population: the number of agents. The default is 50. For `mocboa-surrogate` it is the size of the
            first sample, which by default follows the number of variables.
        evaluations: the most that one run may use, up to 2 billion. The default is 30,000 (200 for
            `mocboa-surrogate`), or no limit if `seconds` is given.
        iterations: a budget in iterations instead, after the first population.
        seconds: a budget of time for the whole call, compiling included. Runs that do not fit one batch get
            equal shares of it. A checkpoint remembers the time spent, and a resumed call gets the rest.
        stall: end each run whose front has stopped improving by this share, such as 1e-3. The measure is
            the hypervolume, or a single objective's value, or the least violation while nothing is feasible.
        callback: gets the result so far, after each iteration of a black box and about twice a
            second for a JAX problem. It runs in the caller's thread, and stops the call by returning True.
        archive: the most points that a run returns. The default is the population.
        relations: names or `Relation`s. By default `mocboa` and `mocboa-plus` run all four, and an algorithm
            that sorts, such as `nsga2`, runs once by Pareto dominance.
        constraints: "ignore" hides them from the search. The result still tells the true violation.
        dtype: "float64" or "float32". The default is float64, which equality constraints often
            need, except on a TPU.
        initial: up to `population` points, (n, variables), that join every first population. They count
            against the budget.
        earlier: for a black box, points whose values are known: a `Result`, a checkpoint's folder, a
            table, a CSV file, a pair `(points, values)`, or a list of these. None is computed again.
        grid: values to try for float settings, such as `{"epsilon": [0.01, 0.1]}`. Each
            combination is a variant.
        checkpoint: a folder to save in, every `checkpoint_every` seconds and on Ctrl-C or SIGTERM.
            The same call goes on from it, also with a larger budget.
        checkpoint_every: the seconds between two saves.
        progress: whether to show a bar. By default a long call does, in a terminal or notebook.
        settings: the algorithm's own, such as `epsilon=0.01`.

    Example:
        >>> result = mj.minimize("zdt1", "nsga2", seeds=2, evaluations=2000)
        >>> result.variants, result.seeds
        (('nsga2',), (0, 1))
        >>> result.front(seed=0).f.shape[1]  # one column for each objective
        2
    """
    limits = {
        name: limit for name, limit in {"seconds": seconds, "stall": stall}.items() if limit is not None
    }
    plan = make_plan(
        problem,
        algorithm,
        seeds=seeds,
        population=population,
        evaluations=evaluations,
        iterations=iterations,
        archive=archive,
        relations=relations,
        constraints=constraints,
        dtype=dtype,
        initial=initial,
        grid=grid,
        **limits | settings,
    )
    return run_plan(
        plan,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
        progress=progress,
        callback=callback,
        earlier=earlier,
    )[0]


def minimize_each(
    problem: Problem, data: Iterable[Any], algorithm: Any = "mocboa", **options: Any
) -> list[Result]:
    """`minimize` for each entry of `data` in place of `problem.data`, as one compiled batch.

    Args:
        problem: a `Problem` that was given one example of its `data`.
        data: a list with an entry for each instance, all of the same shapes as the example.
        algorithm, options: as for `minimize`. A `callback` gets the list of results.

    Example:
        >>> problem = mj.Problem(lambda x, target: (x[0] - target) ** 2, [0], [5], data=1.0)
        >>> results = mj.minimize_each(problem, [2.0, 3.0], "nsga2", seeds=1, evaluations=2000)
        >>> [round(result.front().x.item(), 1) for result in results]
        [2.0, 3.0]
    """
    if not isinstance(problem, Problem) or problem.data is None:
        raise InputError("minimize_each takes a Problem(function, lower, upper, data=one_example)")
    if isinstance(data, Mapping | str) or not np.iterable(data) or not (entries := list(data)):
        raise InputError("data must be a list with one entry an instance, each like the problem's own data")
    running = {name: options.pop(name) for name in _RUNNING if name in options}
    instances = [data_like(problem.data, entry, f"data[{number}]") for number, entry in enumerate(entries)]
    return run_plan(
        dataclasses.replace(make_plan(problem, algorithm, **options), instances=instances), **running
    )


def compile_for(
    device: Any, problem: Problem | str, algorithm: Any = "mocboa", **keywords: Any
) -> jax.stages.Compiled:
    """The program that `minimize` would run on `device`, for one chunk of the runs. Nothing is run.

    Args:
        device: a JAX device. It need not be present: see `jax.experimental.topologies`.
        problem: a `Problem` or a benchmark's name.
        algorithm: as for `minimize`.
        keywords: those of `minimize`.

    Example:
        >>> compiled = mj.compile_for(jax.devices()[0], "zdt1", "nsga2", seeds=2)
        >>> isinstance(compiled, jax.stages.Compiled)
        True
    """
    if not isinstance(device, jax.Device):
        raise InputError(f"compile_for takes a JAX device first, as jax.devices()[0]; got {device!r:.60}")
    options = {name: value for name, value in keywords.items() if name not in _RUNNING}
    options["dtype"] = default_dtype(device) if options.get("dtype") is None else options["dtype"]
    plan = make_plan(problem, algorithm, **options)
    if not plan.function:
        raise InputError("compile_for takes a Problem written in JAX; a black box has no one program")
    with computing(plan.dtype == "float64"):
        return compile_chunks(plan, (device,))[1].executable


def run_plan(
    plan: Plan,
    *,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    progress: bool | None = None,
    callback: Callable[[Any], Any] | None = None,
    earlier: Any = None,
    alone: bool = False,
) -> list[Result]:
    """One result for each of the plan's instances. The processes of a job share the work, unless `alone`."""
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise InputError(f"checkpoint must be a folder's path, got {checkpoint!r}")
    if not isinstance(checkpoint_every, numbers.Real) or not checkpoint_every >= 0:
        raise InputError(f"checkpoint_every must be a number of seconds, got {checkpoint_every!r}")
    if not (callback is None or callable(callback)):
        raise InputError(f"callback must be a function of the result so far, got {callback!r:.60}")
    problem, folder = plan.problem, None if checkpoint is None else Path(checkpoint)
    if earlier is not None and isinstance(problem, Problem):
        raise InputError("earlier is for black boxes; give a JAX problem its points as initial")
    if plan.dtype == "float32" and problem.benchmark and problem.benchmark.float32_limit:
        warnings.warn(f"float32 cannot solve {problem.name}: {problem.benchmark.float32_limit}", stacklevel=3)
    if not isinstance(problem, Problem | BlackBoxProblem):
        raise InputError("a Space has no function; give it to Optimizer, or use Problem or BlackBoxProblem")
    hosts = Hosts(alone=alone)
    if callback is not None and hosts.size > 1:
        raise InputError("callback needs all runs in one process; in a job of several, use seconds or stall")
    with exiting_on_sigterm() if folder or hosts.size > 1 else contextlib.nullcontext(), hosts:
        if isinstance(problem, Problem):
            assert plan.function is not None
            with plan.function.being_called():
                results = run_compiled(plan, hosts, folder, checkpoint_every, progress, callback)
        elif hosts.size > 1:
            raise InputError("a black box runs on one host; give it workers, or give each host its own seeds")
        else:
            results = [run_black_box(plan, folder, checkpoint_every, progress, callback, earlier)]
    if empty := next((one for one in results if np.isinf(one.least_violation).all()), None):
        cause = f"every evaluation of {problem.name} gave NaN or infinity"
        if problem.noisy and empty.failures.sum() < empty.evaluations.sum():
            cause = empty.why_unmeasured(...)
        warnings.warn(f"{cause}; the fronts are empty", stacklevel=3)
    for result in results:
        warn_of_wide_box(result)
    return results
