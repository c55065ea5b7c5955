"""Reading a study file, as any editor saves it, and finding those that ship with the package."""

import json
import re
import tomllib
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

from ..errors import InputError, shortened, unknown_name
from ..files import read_limited

MAX_BYTES = 2**20
MAX_KEY_PARTS = 16  # a study needs 3

# tomllib takes time and memory as the square of a key's parts, and Python as that of a number's digits.
_LONG_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_KEY_PARTS}}}"""
)
_LONG_NUMBER = re.compile(r"(?<![\w.])(?:0x[0-9A-Fa-f_]{300}|0[ob][0-9_]{300}|[0-9][0-9_]{300})")

# What word processors and web pages put in place of plain quotes and spaces.
_PLAIN = str.maketrans(
    dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u00a0\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)


def shipped_studies() -> dict[str, Path]:
    """The study files that are installed with the package, by name."""
    # importlib.resources cannot read a namespace package that is installed as editable.
    folders = map(Path, import_module("mocboa_studies").__path__)
    return {file.stem: file for folder in folders for file in sorted(folder.glob("*.toml"))}


def find_study(reference: str | Path) -> Path:
    """The file at this path, or else the shipped study of this name."""
    path = Path(reference)
    if path.exists() and not path.is_dir():
        return path
    shipped = shipped_studies()
    if str(reference) in shipped:
        return shipped[str(reference)]
    if path.is_dir():
        raise InputError(f"{path} is a folder; expected a study file")
    if path.suffix or len(path.parts) > 1:
        hint = f"; the shipped study is named {path.stem!r}" if path.stem in shipped else ""
        raise InputError(f"no such file: {path}{hint}")
    raise unknown_name("file or shipped study", str(reference), shipped)


def read_study(path: Path) -> dict[str, Any]:
    """The file's keys and values."""
    text = _read_text(path)
    for reading in dict.fromkeys([text, text.translate(_PLAIN)]):
        _refuse_slow_text(path, reading)
        try:
            return tomllib.loads(reading)
        except (ValueError, RecursionError) as error:
            cause = shortened(str(error), 200) + _culprit(reading, str(error))
    raise InputError(f"{path} is not TOML: {cause}")


def _refuse_slow_text(path: Path, text: str) -> None:
    faults = {
        _LONG_KEY: f"a key of more than {MAX_KEY_PARTS} parts",
        _LONG_NUMBER: "a number of over 300 digits",
    }
    for pattern, fault in faults.items():
        if found := pattern.search(text):
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"{path}: line {line} has {fault}")


def _read_text(path: Path) -> str:
    try:
        content = read_limited(path, MAX_BYTES, "that is the limit of a study file")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    try:
        text, guessed = content.decode(json.detect_encoding(content)), False
    except UnicodeError:
        text, guessed = content.decode("cp1252", errors="replace"), True
    if "\0" in text:
        raise InputError(f"{path} is not text; expected a TOML file")
    if guessed:
        warnings.warn(f"{path} is not UTF-8 and was read as Windows-1252; save it as UTF-8", stacklevel=2)
    return re.sub(r"\r\r?\n|\r", "\n", text)


def _culprit(text: str, message: str) -> str:
    """The line that the parser stopped at, which holds the key."""
    place = re.search(r"at line (\d+), column \d+\)$", message)
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]).strip()
    hint = "; write paths with / in place of \\" if "\\" in line else ""
    if re.search(r"=\s*\d{1,3}(,\d{3})+\b", line):
        hint = "; write thousands as 30_000"
    return f": {line[:80]!r}{hint}"
