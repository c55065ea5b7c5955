"""Finding and reading a study file, the entries of its lists, and the problems that it names."""

import ast
import functools
import json
import re
import tomllib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arguments import checked_problem
from ..errors import InputError, shortened, unknown_name
from ..files import read_limited
from ..indicators.scores import TRUE_FRONT_POINTS
from ..problem.black_box.problem import BlackBoxProblem
from ..problem.problem import Problem
from ..problem.registry import (
    find_entry,
    get_problem,
    load_attribute,
    load_problem,
    names_a_file,
    suite_entries,
)
from ..problem.space import Space
from ..scoring.front_file import error_prefix
from .keys import digest

MAX_BYTES = 2**20
MAX_KEY_PARTS = 16  # a study needs 3
_OWN_RUN_KEYS = ("population", "archive", "evaluations")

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


_RANGE = re.compile(r"([a-z_]+)(\d+) *(?:-|\N{EN DASH}|\.\.) *(?:\1)?(\d+)")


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
            cause = shortened(str(error), 200) + _quoted_line(reading, str(error))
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


def _quoted_line(text: str, message: str) -> str:
    """The line that the parser stopped at, which holds the key."""
    place = re.search(r"at line (\d+), column \d+\)$", message)
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]).strip()
    hint = "; write paths with / in place of \\" if "\\" in line else ""
    if re.search(r"=\s*\d{1,3}(,\d{3})+\b", line):
        hint = "; write thousands as 30_000"
    return f": {line[:80]!r}{hint}"


def as_list(given: Any) -> list[Any]:
    """A list's entries. One entry may stand for a list of it."""
    entries = list(given) if isinstance(given, list | tuple) else [given]
    if not entries:
        raise InputError("the list is empty")
    return entries


def split_entry(entry: Any) -> tuple[Any, str | None, dict[str, Any]]:
    """The name (or object), label and other keys of `"name"` or `{name = "..", label = "..", ..}`."""
    if not isinstance(entry, Mapping):
        return entry, None, {}
    if "name" not in entry:
        raise InputError(f"the table needs a name; it has {', '.join(map(str, entry)) or 'no keys'}")
    rest = dict(entry)
    name, label = rest.pop("name"), rest.pop("label", None)
    return name, None if label is None else checked_label(label), rest


def checked_label(label: Any) -> str:
    if not (isinstance(label, str) and label.strip() and label.isprintable()):
        raise InputError(f"label must be one line of text, got {label!r}")
    return label


def names_user_file(reference: Any) -> bool:
    if not (isinstance(reference, str) and names_a_file(reference)):
        return False
    if not reference.isprintable():  # TOML read the \n of "models\new.py" as a line break
        raise InputError(f"no such file: {reference!r}; write paths with / in place of \\")
    return True


def from_user_file(reference: Any, folder: Path) -> Any:
    """The object that `file.py:attribute` names; anything else as it is."""
    return load_attribute(reference, folder) if names_user_file(reference) else reference


@dataclass(frozen=True, eq=False)
class NamedProblem:
    name: str
    space: Space
    fingerprint: str
    keywords: Mapping[str, Any]  # of `minimize`, in place of the study's
    build: Callable[..., Space]  # takes further options

    @functools.cached_property
    def true_front(self) -> np.ndarray | None:
        known = self.space.benchmark
        return np.asarray(known.front(TRUE_FRONT_POINTS), np.float64) if known and known.front else None

    @functools.cached_property
    def competition_front(self) -> np.ndarray | None:
        sample = self.space.benchmark and self.space.benchmark.competition_front
        return np.asarray(sample(), np.float64) if sample else None

    def reference_front(self, distance: str) -> np.ndarray | None:
        """The known front from which this distance is measured, if there is one."""
        return self.competition_front if distance == "competition_igd" else self.true_front

    def with_options(self, options: Mapping[str, Any]) -> "NamedProblem":
        """The form in which an algorithm with these `problem_options` meets the problem."""
        if not options:
            return self
        space = self.build(**options)
        if not isinstance(space, Problem) or _scoring_facts(space) != _scoring_facts(self.space):
            raise InputError(
                "they change the variables or the scale of the scores, so the runs could not be compared; "
                "give such options in problems"
            )
        return replace(self, space=space, fingerprint=space.fingerprint())

    def warn_of_outside(self) -> None:
        """Call this where stored runs are reused. A trace holds all that was read, except by callbacks."""
        if isinstance(self.space, BlackBoxProblem):
            self.space.function_fingerprint().warn_of_outside("a stored cell", self.name)
        elif isinstance(self.space, Problem) and (function := self.space.traced()).has_callbacks:
            function.fingerprint.warn_of_outside("a stored cell", self.name)


def _scoring_facts(space: Space) -> tuple[Any, ...]:
    frame = space.benchmark and space.benchmark.frame
    objectives = space.objective_names if isinstance(space, Problem) else None
    return space.lower.tolist(), space.upper.tolist(), objectives, frame


def read_problems(given: Any, folder: Path) -> tuple[NamedProblem, ...]:
    """Each problem once, in the order of its first mention."""
    problems: dict[str, NamedProblem] = {}
    with error_prefix("problems"):
        entries = as_list(given)
    for number, entry in enumerate(entries, 1):
        with error_prefix(f"problems, entry {number}"):
            reference, label, options = split_entry(entry)
            # The function in a user's file may have options of these names.
            own = () if names_user_file(reference) else _OWN_RUN_KEYS
            keywords = {key: options.pop(key) for key in own if key in options}
            builders = _builders(reference, options, folder)
            if label and len(builders) > 1:
                raise InputError(f"label names one problem, and {reference!r} is {len(builders)}")
            for build in builders:
                space = build()
                name = label or space.name
                fingerprint = _fingerprint(space, name, reference, folder)
                problem = NamedProblem(name, space, fingerprint, keywords, build)
                first = problems.setdefault(problem.name, problem)
                if (first.fingerprint, first.keywords) != (problem.fingerprint, keywords):
                    raise InputError(f"another problem is also named {problem.name!r}; give one a label")
    return tuple(problems.values())


def _fingerprint(space: Space, name: str, reference: Any, folder: Path) -> str:
    if isinstance(space, Problem):
        return space.fingerprint()
    if not isinstance(space, BlackBoxProblem):
        raise InputError("a Space has no function; expected a Problem or a BlackBoxProblem")
    # No digest sees all that a black box reads, so its whole file counts, and a new label starts afresh.
    source = (folder / reference.rpartition(":")[0]).read_bytes() if names_user_file(reference) else b""
    return digest(space.fingerprint(), name, ast.dump(ast.parse(source)))


def _builders(reference: Any, options: dict[str, Any], folder: Path) -> list[Callable[..., Space]]:
    if names_user_file(reference):
        return [functools.partial(load_problem, reference, folder, **options)]
    if isinstance(reference, str):
        return [functools.partial(get_problem, name, **options) for name in _suite_names(reference)]
    for option in options:
        raise unknown_name("key", option, ("name", "label", *_OWN_RUN_KEYS))
    return [functools.partial(_given_problem, reference)]


def _given_problem(problem: Any, /, **options: Any) -> Space:
    if options:
        raise InputError(f"a problem that is given as an object takes no options, got {', '.join(options)}")
    return checked_problem(problem)


def _suite_names(reference: str) -> list[str]:
    wanted, entries = reference.strip().lower(), suite_entries()
    names = [entry.name for entry in entries]
    for entry in entries:
        if wanted in (known.lower() for known in (entry.name, *entry.aliases)):
            return [entry.name]
    if family := [entry.name for entry in entries if entry.family.lower() == wanted]:
        return family
    if span := _RANGE.fullmatch(wanted):
        first, last = (names.index(find_entry(span[1] + end).name) for end in span.groups()[1:])
        if first > last:
            raise InputError(f"the range {reference!r} runs backwards")
        return names[first : last + 1]
    families = dict.fromkeys(entry.family for entry in entries)
    raise unknown_name("problem, range or family", reference, [*families, *names])
