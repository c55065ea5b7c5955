"""What `minimize` returns."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, unknown_name
from ..problem.declared import Declared
from ..problem.variables import Variable
from . import summary, tables
from .integrity import require_whole
from .log import Log
from .runs import Runs
from .storage import read_arrays, write_arrays

FORMAT, FORMAT_VERSION = "mocboa-jax result", 3


@dataclass(frozen=True, eq=False, repr=False)
class Result(Runs):
    """Every run of one call of `minimize`. Printing it gives a table of the variants.

    The first two axes of every array are (variants, seeds).

    Attributes:
        variants, seeds: the names along those two axes.
        x, f, g, h, violation: the points of every run's front. Unused rows hold NaN.
        f_error, g_error, h_error, samples: on a noisy problem, the standard errors of those values, and the
            number of fresh samples whose means they are. Otherwise they are None.
        feasible: whether each run returned at least one point that satisfies the constraints.
        hypervolume: each run's score, which is 0 if it has no feasible point.
        frame, frame_is_fixed: the scale of that score. Unless it is fixed, the score only compares
            the runs of this call.
        evaluations, jacobians, failures: each run's counts. The evaluations include the Jacobians.
        least_violation, least_violated_x: how near an infeasible run came to being feasible, and where.
        history_hypervolume, history_evaluations, history_f: the same after the last iteration within each
            tenth of the budget.
        info: a dict of the problem, the settings, the versions, the device and the seconds.

    Example:
        >>> result = mj.minimize("zdt1", "nsga2", seeds=2, evaluations=2000)
        >>> result.feasible.tolist()
        [[True, True]]
        >>> point = result.compromise(weights=[2, 1])
        >>> point.x.shape, point.f.shape
        ((30,), (2,))
    """

    def summary(self) -> str:
        """A table of each variant over its seeds, as `mocboa run` prints it."""
        return summary.as_text(summary.summarise(self))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return summary.as_html(summary.summarise(self))

    def to_dataframe(self, rows: str = "points") -> Any:
        """A pandas table with a row for each of the "points", "runs", "evaluations" or "history" tenths."""
        if rows not in tables.TABLES:
            raise unknown_name("kind of rows", rows, tables.TABLES)
        try:
            import pandas
        except ImportError:
            raise ImportError("to_dataframe needs pandas: pip install pandas") from None
        return pandas.concat(map(pandas.DataFrame, tables.TABLES[rows](self)), ignore_index=True)

    def plot(self, seed: int | None = None, *, ax: Any = None) -> Any:
        """A matplotlib figure of each variant's front: for one seed, or for its run of median hypervolume.

        With `ax`, it draws into those axes, and returns their figure.
        """
        from .plots.fronts import plot_fronts

        return plot_fronts(*self._plotted(seed), ax)

    def explore(self, path: str | os.PathLike) -> Path:
        """Write one self-contained HTML page for choosing among the designs, and return its path.

        It holds up to 5,000 designs and a million values, and refuses more than 2,000 columns. An output of
        more than 32 values is left out, and so is an array or a tree of more than 100.
        """
        from .plots.explorer import write_explorer

        fronts = {variant: self.combined_front(variant) for variant in self.variants}
        return write_explorer(path, self.info["problem"]["name"], fronts, self.legend, self.log)

    def _plotted(self, seed: int | None = None) -> tuple[dict[str, np.ndarray], list[str], str]:
        medians = np.argsort(self.hypervolume, axis=1, kind="stable")[:, len(self.seeds) // 2]
        fronts = {
            variant: self.front(variant, self.seeds[median] if seed is None else seed).f
            for variant, median in zip(self.variants, medians, strict=True)
        }
        runs = f"the median of {len(self.seeds):,} runs" if seed is None else f"seed {seed}"
        title = self.info["problem"]["name"] + (f", {runs}" if len(self.seeds) > 1 else "")
        return fronts, self.legend.axis_names, title

    def save(self, path: str | os.PathLike) -> None:
        """Write everything to one file, atomically. `load` reads it, in this and every later release."""
        if Path(path).is_dir() or not Path(path).parent.is_dir():
            raise InputError(f"cannot save to {path}: expected a file's name in a folder that exists")
        arrays = {name: array for name in _ARRAYS if (array := getattr(self, name)) is not None}
        arrays |= self.log.arrays() if self.log else {}
        write_arrays(Path(path), FORMAT, FORMAT_VERSION, {"info": self.info}, arrays)


_ARRAYS = [
    field.name for field in dataclasses.fields(Result) if field.name not in ("info", "declared", "log")
]


def load(path: str | os.PathLike, *, variables: Mapping[str, Variable] | None = None) -> Result:
    """Read the `Result` that `Result.save` or `mocboa run --out` wrote.

    Args:
        path: the `.npz` file. A damaged one raises `InputError`.
        variables: those of the problem, for what no file can hold, such as a function of your own in a
            `Tree` or a `Choice`. Designs then have the very objects. Only their bounds may differ from the
            saved ones. Without them, an option that is neither text nor a number is replaced by its name.

    Example:
        >>> mj.minimize("zdt1", "nsga2", seeds=2, evaluations=2000).save("result.npz")
        >>> mj.load("result.npz").seeds
        (0, 1)
    """
    header, arrays = read_arrays(Path(path), FORMAT, FORMAT_VERSION)
    try:
        require_whole(header.get("info"), arrays)
        log = Log.read(arrays, len(header["info"]["problem"]["lower"])) if "log.x" in arrays else None
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    stored: dict[str, Any] = {name: arrays[name] for name in _ARRAYS if name in arrays}
    declared = None if variables is None else Declared(variables)
    if declared:
        declared.require_same_meaning(header["info"]["problem"].get("variables", []), str(path))
    return Result(header["info"], **stored, declared=declared, log=log)
