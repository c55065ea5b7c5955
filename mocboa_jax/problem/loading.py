"""Objects from a user's file, named as `file.py:attribute`."""

import hashlib
import importlib.util
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError, first_line, unknown_name
from .registry import get_problem
from .space import Space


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
