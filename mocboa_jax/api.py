"""The one call from a problem to its result."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .algorithms.base import Algorithm
from .arrays.jax_settings import computing
from .core.plan import LIMITS, make_plan
from .dominance.relation import Relation
from .errors import InputError
from .problem.data import data_like
from .problem.problem import Problem
from .problem.space import Space
from .results.result import Result
from .runtime.fitting import fit
from .runtime.lanes import Lanes
from .runtime.running import CHECKPOINT_SECONDS, run_plan

_RUNNING = ("checkpoint", "checkpoint_every", "progress", "callback", "earlier")  # those of `run_plan`


def minimize(
    problem: Space | str,
    algorithm: str | Algorithm | type[Algorithm] = "mocboa",
    *,
    seeds: int | Sequence[int] = 10,
    population: int = 50,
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
        seeds: a count (seeds 0 to n - 1), or a list of numbers below 2**32.
        population: the number of agents.
        evaluations: the most that one run may use. The default is 30,000, or
            no limit if `seconds` is given.
        iterations: a budget in iterations instead, after the first population.
        seconds: a budget of time for the whole call, compiling included.
        stall: end each run whose front has stopped improving by this share, such as 1e-3.
        callback: gets the result so far, after each iteration of a black box and about twice a
            second for a JAX problem. It stops the call by returning True.
        archive: the most points that a run returns. The default is the population.
        relations: names or `Relation`s, for an algorithm that uses them. The default is all four.
        constraints: "ignore" hides them from the search. The result still tells the true violation.
        dtype: "float64" or "float32". The default is float64, which equality constraints often
            need, except on a TPU.
        initial: points, (n, variables), that join every first population.
        earlier: for a black box, points whose values are known: a `Result`, or `(points, values)`.
            The best of them join every first population, and none is computed again.
        grid: values to try for float settings, such as `{"epsilon": [0.01, 0.1]}`. Each
            combination is a variant.
        checkpoint: a folder to save in, every `checkpoint_every` seconds and on Ctrl-C or SIGTERM.
            The same call goes on from it.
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
    limits = {name: limit for name, limit in zip(LIMITS, (seconds, stall), strict=True) if limit is not None}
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
    return run_plan(make_plan(problem, algorithm, **options), instances, **running)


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
    plan = make_plan(problem, algorithm, False, device, **options)
    if not plan.function:
        raise InputError("compile_for takes a Problem written in JAX; a black box has no one program")
    with computing(plan.dtype == "float64"):
        return fit(Lanes.of(plan), (device,))[1].executable
