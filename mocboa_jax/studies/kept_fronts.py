"""The `fronts` folder of a study: imported runs once checked, and true fronts. A report needs no more."""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..indicators.distances import non_dominated
from ..problem.problem import Problem
from ..results.storage import NewerFormatError, read_arrays, write_arrays
from ..scoring.front_checks import check_front
from .imported import ImportedRuns

_FORMAT, _VERSION = "mocboa-jax fronts", 1
_FAULTS = {"out_of_bounds": "out of bounds", "failed": "failed or empty", "infeasible": "infeasible"}


class KeptRuns(NamedTuple):
    """The feasible, non-dominated points of each run; `f` is in the user's signs."""

    facts: dict[str, Any]  # names, objective_names, signs, afresh, warnings
    x: list[np.ndarray]  # with no columns where the files gave no variables
    f: list[np.ndarray]


def true_front_key(front: np.ndarray) -> str:
    return hashlib.sha256(front.tobytes()).hexdigest()[:24]


def keep_true_front(folder: Path, front: np.ndarray) -> None:
    _write(folder, true_front_key(front), {}, {"f": front})


def read_true_front(folder: Path, key: str) -> np.ndarray:
    return _read(folder, key)[1]["f"]


def keep_runs(folder: Path, runs: ImportedRuns) -> None:
    """Check and store them, unless the folder holds them: a simulator's evaluations are dear."""
    try:
        read_runs(folder, runs.key)
        return
    except NewerFormatError:
        raise
    except InputError:
        pass
    front, space = runs.front, runs.problem.space
    checked = check_front(front, space)
    count, objectives = checked.f.shape
    if not objectives:
        raise InputError(f"no point could be evaluated on {space.name}")
    signs, good = space.signs(objectives), ~np.any(list(checked.faults.values()), axis=0)
    kept = []
    for given in front.runs.values():
        rows = np.array(given, int)[good[given]]
        kept.append(rows[non_dominated(checked.f[rows] * signs)])

    warnings = []
    if checked.differing:
        warnings.append(
            f"the objectives of {checked.differing:,} of {count:,} points differ from the fresh ones, "
            "which were used; is it the same problem?"
        )
    # An optimizer may well return infeasible points; a loss is news only where its file did not say so.
    faults = {fault: int(mask.sum()) for fault, mask in checked.faults.items() if mask.any()}
    if faults.keys() - ({"infeasible"} if front.x is None else set()):
        counts = ", ".join(f"{number:,} {_FAULTS[fault]}" for fault, number in faults.items())
        warnings.append(f"of {count:,} points, these were left out: {counts}")
    if empty := sum(not given for given in front.runs.values()):
        warnings.append(f"runs with no point, which count as infeasible: {empty:,}")
    is_free = isinstance(space, Problem) and not space.sizes.inequalities + space.sizes.equalities
    if count and front.x is None and front.infeasible is None and not is_free:
        warnings.append("with neither variables nor constraints in the files, all points count as feasible")
    if count and front.x is None and (signs < 0).any():
        warnings.append("maximised objectives were taken as they stand, so they must not be negated")
    facts = {
        "names": [name for (name,) in front.runs],
        "objective_names": list(space.name_objectives(objectives)),
        "signs": signs.tolist(),
        "afresh": front.x is not None,
        "warnings": warnings,
    }
    rows = np.concatenate(kept)
    x = np.empty((len(rows), 0)) if front.x is None else front.x[rows]
    _write(folder, runs.key, facts, {"x": x, "f": checked.f[rows], "sizes": np.array([*map(len, kept)])})


def read_runs(folder: Path, key: str) -> KeptRuns:
    facts, arrays = _read(folder, key)
    ends = np.cumsum(arrays["sizes"])[:-1]
    return KeptRuns(facts, np.split(arrays["x"], ends), np.split(arrays["f"], ends))


def _path(folder: Path, key: str) -> Path:
    if not str(key).isalnum():
        raise InputError(f"{folder} names {key!r} as a file of fronts; run the study again")
    return folder / "fronts" / f"{key}.npz"


def _write(folder: Path, key: str, facts: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    _path(folder, key).parent.mkdir(parents=True, exist_ok=True)
    write_arrays(_path(folder, key), _FORMAT, _VERSION, facts, arrays)


def _read(folder: Path, key: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        return read_arrays(_path(folder, key), _FORMAT, _VERSION)
    except NewerFormatError:
        raise
    except InputError as error:
        raise InputError(f"{error}; `mocboa study` writes it again") from None
