"""Finding a problem by its name, or an object in a user's file by `file.py:attribute`.

Suites register their problems through the `mocboa_jax.suites` entry point.
"""

import functools
import hashlib
import importlib.util
import inspect
import sys
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError, first_line, unknown_name
from .problem import Problem
from .space import Space


@dataclass(frozen=True)
class SuiteEntry:
    """One problem of a suite. An entry point names a sequence of these.

    Args:
        name: what `get_problem` and the commands call the problem.
        title: a few words for `mocboa list`.
        family: the name of its group.
        build: a function that returns the `Problem`. Its keywords are the problem's options.
        aliases: other names for it.

    Example:
        >>> def spring(stiffness=2.0):
        ...     return mj.Problem(lambda x: [stiffness * x[0] ** 2, (x[0] - 1) ** 2], [0], [1], name="spring")
        >>> entry = mj.SuiteEntry("spring", "a spring between two walls", "my-lab", spring)
        >>> entry.build(stiffness=3.0).name
        'spring'
    """

    name: str
    title: str
    family: str
    build: Callable[..., Problem]  # its keywords are the problem's options
    aliases: tuple[str, ...] = ()


@functools.cache
def suite_entries() -> tuple[SuiteEntry, ...]:
    """Every installed problem."""
    entries: list[SuiteEntry] = []
    for point in entry_points(group="mocboa_jax.suites"):
        try:
            entries += point.load()
        except Exception as error:  # one broken suite must not take the others with it
            warnings.warn(f"suite {point.name!r} did not load: {first_line(error)}", stacklevel=2)
    return tuple(entries)


def find_entry(name: str) -> SuiteEntry:
    """The entry with this name or alias, in any letter case."""
    wanted = str(name).strip().lower()
    for entry in suite_entries():
        if wanted in (known.lower() for known in (entry.name, *entry.aliases)):
            return entry
    raise unknown_name("problem", name, (entry.name for entry in suite_entries()))


def get_problem(name: str, **options: Any) -> Problem:
    """A benchmark problem by its name.

    Args:
        name: one that `mocboa list problems` shows, in any letter case.
        options: the problem's own, such as `variables`, `objectives` or `shift`.

    Example:
        >>> mj.get_problem("rwmop1").variable_names
        ('n_shell', 'n_head', 'radius', 'length')
        >>> mj.get_problem("zdt1", variables=5, shift=True).lower.size
        5
    """
    entry = find_entry(name)
    accepted = inspect.signature(entry.build).parameters
    for option, value in options.items():
        if option not in accepted:
            raise unknown_name(f"option of {entry.name}", option, accepted)
        if not isinstance(value, int | float | str | None):
            raise InputError(f"option {option} of {entry.name} takes one value, got {value!r}")
    return _build(entry, **options)


@functools.lru_cache(maxsize=256, typed=True)
def _build(entry: SuiteEntry, **options: Any) -> Problem:
    return entry.build(**options)


def names_a_file(reference: str) -> bool:
    return ".py:" in reference or reference.endswith(".py")


def load_attribute(reference: str, folder: Path = Path()) -> Any:
    """The object that `file.py:attribute` names; a relative path starts at `folder`."""
    file, _, attribute = reference.rpartition(":")
    if not file.endswith(".py") or not attribute:
        raise InputError(f"{reference!r} names no object; expected file.py:attribute")
    module = _load_module((folder / file).resolve())
    if not hasattr(module, attribute):
        raise unknown_name(f"name in {file}", attribute, (n for n in vars(module) if n[0] != "_"))
    return getattr(module, attribute)


def load_problem(reference: str, folder: Path = Path(), **options: Any) -> Space:
    """A benchmark by its name, or a user's problem as `file.py:attribute`."""
    if not names_a_file(reference):
        return get_problem(reference, **options)
    if options:
        raise InputError(f"{reference} takes no options, got {', '.join(options)}")
    problem = load_attribute(reference, folder)
    if not isinstance(problem, Space):
        raise InputError(
            f"{reference} is a {type(problem).__name__}; expected a Problem, such as "
            "Problem(function, lower, upper), a BlackBoxProblem or from_pymoo(problem)"
        )
    return problem


def _load_module(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"no such file: {path}")
    source = path.read_bytes()
    # Named by content, so that an edited file is read again and no installed module is shadowed.
    name = f"_mocboa_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name in sys.modules:
        return sys.modules[name]
    module = ModuleType(name)
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # the file may import its neighbours
    sys.modules[name] = module
    try:
        exec(compile(importlib.util.decode_source(source), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        place = f"{path.name}, line {lines[-1]}" if lines else path.name
        cause = str(error) if isinstance(error, InputError) else first_line(error)
        raise InputError(f"{place}: {cause}") from None
    return module
