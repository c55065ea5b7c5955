"""Points whose values are known before a search begins: how they start it, and how they join its fronts."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

import jax
import moocore
import numpy as np

from ..algorithms.base import SteadyState
from ..arrays.jax_settings import computing
from ..core.plan import Plan
from ..errors import InputError, counted
from ..problem.black_box.values import Tables, joined, named_values, succeeded, violation_of, with_limits
from ..problem.kinds import Kinds, as_stated
from ..problem.population import Population
from ..results.front import non_dominated_rows
from ..results.log import keys_of
from ..selection import select_best
from .cheap import Cheap
from .log import TrialLog
from .sources import Source, UserTable, read_earlier

SAME_FORM = "earlier must have the form that the function returns"
_LARGEST_POOL = 2_000  # beyond the population; choosing compares all pairs


class Earlier:
    """The `earlier` of a call. Its attributes hold once `read_values` has read the values."""

    def __init__(self, given: Any, plan: Plan, cheap: Cheap | None, folder: Path | None) -> None:
        self._plan, self._problem, self._cheap = plan, plan.problem, cheap
        self._sources = [] if given is None else read_earlier(given, plan, folder)
        self.x = self._probed = self._to_recompute = np.empty((0, plan.problem.lower.size))
        self.tables: Tables | None = None  # as the function returned them
        self.usable = np.zeros(0, bool)  # the points that have values and that a search may return
        self.training_rows = np.zeros(0, int)  # the rows that a model learns from
        self._originals: dict[bytes, np.ndarray] = {}
        self._keys: set[bytes] = set()

    @property
    def needs_form(self) -> bool:
        """Whether there are only tables, whose columns take an answer of the function to tell apart."""
        kinds = {type(one) for one in self._sources if isinstance(one, UserTable) or not one.doubt}
        return kinds == {UserTable}

    def read_values(self, form: Tables | None) -> None:
        """Read the values. `form` is an answer of the function, if there is one."""
        problem = self._problem
        trusted = [one.tables for one in self._sources if isinstance(one, Source) and not one.doubt]
        like = next((one for one in (form, *trusted) if one is not None), None)
        sources = [
            Source(one.x, one.tables(*((like.sizes, like.names) if like is not None else one.guessed_form())))
            if isinstance(one, UserTable)
            else one
            for one in self._sources
        ]
        sources = [part for one in sources for part in self._by_outputs(one)]
        for one in (one for one in sources if one.doubt):
            warnings.warn(
                f"{counted(len(one.x), 'earlier point')} {one.doubt}; their values are set aside, and the "
                "best of the points are computed again",
                stacklevel=6,
            )
            signs = problem.signs(one.tables.sizes.objectives) if _has_objectives(problem, one.tables) else 1
            rows = self._best(one.x, one.tables, signs, self._plan.population)
            self._to_recompute = np.vstack([self._to_recompute, one.x[rows]])
        if not (sources := [one for one in sources if not one.doubt]):
            return
        self.x = np.vstack([one.x for one in sources])
        self.tables = tables = joined([self._in_given_order(one.tables) for one in sources], "earlier has")
        if not succeeded(tables).any():
            raise InputError("earlier holds no point with finite values")
        problem.returned_names = tables.names
        try:
            self._signs = problem.signs(tables.sizes.objectives)
        except InputError as error:
            raise InputError(f"{error} ({SAME_FORM})") from None
        self._limited = with_limits(tables, problem, "earlier has")
        self.usable = self._is_usable(self.x, self._limited)
        if not self._is_inside(self.x).any():
            warnings.warn(f"no earlier point lies within the bounds of {problem.name}", stacklevel=6)
        with np.errstate(all="ignore"):  # a log scale has no place for 0
            has_a_place = np.isfinite(Kinds.of(problem).encode(self.x)).all(1)
        by_success = np.argsort(~succeeded(tables), kind="stable")
        distinct = np.sort(by_success[np.unique(self.x[by_success], axis=0, return_index=True)[1]])
        self.training_rows = distinct[has_a_place[distinct]]
        self._keys = set(keys_of(self.x))
        self._note_originals(self.x[self._is_inside(self.x)])

    def table_keys(self) -> set[bytes]:
        return {key for one in self._sources for key in keys_of(one.x)}

    def add_probed(self, x: np.ndarray) -> None:
        """Points that were called to read a table. They join the first populations, which pay for them."""
        self._probed = x
        self._note_originals(x)

    def equals(self, log: TrialLog) -> bool:
        """Whether a stored log begins with these very points and values."""
        if self.tables is None or log.earlier != len(self.x):
            return log.earlier == len(self.x)
        stored = np.hstack(log.tables(np.arange(log.earlier)))
        own = np.where(succeeded(self.tables)[:, None], np.hstack(self.tables), np.nan)
        return np.array_equal(log.x[: log.earlier], self.x) and np.array_equal(stored, own, equal_nan=True)

    def require_order(self, tables: Tables, source: str) -> None:
        """Keys are matched by name, but `maximize=[1]` and `front.f` count in the function's own order."""
        given, own = self.tables.names.f if self.tables else (), tables.names.f
        if given != own and set(given) == set(own):
            raise InputError(f"{source} its objectives in the order {list(own)}, not {list(given)}")

    def holds(self, points: np.ndarray, or_probed: bool = False) -> np.ndarray:
        keys = self._keys | set(keys_of(self._probed)) if or_probed and len(self._probed) else self._keys
        return (
            np.array([key in keys for key in keys_of(points)], bool) if keys else np.zeros(len(points), bool)
        )

    def restored(self, points: np.ndarray) -> np.ndarray:
        """(.., variables), with each earlier point as it was given and not as the search holds it."""
        if not self._originals:
            return points
        rows = points.reshape(-1, points.shape[-1])
        pairs = zip(keys_of(rows), rows, strict=True)
        return np.array([self._originals.get(key, row) for key, row in pairs]).reshape(points.shape)

    def planned(self) -> Plan:
        """The plan with the best earlier points after its warm start. A model is told all of them."""
        plan, own = self._plan, self.x[:0] if self._plan.initial is None else self._plan.initial
        initial = np.vstack([own, self._probed[[key not in keys_of(own) for key in keys_of(self._probed)]]])
        if isinstance(plan.algorithm, SteadyState):
            room = plan.algorithm.most_points - len(self.training_rows)
            evaluations = (
                min(plan.evaluations, max(room, 1))
                if plan.evaluations and "seconds" in plan.limits
                else plan.evaluations
            )
            plan = dataclasses.replace(plan, earlier=len(self.training_rows), evaluations=evaluations)
            plan.capacity()  # refuses too many
        elif self.tables is not None and (room := plan.population - len(initial)) > 0:
            initial = np.vstack([initial, self.x[self._best(self.x, self._limited, self._signs, room)]])
        initial = np.vstack([initial, self._to_recompute])[: plan.population]
        return dataclasses.replace(plan, initial=initial if len(initial) else None)

    def joined_to(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """A result's arrays, with the earlier points in every front in which nothing dominates them."""
        if not self.usable.any():
            return arrays
        arrays, signs = {name: np.array(array) for name, array in arrays.items()}, self._signs
        x, f, violation = (
            self.x[self.usable],
            self._limited.f[self.usable],
            self._violation(self._limited)[self.usable],
        )
        is_nearer = violation.min() < arrays["least_violation"]
        arrays["least_violation"][is_nearer], arrays["least_violated_x"][is_nearer] = (
            violation.min(),
            x[violation.argmin()],
        )
        feasible = f[violation == 0][non_dominated_rows(f[violation == 0] * signs)]
        rows = np.flatnonzero((violation == 0) | (self._plan.constraints == "ignore"))
        rows = rows[non_dominated_rows(f[rows] * signs)]
        known, size = {"x": x[rows], "f": f[rows], "violation": violation[rows]}, self._plan.archive
        keys = set(keys_of(known["x"]))
        for run in np.ndindex(arrays["evaluations"].shape):
            own = ~np.isnan(arrays["violation"][run])
            # Its copy of an earlier point gives way, as float32 may have rounded the objectives.
            own[own] = [key not in keys for key in keys_of(arrays["x"][run][own])]
            both = {name: np.concatenate([arrays[name][run][own], known[name]]) for name in known}
            kept = _thinned(both["f"] * signs, size)
            for name, values in both.items():
                arrays[name][run], arrays[name][run][: len(kept)] = np.nan, values[kept]
            for tenth in arrays["history_f"][run]:
                points = np.vstack([tenth[~np.isnan(tenth[:, 0])], feasible])
                kept = _thinned(points * signs, size)
                tenth[:], tenth[: len(kept)] = np.nan, points[kept]
        return arrays

    def _in_given_order(self, tables: Tables) -> Tables:
        """Objectives under `objective_names` may have come with keys, in any order, or with none."""
        given, own = self._problem.given_objective_names, tables.names.f
        if given and not own and len(given) == tables.sizes.objectives:
            return Tables.of(tables, tables.names._replace(f=given), tables.row_outputs)
        return (
            tables.like(tables.sizes, tables.names._replace(f=given), "earlier has")
            if given and own
            else tables
        )

    def _by_outputs(self, source: Source) -> list[Source]:
        """The points that have every output with a limit, and then those that cannot be judged."""
        needed, tables = set(self._problem.limits), source.tables
        if source.doubt or not needed:
            return [source]
        lacking = [needed - named_values(tables, row, self._problem).keys() for row in range(len(source.x))]
        is_lacking = succeeded(tables) & np.array(list(map(bool, lacking)))
        if not is_lacking.any():
            return [source]
        doubt = f"have no value of {min(lacking[is_lacking.argmax()])!r}, which has a limit"
        parts = (np.flatnonzero(~is_lacking), ""), (np.flatnonzero(is_lacking), doubt)
        return [
            Source(source.x[rows], tables.take(rows), why)
            for rows, why in parts
            if succeeded(tables.take(rows)).any()
        ]

    def _note_originals(self, x: np.ndarray) -> None:
        """A logarithm, or float32, does not give a point back to the last bit."""
        held = as_stated(Kinds.of(self._problem).encode(x).astype(self._plan.dtype), self._problem)
        self._originals |= {
            key: one for key, one in zip(keys_of(held), x, strict=True) if key not in self._keys
        }

    def _is_inside(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(((x >= self._problem.lower) & (x <= self._problem.upper)).all(1))

    def _is_usable(self, x: np.ndarray, tables: Tables) -> np.ndarray:
        return (
            succeeded(tables) & self._is_inside(x) & (self._cheap.violation(x) == 0 if self._cheap else True)
        )

    def _violation(self, tables: Tables) -> np.ndarray:
        return violation_of(np.hstack(tables[1:]), tables.sizes.inequalities, self._problem.tolerance)

    def _best(self, x: np.ndarray, tables: Tables, signs: Any, count: int) -> np.ndarray:
        """Up to `count` rows of distinct, usable points: the best by violation, rank and crowding."""
        usable = self._is_usable(x, tables)
        rows = np.flatnonzero(usable)[np.sort(np.unique(x[usable], axis=0, return_index=True)[1])]
        if len(rows) <= count:
            return rows
        f, violation = (
            tables.f[rows] * signs,
            self._violation(tables)[rows] * (self._plan.constraints == "keep"),
        )
        ranks = np.zeros(len(f))
        if len(f) > count + _LARGEST_POOL and (feasible := violation == 0).any():
            ranks[feasible] = moocore.pareto_rank(f[feasible]) if f.shape[1] > 1 else f[feasible, 0]
        pool = np.lexsort((ranks, violation))[: count + _LARGEST_POOL]
        with computing(True):
            points: Any = pool[:, None].astype(float), f[pool], violation[pool]
            return rows[
                np.asarray(jax.jit(select_best, static_argnums=1)(Population(*points), count).x)[:, 0].astype(
                    int
                )
            ]


def _has_objectives(problem: Any, tables: Tables) -> bool:
    """Whether the problem's `maximize` can be read against these values, which another function gave."""
    try:
        before, problem.returned_names = problem.returned_names, tables.names
        problem.signs(tables.sizes.objectives)
    except InputError:
        problem.returned_names = before
        return False
    return True


def _thinned(f: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` non-dominated rows of minimised `f`, in order. The most crowded are left out."""
    rows = non_dominated_rows(f)
    while (excess := len(rows) - count) > 0:
        crowding = np.zeros(len(rows))
        for values in f[rows].T:
            order = values.argsort(kind="stable")
            gaps = (values[order[2:]] - values[order[:-2]]) / (np.ptp(values) or 1)
            crowding[order] += np.concatenate([[np.inf], gaps, [np.inf]])
        rows = np.delete(rows, crowding.argsort(kind="stable")[: max(excess // 8, 1)])
    return rows
