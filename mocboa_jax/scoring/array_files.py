"""The matrices in a file of NumPy's or MATLAB's. Their sizes are checked before any is read."""

import io
import math
import re
import zipfile
from collections.abc import Callable, Mapping
from typing import IO, NamedTuple

import numpy as np

from ..errors import InputError, first_line, some
from .columns import plain_name
from .text_table import MAX_CELLS

_ROLES = {
    "x": re.compile(r"x|(pop)?decs?|vars?|variables"),
    "f": re.compile(r"f|(pop)?objs?|fun|fval|objectives|front"),
    "g": re.compile(r"g|(pop)?cons?|cv|constraints|violation"),
    "h": re.compile(r"h"),
}
_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+|logical")
_FROM_PLATEMO = (
    "PlatEMO's result holds objects that only MATLAB can read; there, run: load(file); P = result{end}; "
    "decs = P.decs; objs = P.objs; cons = P.cons; save(new_file, 'decs', 'objs', 'cons', '-v7')"
)


class Matrices(NamedTuple):
    by_role: dict[str, np.ndarray]  # "x", "f", "g", "h", or "" for a lone one; (runs, points, columns)
    is_stack: bool  # whether the file had an axis of runs


def read_matrices(content: bytes) -> Matrices | None:
    """None if the content is in no binary form that holds matrices."""
    if content.startswith(b"MATLAB 7.3 MAT-file"):
        raise InputError(f"it is a MAT-file of version 7.3; save plain matrices with '-v7'. {_FROM_PLATEMO}")
    readers = {b"\x93NUMPY": _npy, b"PK\x03\x04": _npz, b"MATLAB 5.0 MAT-file": _mat}
    read = next((read for start, read in readers.items() if content.startswith(start)), None)
    if read is None or (read is _npz and b".npy" not in content):  # a workbook is a zip archive too
        return None
    try:
        arrays = read(io.BytesIO(content))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"it is damaged ({first_line(error)})") from None
    if any(array.dtype.kind not in "biuf" for array in arrays.values()):
        raise InputError("it holds values that are not real numbers")
    is_stack = any(array.ndim == 3 for array in arrays.values())
    stacks = {role: np.array(array, np.float64, ndmin=3) for role, array in arrays.items()}
    for role in stacks.keys() & {"g", "h"}:
        if not stacks[role].size:
            del stacks[role]
        elif arrays[role].ndim < max(array.ndim for array in arrays.values()):
            stacks[role] = np.array(arrays[role][..., None], np.float64, ndmin=3)  # one value a point
    if len({stack.shape[:2] for stack in stacks.values()}) > 1:
        shapes = " and ".join(str(array.shape) for array in arrays.values())
        raise InputError(f"its matrices differ in their numbers of points: {shapes}")
    return Matrices(stacks, is_stack)


def _npy(file: IO[bytes]) -> dict[str, np.ndarray]:
    return {"": _array(file)}


def _array(file: IO[bytes]) -> np.ndarray:
    version = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.kind not in "biuf" or not 1 <= len(shape) <= 3:
        raise InputError(
            f"it holds {dtype} of shape {shape}; save numbers of shape (points, columns), one file a run, "
            "and for a run with no feasible point np.empty((0, columns))"
        )
    _check_size(shape)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _npz(file: IO[bytes]) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(file) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist() if name.endswith(".npy")}
        return _by_role(members, lambda name: _array(archive.open(members[name])))


def _mat(file: IO[bytes]) -> dict[str, np.ndarray]:
    from scipy.io import loadmat, whosmat

    try:
        listing = whosmat(file)
    except TypeError:  # SciPy cannot list an object
        raise InputError(f"it holds more than plain matrices. {_FROM_PLATEMO}") from None
    shapes = {
        name: shape for name, shape, kind in listing if _MATLAB_NUMBERS.fullmatch(kind) and name[:1] != "_"
    }
    if not shapes:
        raise InputError(f"it holds no plain matrix. {_FROM_PLATEMO}")

    def read(name: str) -> np.ndarray:
        if len(shapes[name]) != 2:
            raise InputError(f"{name} has shape {shapes[name]}; save one matrix a run, with a point a row")
        _check_size(shapes[name])
        return loadmat(file, variable_names=[name])[name]

    return _by_role(shapes, read)


def _by_role(names: Mapping[str, object], read: Callable[[str], np.ndarray]) -> dict[str, np.ndarray]:
    roles: dict[str, str] = {}
    for name in names:
        for role, spelling in _ROLES.items():
            if spelling.fullmatch(plain_name(name)) and roles.setdefault(role, name) != name:
                raise InputError(f"it holds both {roles[role]} and {name}; keep one")
    if not roles.keys() & {"x", "f"}:
        if len(names) != 1 or "g" in roles:
            raise InputError(
                f"it holds {some(list(names))}; name the objectives F or objs, and the variables X or decs"
            )
        roles = {"": next(iter(names))}
    return {role: read(name) for role, name in roles.items()}


def _check_size(shape: tuple[int, ...]) -> None:
    if math.prod(max(1, length) for length in shape) > MAX_CELLS:
        raise InputError(f"it has more than {MAX_CELLS:,} numbers in one array; split it")
