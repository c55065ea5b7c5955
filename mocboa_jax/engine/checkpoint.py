"""A folder in which a call saves as it goes: its settings, and one file for each chunk of lanes."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from ..errors import InputError
from ..results.storage import read_arrays, write_arrays

FORMAT, FORMAT_VERSION = "mocboa-jax checkpoint", 1
_SETTINGS = "settings.npz"

Tree = TypeVar("Tree")


class Checkpoint:
    """Opening reads and verifies all that is there, and writes nothing."""

    def __init__(self, folder: str | os.PathLike, identity: Mapping[str, Any]) -> None:
        """`identity` holds the `problem`, its `fingerprint` and the `settings`, as JSON values."""
        self.folder = Path(folder)
        self._identity = {**identity, "jax": jax.__version__}
        self.width: int | None = None  # the lanes of a chunk; a resumed call keeps it
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"checkpoint {self.folder} is a file; expected a folder")
        chunks = sorted(self.folder.glob("chunk-*.npz"))
        if (self.folder / _SETTINGS).exists():
            stored, _ = read_arrays(self.folder / _SETTINGS, FORMAT, FORMAT_VERSION)
            self._require_same(stored)
            self.width = stored["width"]
        elif chunks:
            raise InputError(f"checkpoint {self.folder} is damaged: it lacks {_SETTINGS}")
        for path in chunks:
            read_arrays(path, FORMAT, FORMAT_VERSION)

    def begin(self, width: int) -> None:
        if self.width is None:
            self.folder.mkdir(parents=True, exist_ok=True)
            write_arrays(
                self.folder / _SETTINGS, FORMAT, FORMAT_VERSION, self._identity | {"width": width}, {}
            )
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

    def restore(self, arrays: Mapping[str, np.ndarray], like: Tree) -> Tree:
        """The arrays that `read` gave, as a pytree with the structure and shapes of `like`."""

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

    def _require_same(self, stored: Mapping[str, Any]) -> None:
        advice = "give the same to go on, or choose another folder, or delete it"
        for part in ("problem", "settings"):
            for name, was, now in _differences(stored[part], self._identity[part]):
                raise InputError(
                    f"checkpoint {self.folder} was made with {name} {was!r:.60}, not {now!r:.60}; {advice}"
                )
        if stored["fingerprint"] == self._identity["fingerprint"]:
            return
        if stored["jax"] == jax.__version__:
            raise InputError(
                f"checkpoint {self.folder} was made with another function or other data; {advice}"
            )
        warnings.warn(
            f"checkpoint {self.folder} was made under JAX {stored['jax']}, which hides whether the problem's "
            "function is still the same; going on as if it is",
            stacklevel=2,
        )


def remove_checkpoint(folder: Path) -> None:
    """Delete a checkpoint's own files, and the folder if that empties it."""
    for pattern in ("chunk-*.npz", ".*.npz.*.part", _SETTINGS):
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        folder.rmdir()


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def _differences(stored: Mapping[str, Any], given: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    # Only stored names are compared: a later release may add a setting, and must still resume.
    for name, was in stored.items():
        if was != given.get(name):
            yield name, was, given.get(name)
