"""A folder in which a call saves as it goes: its settings, and one file for each chunk of lanes."""

import contextlib
import functools
import itertools
import os
import re
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from ..errors import InputError
from ..results.storage import read_arrays, write_arrays
from .recognition import Identity

FORMAT, FORMAT_VERSION = "mocboa-jax checkpoint", 2
_SETTINGS = "settings.npz"
_CHUNK = re.compile(r"chunk-\d+(-\d+)?\.npz")

Tree = TypeVar("Tree")


class _Saved(NamedTuple):
    """A file. Another device cuts other chunks, so files may overlap; for each lane the latest counts."""

    serial: int
    lanes: range
    path: Path


class Checkpoint:
    """Opening reads and verifies all that is there, and writes nothing. Threads may share it."""

    def __init__(self, folder: str | os.PathLike, identity: Identity) -> None:
        self.folder, name = Path(folder), f"checkpoint {folder}"
        self._header = identity.header()  # now, before the function has changed any state of its own
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"checkpoint {self.folder} is a file; expected a folder")
        chunks = [path for path in sorted(self.folder.glob("chunk-*.npz")) if _CHUNK.fullmatch(path.name)]
        self._has_begun, is_in_doubt = (self.folder / _SETTINGS).exists(), False
        if self._has_begun:
            stored, _ = read_arrays(self.folder / _SETTINGS, FORMAT, FORMAT_VERSION)
            is_in_doubt = identity.require_same(stored, name)
        elif chunks:
            raise InputError(f"checkpoint {self.folder} is damaged: it lacks {_SETTINGS}")
        files, self._opened, self.seconds_before = [], time.monotonic(), 0.0  # spent by earlier calls
        for path in chunks:
            header, arrays = read_arrays(path, FORMAT, FORMAT_VERSION)
            if header["version"] == 1:  # its chunks are numbered, and all of one width
                first = int(path.stem.partition("-")[2]) * stored["width"]
                header |= {"serial": 0, "lanes": (first, first + stored["width"])}
            files.append(_Saved(header["serial"], range(*header["lanes"]), path))
            self.seconds_before = max(self.seconds_before, header.get("seconds", 0))
            if is_in_doubt:
                identity.require_own_points(arrays, files[-1].lanes.start, name)
        self._latest = np.full(identity.lanes, None)
        for file in sorted(files, key=lambda file: file.serial):
            self._note(file)
        self._serials = itertools.count(1 + max((file.serial for file in files), default=0))
        # A wide file is read once for all the narrow chunks that are cut from it.
        self._contents = functools.lru_cache(2)(lambda file: read_arrays(file.path, FORMAT, FORMAT_VERSION))

    def begin(self) -> None:
        if not self._has_begun:
            self.folder.mkdir(parents=True, exist_ok=True)
            write_arrays(self.folder / _SETTINGS, FORMAT, FORMAT_VERSION, self._header, {})
            self._has_begun = True

    def save(self, lanes: range, tree: Any, *, finished: bool) -> None:
        """Store a pytree of arrays: the state of these lanes, or their results once they have finished."""
        arrays = {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(tree)}
        file = _Saved(next(self._serials), lanes, self.folder / f"chunk-{lanes.start:06}-{lanes[-1]:06}.npz")
        header: dict[str, Any] = {
            "finished": finished,
            "serial": file.serial,
            "lanes": (lanes.start, lanes.stop),
        }
        header["seconds"] = self.seconds_before + time.monotonic() - self._opened
        write_arrays(file.path, FORMAT, FORMAT_VERSION, header, arrays)
        self._note(file)

    def save_calls(self, block: int, arrays: Mapping[str, np.ndarray]) -> None:
        """A block of a black box's log. Only the last is ever written again."""
        write_arrays(self.folder / f"calls-{block:06}.npz", FORMAT, FORMAT_VERSION, {}, arrays)

    def read_calls(self, block: int) -> dict[str, np.ndarray]:
        if not (path := self.folder / f"calls-{block:06}.npz").exists():
            raise InputError(f"checkpoint {self.folder} is damaged: it lacks {path.name}")
        return read_arrays(path, FORMAT, FORMAT_VERSION)[1]

    def read(self, lanes: range) -> tuple[range, bool, dict[str, np.ndarray]]:
        """The first of these lanes that were saved together, whether they have finished, and their arrays.

        There are no arrays for lanes that have not begun.
        """
        files = self._latest[lanes.start : lanes.stop]
        file = files[0]
        lanes = lanes[: sum(1 for _ in itertools.takewhile(lambda other: other is file, files))]
        if file is None:
            return lanes, False, {}
        header, arrays = self._contents(file)
        if lanes != file.lanes:
            arrays = lanes_of(arrays, slice(lanes.start - file.lanes.start, lanes.stop - file.lanes.start))
        return lanes, header["finished"], arrays

    def restore(self, arrays: Mapping[str, np.ndarray], like: Tree, fresh: Callable[[], Tree]) -> Tree:
        """The arrays that `read` gave, as a pytree with the structure and shapes of `like`.

        What a later release has added to an algorithm's state starts as it does in `fresh()`.
        """
        names = [_name(path) for path, _ in jax.tree.leaves_with_path(like)]
        if added := [name for name in names if name not in arrays and ".search." in name]:
            start = dict(zip(names, jax.tree.leaves(fresh()), strict=True))
            arrays = {**arrays, **{name: np.asarray(start[name]) for name in added}}

        def stored(path: Any, leaf: Any) -> np.ndarray:
            array = arrays.get(_name(path))
            if array is None or (array.shape, array.dtype) != (leaf.shape, leaf.dtype):
                raise InputError(
                    f"checkpoint {self.folder} holds another algorithm's state: see {_name(path)}"
                )
            return array

        return jax.tree.map_with_path(stored, like)

    def _note(self, file: _Saved) -> None:
        self._latest[file.lanes.start : file.lanes.stop].fill(file)


def lanes_of(arrays: Mapping[str, np.ndarray], lanes: slice) -> dict[str, np.ndarray]:
    """Of a batch's arrays by name, or its results. Each starts with (relations, lanes), or is (lanes,)."""
    return {name: array[lanes] if array.ndim == 1 else array[:, lanes] for name, array in arrays.items()}


def remove_checkpoint(folder: Path) -> None:
    """Delete a checkpoint's own files, and the folder if that empties it."""
    for pattern in ("chunk-*.npz", "calls-*.npz", ".*.npz.*.part", _SETTINGS):
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        folder.rmdir()


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")
