"""A folder in which a call saves as it goes: its settings, and one file for each chunk of lanes."""

import contextlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from ..errors import InputError
from ..results.storage import read_arrays, write_arrays
from .recognition import Identity

FORMAT, FORMAT_VERSION = "mocboa-jax checkpoint", 2
_SETTINGS = "settings.npz"

Tree = TypeVar("Tree")


class Checkpoint:
    """Opening reads and verifies all that is there, and writes nothing."""

    def __init__(self, folder: str | os.PathLike, identity: Identity) -> None:
        self.folder, name = Path(folder), f"checkpoint {folder}"
        self._header = identity.header()  # now, before the function has changed any state of its own
        self.width: int | None = None  # the lanes of a chunk; a resumed call keeps it
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"checkpoint {self.folder} is a file; expected a folder")
        chunks, is_in_doubt = sorted(self.folder.glob("chunk-*.npz")), False
        if (self.folder / _SETTINGS).exists():
            stored, _ = read_arrays(self.folder / _SETTINGS, FORMAT, FORMAT_VERSION)
            is_in_doubt = identity.require_same(stored, name)
            self.width = stored["width"]
        elif chunks:
            raise InputError(f"checkpoint {self.folder} is damaged: it lacks {_SETTINGS}")
        for path in chunks:
            _, arrays = read_arrays(path, FORMAT, FORMAT_VERSION)
            if is_in_doubt:
                identity.require_own_points(arrays, int(path.stem.partition("-")[2]) * stored["width"], name)

    def begin(self, width: int) -> None:
        if self.width is None:
            self.folder.mkdir(parents=True, exist_ok=True)
            write_arrays(self.folder / _SETTINGS, FORMAT, FORMAT_VERSION, self._header | {"width": width}, {})
            self.width = width

    def save(self, chunk: int, tree: Any, *, finished: bool) -> None:
        """Store a pytree of arrays: a chunk's state, or its results once it has finished."""
        arrays = {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(tree)}
        write_arrays(self._path(chunk), FORMAT, FORMAT_VERSION, {"finished": finished}, arrays)

    def read(self, chunk: int) -> tuple[bool, dict[str, np.ndarray]]:
        """Whether the chunk has finished, and its arrays by name; none if it has not begun."""
        if not self._path(chunk).exists():
            return False, {}
        header, arrays = read_arrays(self._path(chunk), FORMAT, FORMAT_VERSION)
        return header["finished"], arrays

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

    def _path(self, chunk: int) -> Path:
        return self.folder / f"chunk-{chunk:06}.npz"


def remove_checkpoint(folder: Path) -> None:
    """Delete a checkpoint's own files, and the folder if that empties it."""
    for pattern in ("chunk-*.npz", ".*.npz.*.part", _SETTINGS):
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        folder.rmdir()


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")
