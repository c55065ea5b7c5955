"""Points whose values are known before a search begins."""

from typing import Any

import jax
import moocore
import numpy as np

from ..arrays.jax_settings import computing
from ..core.arguments import checked_points
from ..core.plan import Plan
from ..errors import InputError
from ..problem.black_box.values import Tables, as_tables, succeeded, violation_of
from ..problem.evaluation import Evaluation
from ..problem.kinds import Kinds, as_stated
from ..problem.population import Population
from ..problem.space import Space
from ..results.result import Result
from ..selection import select_best
from .cheap import Cheap
from .logbook import keys_of

SAME_FORM = "earlier must have the form that the function returns"
_LARGEST_POOL = 2_000  # beyond the population; choosing compares all pairs


class Earlier:
    """The `earlier` of `minimize`, checked. It holds no points if that is None."""

    def __init__(self, given: Any, plan: Plan) -> None:
        self._plan, problem = plan, plan.problem
        self.x, self.table = np.empty((0, problem.lower.size)), np.empty((0, 0))
        self.tables: Tables | None = None
        if given is not None:
            self.x, self.tables = _read(given, problem)
            self.table = np.where(succeeded(self.tables)[:, None], np.hstack(self.tables), np.nan)
            if np.isnan(self.table).all():
                raise InputError("earlier holds no point with finite values")
            problem.returned_names = self.tables.names
            try:
                problem.signs(self.tables.sizes.objectives)
            except InputError as error:
                raise InputError(f"{error} ({SAME_FORM})") from None
        # A logarithm, or float32, does not give a point back to the last bit.
        held = as_stated(Kinds.of(problem).encode(self.x).astype(plan.dtype), problem)
        self._keys = exact = set(keys_of(self.x))
        self._originals = {key: x for key, x in zip(keys_of(held), self.x, strict=True) if key not in exact}

    def require_order(self, tables: Tables, source: str) -> None:
        """Keys are matched by name, but `maximize=[1]` and `front.f` count in the function's own order."""
        given, own = self.tables.names.f if self.tables else (), tables.names.f
        if given != own and set(given) == set(own):
            raise InputError(f"{source} its objectives in the order {list(own)}, not {list(given)}")

    def holds(self, points: np.ndarray) -> np.ndarray:
        return np.array([key in self._keys for key in keys_of(points)], bool)

    def restored(self, points: np.ndarray) -> np.ndarray:
        """(.., variables), with each earlier point as it was given and not as the search holds it."""
        if not self._originals:
            return points
        rows = points.reshape(-1, points.shape[-1])
        pairs = zip(keys_of(rows), rows, strict=True)
        return np.array([self._originals.get(key, row) for key, row in pairs]).reshape(points.shape)

    def initial(self, cheap: Cheap | None) -> np.ndarray | None:
        """The plan's warm start, then the best earlier points: by violation, rank and crowding distance."""
        plan, problem = self._plan, self._plan.problem
        own = self.x[:0] if plan.initial is None else plan.initial
        if self.tables is None or not (room := plan.population - len(own)):
            return plan.initial
        objectives, inequalities, _ = self.tables.sizes
        usable = succeeded(self.tables) & (cheap.violation(self.x) == 0 if cheap else True)
        rows = np.flatnonzero(usable)[np.sort(np.unique(self.x[usable], axis=0, return_index=True)[1])]
        if len(rows) > room:
            f = self.tables.f[rows] * problem.signs(objectives)
            violation = violation_of(self.table[rows, objectives:], inequalities, problem.tolerance)
            rows = rows[_best(f, violation * (plan.constraints == "keep"), room)]
        return np.vstack([own, self.x[rows]]) if len(rows) else plan.initial


def _best(f: np.ndarray, violation: np.ndarray, count: int) -> np.ndarray:
    ranks = np.zeros(len(f))
    if len(f) > count + _LARGEST_POOL and (feasible := violation == 0).any():
        ranks[feasible] = moocore.pareto_rank(f[feasible]) if f.shape[1] > 1 else f[feasible, 0]
    rows = np.lexsort((ranks, violation))[: count + _LARGEST_POOL]
    with computing(True):
        pool: Any = rows[:, None].astype(float), f[rows], violation[rows]
        return np.asarray(jax.jit(select_best, static_argnums=1)(Population(*pool), count).x)[:, 0].astype(
            int
        )


def _read(given: Any, problem: Space) -> tuple[np.ndarray, Tables]:
    if isinstance(given, Result):
        if (log := given.log) is None:
            raise InputError("earlier is a result with no log of evaluations; give (points, values) instead")
        if _meaning(given.info["problem"]) != _meaning(problem.describe()):
            raise InputError(f"earlier is a result with other variables or options than {problem.name} has")
        theirs, ours = (one.declared.nameless_options if one.declared else [] for one in (given, problem))
        if list(map(id, theirs)) != list(map(id, ours)):
            raise InputError("earlier may mean other options, as some have no name; give (points, values)")
        parts = np.split(np.array(log.values), np.cumsum(log.sizes)[:2], axis=1)
        return checked_points("earlier", log.x, problem), Tables.of(parts, log.names)
    if not isinstance(given, tuple | list) or len(given) != 2 or isinstance(given, Evaluation):
        raise InputError(
            "earlier takes a Result, or a pair (points, values) whose values are the objectives or an "
            f"Evaluation, with one row a point; got a {type(given).__name__}"
        )
    x = checked_points("earlier", given[0], problem)
    if not len(x):
        raise InputError("earlier holds no points")
    return x, as_tables(given[1], "earlier has", len(x), problem.given_objective_names)


def _meaning(described: dict[str, Any]) -> Any:
    """What a point's numbers stand for. The bounds may differ."""
    options = {one["name"]: one["options"] for one in described.get("variables", ()) if "options" in one}
    return described["variable_names"], options
