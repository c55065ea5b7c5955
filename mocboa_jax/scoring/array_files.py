"""The matrices in a file of NumPy's or MATLAB's. Their sizes are checked before any is read."""

import io
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Mapping
from typing import IO, Any, NamedTuple

import numpy as np

from ..errors import InputError, first_line, some
from .columns import plain_name
from .text_table import MAX_BYTES, MAX_CELLS

_ROLES = {
    "x": re.compile(r"x|(pop)?decs?|vars?|variables"),
    "f": re.compile(r"f|(pop)?objs?|fun|fval|objectives|front"),
    "g": re.compile(r"g|(pop)?cons?|cv|constraints|violation"),
    "h": re.compile(r"h"),
}
_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+|logical")
_PLAIN_MATRICES = "Save the objectives as a matrix F or objs, and the variables as X or decs"
_WORKSPACE = "__function_workspace__"  # what SciPy calls a variable that has no name
_COMPRESSED = 15  # the type of a MAT-file's element that zlib has packed
_OBJECT_ARRAY = 0xDD000000  # the first number of a reference to objects


class Matrices(NamedTuple):
    by_role: dict[str, np.ndarray]  # "x", "f", "g", "h", or "" for a lone one; (runs, points, columns)
    is_stack: bool  # whether the file had an axis of runs


def read_matrices(content: bytes) -> Matrices | None:
    """Read a .npy, .npz or .mat file. Return None if the content is none of these."""
    if content.startswith(b"MATLAB 7.3 MAT-file"):
        raise InputError("it is a MAT-file of version 7.3; load it in MATLAB, and save it again with '-v7'")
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

    file = io.BytesIO(_unpacked(file.read()))
    try:
        listing = whosmat(file)
    except TypeError:  # SciPy cannot list an object
        raise InputError(f"it holds objects. {_PLAIN_MATRICES}") from None
    shapes = {
        name: shape for name, shape, kind in listing if _MATLAB_NUMBERS.fullmatch(kind) and name[:1] != "_"
    }
    kinds = {name: kind for name, _, kind in listing}
    has_named_matrix = any(role.fullmatch(plain_name(name)) for role in _ROLES.values() for name in shapes)
    if kinds.get("result") == "cell" and _WORKSPACE in kinds and not has_named_matrix:
        _check_size(next(shape for name, shape, _ in listing if name == "result"))
        return _platemo_population(file)
    if not shapes:
        raise InputError(f"it holds no plain matrix, and is not a result of PlatEMO's. {_PLAIN_MATRICES}")

    def read(name: str) -> np.ndarray:
        if len(shapes[name]) != 2:
            raise InputError(f"{name} has shape {shapes[name]}; save one matrix a run, with a point a row")
        _check_size(shapes[name])
        return loadmat(file, variable_names=[name])[name]

    return _by_role(shapes, read)


def _unpacked(content: bytes) -> bytes:
    """Return a MAT-file with nothing compressed in it, so that its true size is known before it is read."""
    order, parts, start, room = _byte_order(content), [content[:128]], 128, MAX_BYTES
    while start < len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        element = content[start : start + 8 + size]
        parts.append(
            zlib.decompressobj().decompress(element[8:], room + 1) if kind == _COMPRESSED else element
        )
        start, room = start + 8 + size, room - len(parts[-1])
        if room < 0:
            raise InputError(f"unpacked, it is larger than {MAX_BYTES / 2**20:g} MiB; split it")
    return b"".join(parts)


def _byte_order(content: bytes) -> str:
    return "<" if content[126:128] == b"IM" else ">"


def _platemo_population(file: io.BytesIO) -> dict[str, np.ndarray]:
    """Read the last population of PlatEMO's `result`, a cell array with rows of (evaluations, SOLUTIONs)."""
    from scipy.io import loadmat

    contents = loadmat(file, variable_names=["result", _WORKSPACE])
    last = contents["result"][-1, -1]
    solutions = matlab_objects(last, contents[_WORKSPACE], file.getvalue()[:128])
    if not solutions:
        return {"f": np.empty((0, 0))}
    if not all({"dec", "obj"} <= solution.keys() for solution in solutions):
        raise InputError(f"its result holds objects that are not PlatEMO's solutions. {_PLAIN_MATRICES}")
    matrices = {}
    for role, name in (("x", "dec"), ("f", "obj"), ("g", "con")):
        rows = [solution.get(name, np.empty(0)) for solution in solutions]
        _check_size((len(rows), max(math.prod(row.shape) for row in rows)))
        matrices[role] = np.stack(
            [row.toarray().ravel() if hasattr(row, "toarray") else row.ravel() for row in rows]
        )
    return matrices


def matlab_objects(array: np.ndarray, workspace: np.ndarray, header: bytes) -> list[dict[str, Any]]:
    """Return the saved properties of each object in an array that SciPy has left opaque.

    The array holds only the objects' numbers. Their values are in `workspace`, a MAT-file inside the file,
    whose layout MathWorks does not publish. The project mat-io describes it, in subsystem_data_format.md.
    """
    from scipy.io import loadmat

    if type(array).__name__ != "MatlabOpaque" or (reference := array[0][-1].ravel())[0] != _OBJECT_ARRAY:
        raise InputError(f"its result does not end with an array of objects. {_PLAIN_MATRICES}")
    numbers = reference[2 + reference[1] : -1].tolist()  # between the array's shape and its class
    inner = io.BytesIO(_unpacked(header + workspace.tobytes()[8:]))
    cells = loadmat(inner, variable_names=[_WORKSPACE])[_WORKSPACE]["MCOS"][0, 0][0][-1].ravel()
    index = cells[0].tobytes()
    words = np.frombuffer(index, f"{_byte_order(header)}u4", len(index) // 4).tolist()
    version, _, classes_at, _, objects_at, properties_at, properties_end = words[:7]
    if not 2 <= version <= 4:
        raise InputError(f"its objects are stored in the unknown format {version}. {_PLAIN_MATRICES}")
    names = ["", *(word.decode() for word in index[40:classes_at].split(b"\0") if word)]
    # Each object has a record: a count, then (name, kind, value) for each property, padded to 8 bytes.
    records, start = [], properties_at // 4
    while start < properties_end // 4:
        end = start + 1 + 3 * words[start]
        records.append(words[start + 1 : end])
        start = end + end % 2
    objects = []
    for number in numbers:
        record = records[words[objects_at // 4 + 6 * number + 4]]
        triples = zip(record[::3], record[1::3], record[2::3], strict=True)
        objects.append({names[name]: cells[2 + value] for name, kind, value in triples if kind == 1})
    return objects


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
