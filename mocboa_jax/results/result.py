"""What `minimize` returns."""

import dataclasses
import functools
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, unknown_name
from ..indicators.scores import relative_hv_of_each, shared_frame
from ..modelling.benchmark import Frame
from ..search.program import HISTORY_POINTS
from . import summary, tables
from .front import Front, Point, non_dominated_rows, pick_compromise
from .integrity import require_whole
from .storage import blocks, read_arrays, write_arrays

FORMAT, FORMAT_VERSION = "mocboa-jax result", 1


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Every run of a call. Each array starts with (variants, seeds); unused rows hold NaN."""

    info: dict[str, Any]  # the problem, the call's settings, versions, device and seconds, as JSON values
    x: np.ndarray  # (.., archive, variables)
    f: np.ndarray  # (.., archive, objectives), in the problem's own signs
    violation: np.ndarray  # (.., archive); the true one, also where constraints were ignored
    least_violation: np.ndarray  # infinite if every evaluation failed
    least_violated_x: np.ndarray  # (.., variables)
    evaluations: np.ndarray  # all that were counted, Jacobians included
    jacobians: np.ndarray
    failures: np.ndarray  # evaluations that raised, or gave NaN or infinity
    history_f: np.ndarray  # (.., 10, archive, objectives): the feasible points at each tenth of the budget
    history_evaluations: np.ndarray  # (.., 10)

    def __post_init__(self) -> None:
        # A fresh result and a loaded one hold the same values, and share none with their caller.
        object.__setattr__(self, "info", json.loads(json.dumps(self.info)))

    @property
    def variant_details(self) -> list[dict[str, Any]]:
        """The name, algorithm, relation and grid point of each variant."""
        return self.info["variants"]

    @functools.cached_property
    def variants(self) -> tuple[str, ...]:
        return tuple(variant["name"] for variant in self.variant_details)

    @functools.cached_property
    def seeds(self) -> tuple[int, ...]:
        return tuple(self.info["settings"]["seeds"])

    @property
    def variable_names(self) -> tuple[str, ...]:
        return tuple(self.info["problem"]["variable_names"])

    @property
    def objective_names(self) -> tuple[str, ...]:
        return tuple(self.info["problem"]["objective_names"])

    @property
    def signs(self) -> np.ndarray:
        """-1 for each maximised objective and +1 for the others, so that `f * signs` is minimised."""
        return np.array(self.info["problem"]["signs"])

    @functools.cached_property
    def feasible(self) -> np.ndarray:
        """Whether each run returned at least one point that satisfies the constraints."""
        return (self.violation == 0).any(-1)

    @property
    def frame_is_fixed(self) -> bool:
        """If not, `hypervolume` only compares this call's runs, and does not say how good they are."""
        problem = self.info["problem"]  # polish stores any result's frame, and says which kind it was
        return problem.get("frame_is_fixed", bool(problem["frame"] and problem["is_benchmark"]))

    @functools.cached_property
    def frame(self) -> Frame | None:
        """The scale of `hypervolume`: a benchmark's fixed one, or one around all runs of this call."""
        if fixed := self.info["problem"]["frame"]:
            return Frame(tuple(fixed["ideal"]), tuple(fixed["nadir"]), fixed["best_known_hv"])
        return shared_frame(self._feasible_objectives())

    @functools.cached_property
    def hypervolume(self) -> np.ndarray:
        """The hypervolume in `frame` of each run's feasible points; 0 where it has none."""
        return self._scores(self._feasible_objectives()).reshape(self.evaluations.shape)

    @functools.cached_property
    def history_hypervolume(self) -> np.ndarray:
        """`hypervolume` at each tenth of the budget, (variants, seeds, 10)."""
        sets = (f * self.signs for (f,) in blocks(self.history_f.reshape(-1, *self.f.shape[2:])))
        return self._scores(sets).reshape(*self.evaluations.shape, HISTORY_POINTS)

    def front(self, variant: str | None = None, seed: int | None = None) -> Front:
        """The points of one run. Either argument may be left out where the call had only one."""
        if seed is None and len(self.seeds) > 1:
            raise InputError("this result has several seeds; give seed=, or take combined_front()")
        if seed is not None and seed not in self.seeds:
            raise unknown_name("seed", seed, map(str, self.seeds))
        run = self._row(variant), 0 if seed is None else self.seeds.index(seed)
        rows = ~np.isnan(self.violation[run])
        why_empty = "" if rows.any() else self._why_empty(run)
        return Front(self.x[run][rows], self.f[run][rows], self.violation[run][rows], why_empty)

    def combined_front(self, variant: str | None = None) -> Front:
        """The feasible, non-dominated points of all seeds together: of one variant, or of all."""
        rows = slice(None) if variant is None else self._row(variant)
        arrays = (array[rows].reshape(-1, *array.shape[3:]) for array in (self.x, self.f, self.violation))
        x, f = np.empty((0, self.x.shape[-1])), np.empty((0, self.f.shape[-1]))
        for more_x, more_f, violation in blocks(*arrays):
            x, f = np.vstack([x, more_x[violation == 0]]), np.vstack([f, more_f[violation == 0]])
            kept = non_dominated_rows(f * self.signs)
            x, f = x[kept], f[kept]
        return Front(x, f, np.zeros(len(f)), "" if len(f) else self._why_empty(rows))

    def compromise(self, variant: str | None = None, weights: ArrayLike | None = None) -> Point:
        """The point of `combined_front` whose largest weighted distance from an objective's best is least.

        Each objective is scaled by its range on that front. A larger weight pulls toward that
        objective's best; by default all are equal.
        """
        return pick_compromise(self.combined_front(variant), self.signs, weights)

    def summary(self) -> str:
        """A table of each variant over its seeds, as `mocboa run` prints it."""
        return summary.as_text(summary.summarise(self))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return summary.as_html(summary.summarise(self))

    def to_dataframe(self, rows: str = "points") -> Any:
        """A pandas table with a row for each of the "points", "runs" or tenths of "history"."""
        if rows not in tables.TABLES:
            raise unknown_name("kind of rows", rows, tables.TABLES)
        try:
            import pandas
        except ImportError:
            raise ImportError("to_dataframe needs pandas: pip install pandas") from None
        return pandas.concat(map(pandas.DataFrame, tables.TABLES[rows](self)), ignore_index=True)

    def plot(self, seed: int | None = None) -> Any:
        """A matplotlib figure of each variant's front: for one seed, or for its run of median hypervolume."""
        from .plots.fronts import plot_fronts

        return plot_fronts(*self._plotted(seed))

    def _plotted(self, seed: int | None = None) -> tuple[dict[str, np.ndarray], tuple[str, ...], str]:
        medians = np.argsort(self.hypervolume, axis=1, kind="stable")[:, len(self.seeds) // 2]
        fronts = {
            variant: self.front(variant, self.seeds[median] if seed is None else seed).f
            for variant, median in zip(self.variants, medians, strict=True)
        }
        runs = f"the median of {len(self.seeds):,} runs" if seed is None else f"seed {seed}"
        title = self.info["problem"]["name"] + (f", {runs}" if len(self.seeds) > 1 else "")
        return fronts, self.objective_names, title

    def save(self, path: str | os.PathLike) -> None:
        """Write everything to one file, atomically. `load` reads it, in this and every later release."""
        if Path(path).is_dir() or not Path(path).parent.is_dir():
            raise InputError(f"cannot save to {path}: expected a file's name in a folder that exists")
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        write_arrays(Path(path), FORMAT, FORMAT_VERSION, {"info": self.info}, arrays)

    def _row(self, variant: str | None) -> int:
        if variant is None and len(self.variants) > 1:
            raise InputError(f"this result has several variants; name one, such as {self.variants[0]!r}")
        if variant is not None and variant not in self.variants:
            raise unknown_name("variant", variant, self.variants)
        return 0 if variant is None else self.variants.index(variant)

    def _why_empty(self, run: Any) -> str:
        least = np.min(self.least_violation[run])
        if np.isinf(least):
            return f"all {np.sum(self.failures[run]):,} evaluations failed: they gave NaN or infinity"
        return f"no feasible point was found; the least violation is {least:.3g}, at least_violated_x"

    def _feasible_objectives(self) -> Iterator[np.ndarray]:
        runs = self.evaluations.size
        for f, violation in blocks(self.f.reshape(runs, *self.f.shape[2:]), self.violation.reshape(runs, -1)):
            yield np.where(violation[..., None] == 0, f * self.signs, np.nan)

    def _scores(self, sets: Iterator[np.ndarray]) -> np.ndarray:
        frame = self.frame
        return np.concatenate([relative_hv_of_each(f, frame) if frame else np.zeros(len(f)) for f in sets])


_ARRAYS = [field.name for field in dataclasses.fields(Result) if field.name != "info"]


def load(path: str | os.PathLike) -> Result:
    """The result that `Result.save` wrote."""
    header, arrays = read_arrays(Path(path), FORMAT, FORMAT_VERSION)
    try:
        require_whole(header.get("info"), arrays)
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    return Result(header["info"], **{name: arrays[name] for name in _ARRAYS})
