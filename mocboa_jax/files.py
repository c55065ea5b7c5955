"""Reading files of a limited size, locking them, and writing them so that no crash leaves half of one."""

import errno
import os
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from .errors import InputError

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl


def read_limited(path: Path, limit: int, advice: str) -> bytes:
    """A file's bytes, if they are at most `limit`. The caller puts the path before an error's message."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if len(content) > limit:
        raise InputError(f"it is larger than {limit / 2**20:g} MiB; {advice}")
    return content


@contextmanager
def naming(path: Path | str, stand_in: Path | None = None) -> Iterator[None]:
    """Give `path` to a system's error that names no file, as that of a full disk, or only `stand_in`."""
    try:
        yield
    except OSError as error:
        if error.errno is None or (error.filename is not None and str(error.filename) != str(stand_in)):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once the block has ended well."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with naming(path, scratch):
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(path)
    finally:
        with suppress(OSError):  # a read-only disk refuses even this, which would hide the first error
            scratch.unlink()


def remove_scratch(folder: Path, pattern: str) -> None:
    """Delete what `replacing` left of such files when its process was killed. Nobody may be writing them."""
    for path in folder.glob(f".{pattern}.*.part"):
        with suppress(OSError):
            path.unlink()


def spreadsheet_text(text: str) -> str:
    """A name for a CSV cell, which no spreadsheet will take for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r") else text


_held: dict[Path, tuple[int, IO[bytes]]] = {}  # each lock file that this process holds, and by which thread
_holding = threading.Lock()


@contextmanager
def locked(path: Path, seconds: float) -> Iterator[IO[bytes]]:
    """The open file `path`, which one thread of one process holds at a time. It may enter again.

    It raises BlockingIOError after waiting for `seconds`. The system frees the lock of a killed process.
    """
    path, deadline = path.resolve(), time.monotonic() + seconds
    if _held.get(path, (None,))[0] == threading.get_ident():
        yield _held[path][1]
        return
    while not (file := _try_lock(path)):
        if time.monotonic() >= deadline:
            raise BlockingIOError
        time.sleep(0.02)
    try:
        yield file
    finally:
        with _holding:
            file.close()
            del _held[path]


def _try_lock(path: Path) -> IO[bytes] | None:
    with _holding:
        if path in _held:  # a lock belongs to the process, and closing the file a second time would free it
            return None
        file = os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0)
        try:
            if sys.platform == "win32":
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:  # unlike flock's, this lock does not pass to a simulator that the process forks
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):  # any other means that the disk has no locks
                file.close()
                return None
        if not (path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat())):
            file.close()  # its last holder has deleted it
            return None
        _held[path] = threading.get_ident(), file
        return file
