"""Reads what a function's code names, what an object holds, and whether a module is a library's.

What these functions return goes into fingerprints, which checkpoints store.
"""

import dis
import functools
import hashlib
import importlib.util
import itertools
import os
import re
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_MAX_FILE_BYTES = 2**26  # a larger file is known by its date
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
# Packages whose functions answer from their arguments alone, but for the names below.
PURE = frozenset(
    [
        *("abc", "builtins", "cmath", "collections", "copyreg", "dataclasses", "enum", "functools"),
        *("_functools", "itertools", "math", "operator", "_operator", "typing", "numpy", "scipy"),
        *("jax", "jaxlib", "chex", "optax", "flax", "equinox", "diffrax", "lineax", "optimistix"),
        *("mocboa_jax", "mocboa_problems"),
    ]
)
READING = re.compile(r"open|read(_\w+|lines?)?|load(txt|mat)?|genfromtxt|fromfile|memmap")
WRITING = re.compile(r"write\w*|save\w*|dump|tofile|to_csv|touch|mkdir|makedirs|subprocess|system|logging")
OUTSIDE = re.compile(
    r"input|eval|exec|globals|vars|getattr|__import__|import_module|query|execute|environ|getenv|listdir"
    r"|subprocess|[Pp]open|check_output|system|urlopen|urllib|http|httpx|requests|socket|ctypes|sqlite3|glob"
)
ABSENT = object()


class _Code(NamedTuple):
    """A function's compiled code, with that of the functions that are defined inside it."""

    text: bytes  # the instructions and constants, without line numbers
    names: tuple[str, ...]  # globals and attributes
    strings: tuple[str, ...]
    imports: tuple[str, ...]
    compared: frozenset[str]  # texts on the right of `==`, `!=` or `in`
    lookups: tuple[tuple[Any, str], ...]  # a name, and an attribute of it that may lead outside
    has_stores: bool  # stored digests of such code also hold its texts, if a name suggests reading files


@functools.lru_cache(maxsize=4096)
def code_of(code: types.CodeType) -> _Code:
    codes = list(_nested(code))
    constants = [one for inner in codes for one in inner.co_consts if not isinstance(one, types.CodeType)]
    spelt = [sorted(map(repr, one)) if isinstance(one, frozenset) else one for one in constants]
    names = [name for inner in codes for name in inner.co_names]
    steps = [one for inner in codes for one in dis.get_instructions(inner) if one.opname != "EXTENDED_ARG"]
    compared: list[Any] = []
    lookups, has_stores = [], False
    for one, following in itertools.pairwise(steps):
        if one.opname == "LOAD_CONST" and following.opname in ("COMPARE_OP", "CONTAINS_OP"):
            compared += one.argval if isinstance(one.argval, tuple | frozenset) else [one.argval]
        if following.opname in ("LOAD_ATTR", "LOAD_METHOD") and "FAST" not in one.opname:
            lookups += [(one.argval, following.argval)] if leads_outside(following.argval) else []
            has_stores |= following.argval in ("add", "append")
        has_stores |= following.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
    return _Code(
        b"".join(inner.co_code for inner in codes) + ascii((names, spelt)).encode(),
        tuple(dict.fromkeys(names)),
        tuple(one for one in constants if isinstance(one, str)),
        tuple(one.argval for one in steps if one.opname == "IMPORT_NAME"),
        frozenset(one for one in compared if isinstance(one, str)),
        tuple(lookups),
        has_stores,
    )


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def state_of(value: Any) -> dict[Any, Any]:
    """Read what would be pickled, which has no caches: the attributes, and under `ABSENT` the rest."""
    try:
        reduced = value.__reduce_ex__(4)
        _, arguments, state, *items = (None, reduced, None) if isinstance(reduced, str) else (*reduced, None)
        is_pickled, rest = True, (arguments, *(list(one) for one in items[:2] if one is not None))
    except Exception:
        is_pickled, rest = False, ((),)
        state = None if hasattr(value, "aval") else getattr(value, "__dict__", None)  # a tracer has no value
    if isinstance(state, dict):
        return {**state, ABSENT: (is_pickled, rest, ABSENT)}
    return {ABSENT: (is_pickled, rest, state)}


def array_contents(array: np.ndarray) -> tuple[Any, Any]:
    layout = array.dtype.str, array.shape
    if array.dtype.names:  # the bytes between its fields are not set
        return layout, tuple(array[name].copy() for name in array.dtype.names)
    if array.dtype.hasobject:
        return layout, tuple(array.ravel().tolist())
    return layout, hashlib.sha256(array.tobytes()).digest()


def cell_contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # an enclosing variable that is not yet assigned
        return ABSENT


def file_contents(path: str) -> bytes | float | None:
    try:
        return Path(path).read_bytes() if os.path.getsize(path) <= _MAX_FILE_BYTES else os.path.getmtime(path)
    except OSError:
        return None


def seed_of(generator: Any) -> int | None:
    """Find the seed that a user gave to NumPy. One that it drew by itself has 128 bits."""
    seed = getattr(getattr(getattr(generator, "bit_generator", generator), "seed_seq", None), "entropy", None)
    return int(seed) if isinstance(seed, int | np.integer) and seed < 2**64 else None


def leads_outside(name: str) -> bool:
    return bool(READING.fullmatch(name) or OUTSIDE.fullmatch(name))


def is_data(value: Any) -> bool:
    return isinstance(value, int | float | str | tuple | list | dict | np.ndarray | np.generic)


def package_of(value: Any) -> str:
    name = value.__name__ if isinstance(value, types.ModuleType) else getattr(value, "__module__", None)
    return str(name).partition(".")[0]


def is_installed(module: str, file: str | None = None) -> bool:
    package, file = module.partition(".")[0], file or getattr(sys.modules.get(module), "__file__", None) or ""
    is_known = package in PURE or package in sys.builtin_module_names
    return package != "__main__" and (is_known or "-packages" in file or file.startswith(_STANDARD_LIBRARY))


def will_be_installed(module: str) -> bool:
    """Say whether a module that is not yet imported is a library, without importing it."""
    package = module.partition(".")[0]
    try:
        found = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return False
    return package in sys.stdlib_module_names or is_installed(package, found.origin if found else None)
