"""Arrays that may outgrow memory, and the file that holds named arrays with a JSON header."""

import errno
import json
import math
import mmap
import os
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, first_line
from ..files import naming, replacing

ON_DISK_ABOVE = 64 * 2**20  # bytes of one array
_BLOCK_BYTES = 8 * 2**20
_HEADER = "header.json"


class NewerFormatError(InputError):
    """A file that is not damaged, and that only a later release can read."""


def allocate(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array to fill. A large one lives in a temporary file, which goes when the array does."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= ON_DISK_ABOVE:
        return np.zeros(shape, dtype)
    with naming(tempfile.gettempdir()), tempfile.TemporaryFile() as file:
        file.truncate(size)
        if hasattr(os, "posix_fallocate"):  # a disk that fills under a mapped file kills the process
            os.posix_fallocate(file.fileno(), 0, size)
        return np.ndarray(shape, dtype, buffer=mmap.mmap(file.fileno(), size))


def require_disk(size: int, advice: str) -> None:
    """Refuse results of `size` bytes that the temporary folder cannot hold."""
    if size > ON_DISK_ABOVE and size > (free := shutil.disk_usage(tempfile.gettempdir()).free):
        raise InputError(
            f"the results need {size / 1e9:,.1f} GB, and {tempfile.gettempdir()} has {free / 1e9:,.1f} GB "
            f"free; {advice}, or set TMPDIR"
        )


def release(array: np.ndarray) -> None:
    """Take the pages of an array on disk out of this process's memory. Its values stay."""
    base: Any = array
    while isinstance(base, np.ndarray):
        base = base.base
    if isinstance(base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        base.madvise(mmap.MADV_DONTNEED)


def blocks(*arrays: np.ndarray) -> Iterator[list[np.ndarray]]:
    """The same rows of each array, a few megabytes at a time."""
    rows = len(arrays[0])
    step = max(1, _BLOCK_BYTES * rows // max(1, sum(array.nbytes for array in arrays)))
    for start in range(0, rows, step):
        yield [array[start : start + step] for array in arrays]
        for array in arrays:
            release(array)


def write_arrays(
    path: Path, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Atomically write a zip of `header.json` and one .npy an array, which `numpy.load` also opens."""
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps({"format": kind, "version": version, **header}))
        for name, values in arrays.items():
            array = np.asarray(values, order="C")
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, np.lib.format.header_data_from_array_1_0(array))
                for (block,) in blocks(array.reshape(-1)):
                    member.write(block.tobytes())


def read_arrays(path: Path, kind: str, newest: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """What `write_arrays` wrote, checksums verified. Nothing is unpickled."""
    if not path.is_file():
        raise InputError(f"no such file: {path}")
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read(_HEADER))
            if header["format"] != kind:
                raise InputError(f"{path} is a {header['format']}, not a {kind}")
            if header["version"] > newest:
                raise NewerFormatError(
                    f"{path} has format version {header['version']}, and this release reads up to {newest}; "
                    "upgrade mocboa-jax"
                )
            members = [member for member in archive.infolist() if member.filename != _HEADER]
            return header, {m.filename.removesuffix(".npy"): _read_array(archive, m) for m in members}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, its decompressors and NumPy's header each have errors of their own
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # EINVAL: a bad offset
            raise
        raise InputError(f"{path} is damaged, or is not a {kind} ({first_line(error)})") from None


def _read_array(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(info) as member:
        np.lib.format.read_magic(member)
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(member)
        size = math.prod(shape) * dtype.itemsize
        if dtype.kind not in "biuf" or fortran_order or member.tell() + size != info.file_size:
            raise ValueError(f"{info.filename} is not a plain array of the size it states")
        array = allocate(shape, dtype)
        for (block,) in blocks(array.reshape(-1)):
            block[:] = np.frombuffer(member.read(block.nbytes), dtype)
        return array
