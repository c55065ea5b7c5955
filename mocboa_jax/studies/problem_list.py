"""The `problems` of a study: names, ranges, families and users' own."""

import ast
import functools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arguments import checked_problem
from ..errors import InputError, unknown_name
from ..indicators.distances import TRUE_FRONT_POINTS
from ..problem.black_box.problem import BlackBoxProblem
from ..problem.problem import Problem
from ..problem.registry import find_entry, get_problem, load_problem, suite_entries
from ..problem.space import Space
from .entries import as_list, blaming, names_user_file, split_entry
from .keys import digest

_RANGE = re.compile(r"([a-z_]+)(\d+) *(?:-|\N{EN DASH}|\.\.) *(?:\1)?(\d+)")


@dataclass(frozen=True, eq=False)
class NamedProblem:
    name: str
    space: Space
    fingerprint: str

    @functools.cached_property
    def true_front(self) -> np.ndarray | None:
        known = self.space.benchmark
        return np.asarray(known.front(TRUE_FRONT_POINTS), np.float64) if known and known.front else None

    def warn_of_outside(self) -> None:
        """Call this where stored runs are reused. A trace holds all that was read, except by callbacks."""
        if isinstance(self.space, BlackBoxProblem):
            self.space.function_fingerprint().warn_of_outside("a stored cell", self.name)
        elif isinstance(self.space, Problem) and (function := self.space.traced()).has_callbacks:
            function.reach.warn_of_outside("a stored cell", self.name)


def read_problems(given: Any, folder: Path) -> tuple[NamedProblem, ...]:
    """Each problem once, in the order of its first mention."""
    problems: dict[str, NamedProblem] = {}
    with blaming("problems"):
        entries = as_list(given)
    for number, entry in enumerate(entries, 1):
        with blaming(f"problems, entry {number}"):
            reference, label, options = split_entry(entry)
            spaces = _spaces(reference, options, folder)
            if label and len(spaces) > 1:
                raise InputError(f"label names one problem, and {reference!r} is {len(spaces)}")
            for space in spaces:
                name = label or space.name
                problem = NamedProblem(name, space, _fingerprint(space, name, reference, folder))
                if problems.setdefault(problem.name, problem).fingerprint != problem.fingerprint:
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


def _spaces(reference: Any, options: dict[str, Any], folder: Path) -> list[Space]:
    if names_user_file(reference):
        return [load_problem(reference, folder, **options)]
    if isinstance(reference, str):
        return [get_problem(name, **options) for name in _suite_names(reference)]
    for option in options:
        raise unknown_name("key", option, ("name", "label"))
    return [checked_problem(reference)]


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
