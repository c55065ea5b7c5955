"""What all runs of a call share, checked: the problem, the algorithm, the sizes and the budget."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algorithms.base import Algorithm
from ..algorithms.settings import is_traced, setting_fields
from ..dominance import RELATIONS
from ..dominance.relation import Relation
from ..errors import InputError, unknown_name, whole_number
from ..problem.derivatives import DIFFERENCES, Differences, derivative_of
from ..problem.evaluation import Sizes
from ..problem.kinds import Kinds, search_box
from ..problem.problem import Problem
from ..problem.space import Space
from ..problem.tracing import TracedFunction
from . import arguments
from .kernel import Inputs, Program
from .own_code import own_code_of
from .run import Run

DEFAULT_EVALUATIONS = 30_000
MAX_EVALUATIONS = 2_000_000_000  # counts are 32-bit on the device
MAX_POPULATION = 20_000


@dataclass(frozen=True, eq=False)
class Setup:
    """`make_setup` builds it."""

    problem: Space
    function: TracedFunction | None  # None where the host evaluates
    algorithm: Algorithm
    relations: tuple[Relation, ...]  # none for an algorithm that uses none
    population: int
    archive: int
    evaluations: int | None
    iterations: int | None
    constraints: str
    dtype: str
    initial: np.ndarray | None

    @property
    def numbers(self) -> dict[str, Any]:
        """The float settings, which are traced."""
        fields = setting_fields(self.algorithm)
        return {name: getattr(self.algorithm, name) for name, field in fields.items() if is_traced(field)}

    @functools.cached_property
    def run(self) -> Run:
        assert self.function is not None
        return Run(self.program(self.function.sizes), self.function)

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
            kinds=Kinds.of(self.problem),
        )
        if self.derivatives(program) == DIFFERENCES:
            program = dataclasses.replace(program, differences=Differences.of(self.problem, self.dtype))
        own_code = own_code_of(program, tuple(self.numbers), self.problem.lower.size, self.dtype)
        return dataclasses.replace(program, own_code=own_code)

    def derivatives(self, program: Program) -> str | None:
        """How the constraints' Jacobians are taken; None if the algorithm takes none."""
        if not program.takes_jacobians:
            return None
        return derivative_of(self.function, "gh").mode if self.function else DIFFERENCES

    def inputs(self, program: Program) -> Inputs:
        """The traced numbers. `relation` lists all of `relations`; `seed` and `first` are left open."""
        problem, (lower, upper) = self.problem, search_box(self.problem)
        return Inputs(
            relation=np.array([program.relations.index(one) for one in self.relations] or [0], np.int32),
            seed=None,
            first=None,
            numbers={name: np.array(value, self.dtype) for name, value in self.numbers.items()},
            data=problem.data if self.function and isinstance(problem, Problem) else None,
            lower=lower.astype(self.dtype),
            upper=upper.astype(self.dtype),
            is_integer=problem.is_integer,
            signs=problem.signs(program.sizes.objectives).astype(self.dtype),
            tolerance=np.array(problem.tolerance, self.dtype),
            budget=np.array(self.evaluations or MAX_EVALUATIONS, np.int32),
            # An algorithm that stops asking for points must still end.
            iterations=np.array(self.evaluations or self.iterations, np.int32),
        )

    def first_population(self, uniform: Any) -> Any:
        """The warm start, then points of the search box for `uniform`, (.., population, variables)."""
        numpy, (lower, upper) = uniform.__array_namespace__(), search_box(self.problem)
        # The maximum keeps a compiler from fusing the product and the sum, which NumPy rounds apart.
        points = numpy.minimum(lower + numpy.maximum(uniform * (upper - lower), 0), upper)
        if self.initial is not None:
            given = np.pad(
                Kinds.of(self.problem).encode(self.initial),
                ((0, self.population - len(self.initial)), (0, 0)),
            )
            points = numpy.where(np.arange(self.population)[:, None] < len(self.initial), given, points)
        return points.astype(self.dtype)


def make_setup(
    problem: Any,
    algorithm: Any,
    other_keywords: Sequence[str],
    is_hosted: bool = False,
    /,
    *,
    population: int = 50,
    evaluations: int | None = None,
    iterations: int | None = None,
    archive: int | None = None,
    relations: Any = None,
    constraints: str = "keep",
    dtype: Any = "float64",
    initial: Any = None,
    **settings: Any,
) -> Setup:
    """Check these arguments of `minimize`, which documents them. The caller also takes `other_keywords`."""
    problem = arguments.checked_problem(problem)
    keywords = (*make_setup.__kwdefaults__, *other_keywords)  # type: ignore[misc]
    algorithm = arguments.checked_algorithm(algorithm, settings, keywords)
    population = whole_number("population", population, 1, MAX_POPULATION)
    if population < algorithm.minimum_population:
        least = algorithm.minimum_population
        raise InputError(f"{algorithm.name} needs a population of at least {least}, got {population}")
    if constraints not in ("keep", "ignore"):
        raise unknown_name("value of constraints", constraints, ("keep", "ignore"))
    evaluations, iterations = _checked_budget(evaluations, iterations, population, algorithm.moves)
    dtype = arguments.checked_dtype(dtype, problem)
    return Setup(
        problem=problem,
        algorithm=algorithm,
        relations=arguments.checked_relations(relations, algorithm),
        population=population,
        archive=population if archive is None else whole_number("archive", archive, 1, MAX_POPULATION),
        evaluations=evaluations,
        iterations=iterations,
        constraints=constraints,
        dtype=dtype,
        initial=arguments.checked_initial(initial, problem, population),
        function=problem.traced(dtype) if isinstance(problem, Problem) and not is_hosted else None,
    )


def _checked_budget(evaluations: Any, iterations: Any, population: int, moves: int) -> tuple[Any, Any]:
    if iterations is not None:
        if evaluations is not None:
            raise InputError("give evaluations or iterations, not both")
        # A move may cost a Jacobian as well as a trial.
        return None, whole_number("iterations", iterations, 0, MAX_EVALUATIONS // (2 * population * moves))
    given = DEFAULT_EVALUATIONS if evaluations is None else evaluations
    evaluations = whole_number("evaluations", given, 1, MAX_EVALUATIONS)
    if evaluations < population:
        raise InputError(f"evaluations is {evaluations:,}, below one population of {population:,}")
    return evaluations, None
