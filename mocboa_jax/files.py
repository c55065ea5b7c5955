"""Reading files of a limited size, and writing them so that a crash never leaves half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError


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


def spreadsheet_text(text: str) -> str:
    """A name for a CSV cell, which no spreadsheet will take for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r") else text
