"""A checked request: all that decides the numbers of a call, before anything runs."""

import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algorithms.base import Algorithm
from ..algorithms.settings import is_traced, setting_fields
from ..dominance import RELATIONS
from ..dominance.relation import Relation
from ..errors import InputError, unknown_name, whole_number
from ..modelling.space import Sizes, Space
from ..search import arguments
from ..search.own_code import check_own_code, own_constants
from ..search.program import Program

DEFAULT_EVALUATIONS = 30_000
MAX_EVALUATIONS = 2_000_000_000  # counts are 32-bit on the device
MAX_POPULATION = 20_000
MAX_RUNS = 10_000_000


@dataclass(frozen=True, eq=False)
class Plan:
    """The arguments of `minimize`, checked. `make_plan` builds it."""

    problem: Space
    algorithm: Algorithm
    relations: tuple[Relation, ...]  # none for an algorithm that uses none
    grid: dict[str, tuple[float, ...]]
    seeds: tuple[int, ...]
    population: int
    archive: int
    evaluations: int | None
    iterations: int | None
    constraints: str
    dtype: str
    initial: np.ndarray | None

    @functools.cached_property
    def grid_points(self) -> list[dict[str, float]]:
        return [
            dict(zip(self.grid, values, strict=True)) for values in itertools.product(*self.grid.values())
        ]

    @property
    def variant_details(self) -> list[dict[str, Any]]:
        """The name, algorithm, relation and grid point of each variant, in the order of a result's rows."""
        name = self.algorithm.name
        return [
            {
                "name": variant_name(relation or name, point),
                "algorithm": name,
                "relation": relation,
                "grid": point,
            }
            for relation in [relation.name for relation in self.relations] or [""]
            for point in self.grid_points
        ]

    @property
    def numbers(self) -> dict[str, float | None]:
        """The traced settings, before the grid is laid over them."""
        fields = setting_fields(self.algorithm)
        return {name: getattr(self.algorithm, name) for name, field in fields.items() if is_traced(field)}

    def program(self, sizes: Sizes) -> Program:
        """The static part of a run on a problem of these sizes."""
        self.problem.signs(sizes.objectives)  # refuses a name or an index that is no objective
        self.algorithm.check(sizes.objectives)
        # Ours are always compiled in, so that choosing another of them never compiles again.
        relations = (*RELATIONS, *(own for own in self.relations if own not in RELATIONS))
        program = Program(
            algorithm=dataclasses.replace(self.algorithm, **dict.fromkeys(self.numbers, 0.5)),  # type: ignore[arg-type]
            relations=relations if self.relations else RELATIONS[:1],
            sizes=sizes,
            population=self.population,
            archive=self.archive,
            ignore_constraints=self.constraints == "ignore",
            own_constants=own_constants(self.algorithm, self.relations),
        )
        check_own_code(program, tuple(self.numbers), self.problem.lower.size, self.dtype)
        return program

    def describe(self) -> dict[str, Any]:
        """The keywords that repeat this call, as JSON values."""
        settings = {name: getattr(self.algorithm, name) for name in setting_fields(self.algorithm)}
        return {
            "algorithm": self.algorithm.name,
            "relations": [relation.name for relation in self.relations] or None,
            "seeds": list(self.seeds),
            "population": self.population,
            "archive": self.archive,
            "evaluations": self.evaluations,
            "iterations": self.iterations,
            "constraints": self.constraints,
            "dtype": self.dtype,
            "initial": None if self.initial is None else self.initial.tolist(),
            "grid": {name: list(values) for name, values in self.grid.items()},
            **{
                name: value if isinstance(value, int | float | str | None) else _label(value)
                for name, value in settings.items()
                if name not in self.grid
            },
        }


def make_plan(
    problem: Any,
    algorithm: Any = "mocboa",
    *,
    seeds: Any = 10,
    population: int = 50,
    evaluations: int | None = None,
    iterations: int | None = None,
    archive: int | None = None,
    relations: Any = None,
    constraints: str = "keep",
    dtype: Any = "float64",
    initial: Any = None,
    grid: Any = None,
    **settings: Any,
) -> Plan:
    """Check the arguments of `minimize`, which documents them. Nothing is compiled or evaluated."""
    problem = arguments.checked_problem(problem)
    algorithm = arguments.checked_algorithm(algorithm, settings, _KEYWORDS)
    population = whole_number("population", population, 1, MAX_POPULATION)
    if population < algorithm.minimum_population:
        least = algorithm.minimum_population
        raise InputError(f"{algorithm.name} needs a population of at least {least}, got {population}")
    if constraints not in ("keep", "ignore"):
        raise unknown_name("value of constraints", constraints, ("keep", "ignore"))
    evaluations, iterations = _checked_budget(evaluations, iterations, population, algorithm.moves)
    plan = Plan(
        problem=problem,
        algorithm=algorithm,
        relations=arguments.checked_relations(relations, algorithm),
        grid=arguments.checked_grid(grid, algorithm, settings),
        seeds=arguments.checked_seeds(seeds),
        population=population,
        archive=population if archive is None else whole_number("archive", archive, 1, MAX_POPULATION),
        evaluations=evaluations,
        iterations=iterations,
        constraints=constraints,
        dtype=arguments.checked_dtype(dtype, problem),
        initial=arguments.checked_initial(initial, problem, population),
    )
    runs = max(len(plan.relations), 1) * len(plan.seeds) * math.prod(map(len, plan.grid.values()))
    if runs > MAX_RUNS:
        raise InputError(f"relations, grid and seeds make {runs:,} runs; one call takes up to {MAX_RUNS:,}")
    if sizes := getattr(problem, "sizes", None):  # a black box shows them at its first evaluation
        plan.program(sizes)
    return plan


def variant_name(base: str, point: dict[str, Any]) -> str:
    """Such as "sdr", or "epsilon[epsilon=0.01]" at a point of a grid."""
    return f"{base}[{','.join(f'{name}={value!r}' for name, value in point.items())}]" if point else base


_KEYWORDS = (*make_plan.__kwdefaults__, "checkpoint", "checkpoint_every", "progress")  # type: ignore[misc]


def _label(value: Any) -> str:
    return getattr(value, "__qualname__", None) or repr(value)


def _checked_budget(evaluations: Any, iterations: Any, population: int, moves: int) -> tuple[Any, Any]:
    if iterations is not None:
        if evaluations is not None:
            raise InputError("give evaluations or iterations, not both")
        # A move may cost a Jacobian as well as a trial.
        return None, whole_number("iterations", iterations, 0, MAX_EVALUATIONS // (2 * population * moves))
    given = DEFAULT_EVALUATIONS if evaluations is None else evaluations
    evaluations = whole_number("evaluations", given, -MAX_EVALUATIONS, MAX_EVALUATIONS)
    if evaluations < population:
        raise InputError(f"evaluations is {evaluations:,}, below one population of {population:,}")
    return evaluations, None
