"""The log of a call while it grows: it answers for known points, and is saved a block at a time."""

import numpy as np

from ..errors import InputError
from ..problem.evaluation import Names, Sizes
from ..results.log import Log
from ..results.storage import allocate
from ..runtime.checkpoint import Checkpoint
from .answers import Answers

_BLOCK_VALUES = 2**15  # in one file of a checkpoint, so that a save does not grow with the log


def keys_of(x: np.ndarray) -> list[bytes]:
    """Equal for equal points; -0.0 is 0.0."""
    return [row.tobytes() for row in x + 0.0]


class Logbook:
    """It begins with the earlier points `x`, which are always recalled; calls are if it is to `remember`."""

    def __init__(self, x: np.ndarray, values: np.ndarray, remember: bool) -> None:
        self._earlier, self._remember = len(x), remember
        self._x, self._values, self._seconds = x[:0], values[:0], np.empty(0)
        self._hashes = np.empty(0, np.int64)  # to find a few points, where a dict of all would be large
        self._count = self._saved = self.unlogged = 0
        self._known: dict[bytes, int] = {}
        self.errors: dict[int, str] = {}
        self._append(x, values, np.nan)

    @property
    def calls(self) -> int:
        return self._count - self._earlier

    def add(self, x: np.ndarray, values: np.ndarray, seconds: float, error: str) -> None:
        """One call, whose points share its `seconds`. `error` is for those of them that have no values."""
        failed = np.flatnonzero(np.isnan(values).all(1)) + self._count
        self._append(x, values, seconds / len(x))
        self.errors |= dict.fromkeys(failed.tolist(), error)

    def recall(self, points: np.ndarray, answers: Answers) -> np.ndarray:
        """Answer for the known points, and return the rows of the others that need a call."""
        rows = np.flatnonzero(~answers.given)
        if not (self._remember or self._earlier):
            return rows
        needed: dict[bytes | int, int] = {}
        for row, key in zip(rows.tolist(), keys_of(points[rows]), strict=True):
            if (known := self._known.get(key)) is None:
                needed.setdefault(key if self._remember else row, row)
                continue
            if self._values.shape[1]:
                answers.table[row] = self._values[known]
            answers.given[row] = True
        return np.array(list(needed.values()), int)

    def values_at(self, points: np.ndarray) -> list[np.ndarray]:
        """For each point, a row for each time that it has given values."""
        keys = keys_of(points)
        found: dict[bytes, list[int]] = {key: [] for key in keys}
        rows = np.flatnonzero(np.isin(self._hashes[: self._count], list(map(hash, keys))))
        rows = rows[~np.isnan(self._values[rows]).all(1)]
        for row, key in zip(rows.tolist(), keys_of(self._x[rows]), strict=True):
            found.get(key, []).append(row)
        return [self._values[found[key]] for key in keys]

    def log(self, sizes: Sizes, names: Names, rows: slice = slice(None)) -> Log:
        """A row never changes, so the arrays are shared. Errors keep the numbers of the whole log."""
        self._widen(sum(sizes))
        arrays = (array[: self._count][rows] for array in (self._x, self._values, self._seconds))
        wanted = range(self._count)[rows]
        errors = {row: text for row, text in self.errors.items() if row in wanted}
        earlier = len(range(self._earlier)[rows])
        return Log(next(arrays), next(arrays), next(arrays), errors, sizes, names, earlier, self.unlogged)

    def save(self, checkpoint: Checkpoint, sizes: Sizes, names: Names) -> np.ndarray:
        """Write the new rows, and return the counts that `resume` needs."""
        length = max(_BLOCK_VALUES // (self._x.shape[1] + sum(sizes)), 1)
        for start in range(self._saved // length * length, self._count, length):
            block = self.log(sizes, names, slice(start, start + length))
            checkpoint.save_calls(start // length, block.arrays())
        self._saved = self._count
        return np.array([self._count, self._earlier, self.unlogged])

    def resume(self, checkpoint: Checkpoint, counts: np.ndarray) -> None:
        given = [array[: self._earlier].copy() for array in (self._x, self._values)]
        count, earlier, self.unlogged = counts.tolist()
        self._count, self._known, number = 0, {}, 0
        while self._count < count:
            try:
                block = Log.read(checkpoint.read_calls(number), self._x.shape[1])
            except ValueError as error:
                raise InputError(f"checkpoint {checkpoint.folder} cannot go on: {error}") from None
            rows = slice(count - self._count)  # a kill may have come between the block and the counts
            self._append(block.x[rows], block.values[rows], block.seconds[rows])
            self.errors |= {row: text for row, text in block.errors.items() if row < count}
            number += 1
        self._saved, pairs = count, zip(given, (self._x, self._values), strict=True)
        if earlier != self._earlier or (
            earlier and not all(np.array_equal(one, was[:earlier], equal_nan=True) for one, was in pairs)
        ):
            raise InputError(
                f"checkpoint {checkpoint.folder} was made with other earlier results; give the same to go "
                "on, or choose another folder"
            )

    def _append(self, x: np.ndarray, values: np.ndarray, seconds: float | np.ndarray) -> None:
        start, stop, keys = self._count, self._count + len(x), keys_of(x)
        self._widen(values.shape[1])
        if stop > len(self._x):
            arrays = self._x, self._values, self._seconds, self._hashes
            self._x, self._values, self._seconds, self._hashes = (_grown(a[:start], 2 * stop) for a in arrays)
        self._x[start:stop], self._values[start:stop], self._seconds[start:stop] = x, values, seconds
        self._hashes[start:stop] = list(map(hash, keys))
        for row, key in enumerate(keys, start):
            # Of an earlier point that is given twice, values count before a failure.
            if (self._remember or row < self._earlier) and (
                key not in self._known or np.isnan(self._values[self._known[key]]).all()
            ):
                self._known[key] = row
        self._count = stop

    def _widen(self, columns: int) -> None:
        """Failures may come before the first call that shows how many values there are."""
        if columns > self._values.shape[1]:
            self._values = np.full((len(self._x), columns), np.nan)


def _grown(array: np.ndarray, rows: int) -> np.ndarray:
    grown = allocate((rows, *array.shape[1:]), array.dtype)
    grown[: len(array)] = array
    return grown
