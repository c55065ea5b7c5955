"""A checked request: all that decides the numbers of a call, before anything runs."""

import dataclasses
import functools
import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..algorithms.settings import setting_fields
from ..arrays.jax_settings import local_devices
from ..errors import InputError
from ..problem.evaluation import Sizes
from ..problem.fingerprint import fingerprint_of
from . import arguments
from .kernel import Program
from .own_code import own_parts
from .setup import MAX_EVALUATIONS, Setup, make_setup

MAX_RUNS = 10_000_000
_KEYWORDS = ("seeds", "grid", "checkpoint", "checkpoint_every", "progress")
LIMITS = {"seconds": math.inf, "stall": 1}  # each lies above 0 and below this


@dataclass(frozen=True, eq=False)
class Plan(Setup):
    """The arguments of `minimize`, checked. `make_plan` builds it."""

    grid: dict[str, tuple[float, ...]]
    seeds: tuple[int, ...]
    seconds: float | None = None
    stall: float | None = None

    def program(self, sizes: Sizes) -> Program:
        return dataclasses.replace(super().program(sizes), is_watched=bool(self.seconds or self.stall))

    @functools.cached_property
    def grid_points(self) -> list[dict[str, float]]:
        return points_of(self.grid)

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

    def own_code_digest(self) -> str | None:
        """Of a user's algorithm and relations. With a black box's sizes unknown, there is no trace."""
        if self.function:
            return code.digest if (code := self.run.program.own_code) else None
        parts = own_parts(self.algorithm, self.relations)
        return fingerprint_of(*parts).digest if parts else None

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
            **{name: limit for name in LIMITS if (limit := getattr(self, name))},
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
    is_hosted: bool = False,
    device: Any = None,
    /,
    *,
    seeds: Any = 10,
    grid: Any = None,
    dtype: Any = None,
    **keywords: Any,
) -> Plan:
    """Check the arguments of `minimize`, which documents them. Nothing is compiled or evaluated."""
    if dtype is None:  # a TPU only emulates float64
        dtype = "float32" if (device or local_devices()[0]).platform == "tpu" else "float64"
    problem, algorithm = arguments.checked_problem(problem), arguments.algorithm_named(algorithm)
    # A user's algorithm keeps a setting of one of these names, as it may be older than they are.
    newer = [name for name in (*LIMITS, "callback", "earlier") if name not in setting_fields(algorithm)]
    limits: Any = {name: _checked_limit(name, keywords.pop(name, None)) for name in LIMITS if name in newer}
    if limits.get("seconds") and keywords.get("evaluations") is None and keywords.get("iterations") is None:
        keywords["evaluations"] = MAX_EVALUATIONS
    setup = make_setup(problem, algorithm, (*_KEYWORDS, *newer), is_hosted, dtype=dtype, **keywords)
    plan = Plan(
        **vars(setup),
        grid=arguments.checked_grid(grid, setup.algorithm, keywords),
        seeds=arguments.checked_seeds(seeds),
        **limits,
    )
    runs = max(len(plan.relations), 1) * len(plan.seeds) * math.prod(map(len, plan.grid.values()))
    if runs > MAX_RUNS:
        raise InputError(f"relations, grid and seeds make {runs:,} runs; one call takes up to {MAX_RUNS:,}")
    if plan.function:  # a black box shows its sizes, and so its mistakes, at its first evaluation
        _ = plan.run
    return plan


def _checked_limit(name: str, given: Any) -> float | None:
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not 0 < float(given) < LIMITS[name]:
        wanted = "a share between 0 and 1, such as 1e-3" if name == "stall" else "a finite number above 0"
        raise InputError(f"{name} must be {wanted}, got {given!r:.60}")
    return float(given)


def points_of(grid: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def variant_name(base: str, point: dict[str, Any]) -> str:
    """Such as "sdr", or "epsilon[epsilon=0.01]" at a point of a grid."""
    return f"{base}[{','.join(f'{name}={value}' for name, value in point.items())}]" if point else base


def _label(value: Any) -> str:
    return getattr(value, "__qualname__", None) or repr(value)
