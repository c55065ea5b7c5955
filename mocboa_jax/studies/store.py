"""The `cells` folder of a study: one `Result` file a cell, which itself says what runs it holds."""

import dataclasses
import functools
import json
import sys
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from ..errors import InputError
from ..files import replacing
from ..results.result import Result, load
from ..results.storage import NewerFormatError


class Stored(NamedTuple):
    """A cell that has finished or failed."""

    path: Path
    keys: list[str]
    seeds: list[int]
    error: str | None = None


class Match(NamedTuple):
    """Where a stored cell's runs lie in a table of (keys, seeds). Both fields index arrays."""

    cell: Stored
    source: Any
    target: Any


class Store:
    def __init__(self, study_folder: Path) -> None:
        self.folder = study_folder / "cells"

    def path(self, name: str, suffix: str = ".npz") -> Path:
        return self.folder / f"{name}{suffix}"

    def lock(self, name: str, *, wait: bool) -> ExitStack | None:
        """The cell's lock, held until it is closed; None if another process has it."""
        from filelock import FileLock, Timeout

        held = ExitStack()
        if self._has_locks:
            try:
                held.enter_context(FileLock(self.folder / "locks" / name, blocking=wait))
            except Timeout:
                return None
        return held

    @functools.cached_property
    def _has_locks(self) -> bool:
        """Asked here, as filelock may fall back on marker files, which a killed job would leave locked."""
        (self.folder / "locks").mkdir(parents=True, exist_ok=True)
        if sys.platform == "win32":
            return True
        import fcntl

        with tempfile.TemporaryFile(dir=self.folder / "locks") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
        return True

    def save(self, name: str, keys: Sequence[str], result: Result) -> None:
        """Call this and `save_failure` with the cell's lock held."""
        try:
            # A study shows no log of evaluations, which may be hundreds of times the size of the rest.
            dataclasses.replace(result, info=result.info | {"study_keys": list(keys)}, log=None).save(
                self.path(name)
            )
        except OSError:
            if not self.has(name):  # else, with no locks, another process was first and has tidied up
                raise
        for leftover in self.folder.glob(f".{name}.*.part"):  # of a process that was killed
            leftover.unlink(missing_ok=True)
        self.path(name, ".failed").unlink(missing_ok=True)

    def save_failure(self, name: str, keys: Sequence[str], seeds: Sequence[int], error: str) -> None:
        with replacing(self.path(name, ".failed")) as scratch:
            scratch.write_text(json.dumps({"keys": keys, "seeds": seeds, "error": error}))

    def has(self, name: str) -> bool:
        return _read_finished(self.path(name)) is not None

    def finished(self) -> "Index":
        """A damaged file counts as absent, so that its runs are computed again."""
        return Index(list(filter(None, map(_read_finished, sorted(self.folder.glob("*.npz"))))))

    def failed(self) -> "Index":
        return Index(list(filter(None, map(_read_failed, sorted(self.folder.glob("*.failed"))))))


class Index:
    """Stored cells by the keys of their variants."""

    def __init__(self, cells: list[Stored]) -> None:
        self._cells = cells
        self._by_key = defaultdict(list)
        for number, cell in enumerate(cells):
            for key in cell.keys:
                self._by_key[key].append(number)

    def matches(self, keys: Sequence[str], seeds: Sequence[int]) -> Iterator[Match]:
        columns = {seed: column for column, seed in enumerate(seeds)}
        for number in sorted({number for key in keys for number in self._by_key.get(key, ())}):
            cell = self._cells[number]
            own_rows = {key: row for row, key in enumerate(cell.keys)}
            rows = [row for row, key in enumerate(keys) if key in own_rows]
            if places := [place for place, seed in enumerate(cell.seeds) if seed in columns]:
                source = np.ix_([own_rows[keys[row]] for row in rows], places)
                yield Match(cell, source, np.ix_(rows, [columns[cell.seeds[place]] for place in places]))

    def holds(self, keys: Sequence[str], seeds: Sequence[int]) -> np.ndarray:
        held = np.zeros((len(keys), len(seeds)), bool)
        for match in self.matches(keys, seeds):
            held[match.target] = True
        return held

    def runs_outside(self, keys: Collection[str]) -> int:
        return sum(len(cell.seeds) for cell in self._cells for key in cell.keys if key not in keys)


def _read_finished(path: Path) -> Stored | None:
    try:
        result = load(path)
    except NewerFormatError:
        raise
    except (InputError, FileNotFoundError):
        return None
    keys = result.info.get("study_keys", ())
    if _is_list_of(str, keys) and len(keys) == len(result.variants):
        return Stored(path, keys, list(result.seeds))
    return None


def _read_failed(path: Path) -> Stored | None:
    try:
        cell = Stored(path, **json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError, RecursionError):
        return None
    return cell if _is_list_of(str, cell.keys) and _is_list_of(int, cell.seeds) else None


def _is_list_of(kind: type, values: Any) -> TypeGuard[list]:
    return isinstance(values, list) and all(isinstance(value, kind) for value in values)
