"""A study, checked in full before anything runs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.arguments import checked_seeds
from ..core.plan import LIMITS, Plan, make_plan
from ..errors import InputError, unknown_name
from .arms import RUN_KEYS, Arm, read_arms
from .entries import blaming
from .imported import Import, read_import
from .keys import variant_keys
from .outcome import Variant
from .problem_list import NamedProblem, read_problems
from .study_file import find_study, read_study

MAX_RUNS = 2_000_000
_KEYS = ("title", "problems", "algorithms", "relations", "seeds", "grid", *RUN_KEYS)


@dataclass(frozen=True, eq=False)
class Series:
    """One arm on one problem, over all seeds."""

    problem: NamedProblem
    arm: Arm
    plan: Plan
    keys: tuple[str, ...]  # of the plan's variants


@dataclass(frozen=True, eq=False)
class Study:
    title: str
    seeds: tuple[int, ...]
    problems: tuple[NamedProblem, ...]
    variants: tuple[Variant, ...]  # in the file's order, imported ones included
    series: tuple[Series, ...]  # by problem, then by arm
    imports: tuple[Import, ...]

    @property
    def runs(self) -> int:
        """Those that are computed here."""
        return len(self.problems) * (len(self.variants) - len(self.imports)) * len(self.seeds)


def make_study(source: str | os.PathLike | Mapping[str, Any], /, **changes: Any) -> Study:
    """The study in a file, a shipped file or a dict, with `changes` in place of its own keys."""
    if isinstance(source, Mapping):
        return _checked(_changed(source, changes), "Study", Path())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a study is a path, a shipped study's name or a dict, got {source!r}")
    path = find_study(os.fspath(source))
    keys = read_study(path)
    with blaming(path.name):
        return _checked(_changed(keys, changes), path.stem, path.parent)


def _changed(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    budget = ("evaluations", "iterations")
    dropped = budget if any(name in changes for name in budget) else ()
    return {name: value for name, value in keys.items() if name not in dropped} | dict(changes)


def _checked(keys: Mapping[str, Any], default_title: str, folder: Path) -> Study:
    for key in keys:
        if key in LIMITS:
            raise InputError(f"{key} is for minimize and mocboa run; a study compares runs of equal budgets")
        if key not in _KEYS:
            raise unknown_name("key", key, _KEYS)
    title = keys.get("title", default_title)
    if not isinstance(title, str):
        raise InputError(f"title must be text, got {title!r}")
    arms = read_arms(keys, folder)
    with blaming("seeds"):
        seeds = checked_seeds(keys.get("seeds", 10))
    if "problems" not in keys:
        raise InputError(
            'problems is missing; expected a list such as ["rwmop1-5", "zdt", "beam.py:problem"]'
        )
    problems = read_problems(keys["problems"], folder)
    own, imports = [arm for arm in arms if isinstance(arm, Arm)], []
    for arm in arms:
        if not isinstance(arm, Arm):
            with blaming(f"fronts of {arm.label}"):
                imports.append(read_import(arm, problems, folder))
    variants, seeds = tuple(variant for arm in arms for variant in arm.variants), seeds if own else ()
    widest = max([len(seeds), *(count for one in imports for count in one.counts)])
    if (runs := len(problems) * len(variants) * widest) > MAX_RUNS:
        raise InputError(f"problems, variants and seeds make {runs:,} runs; a study takes up to {MAX_RUNS:,}")
    series = tuple(_series(problem, arm, seeds) for problem in problems for arm in own)
    return Study(title, seeds, problems, variants, series, tuple(imports))


def _series(problem: NamedProblem, arm: Arm, seeds: tuple[int, ...]) -> Series:
    keywords = dict(arm.keywords)
    with blaming(f"{arm.label} on {problem.name}"):
        if isinstance(word := keywords.get("evaluations"), str):
            if word != "competition":
                raise InputError(f'evaluations must be a number or "competition", got {word!r}')
            benchmark = problem.space.benchmark
            if not (benchmark and benchmark.competition_budget):
                raise InputError('evaluations is "competition", and this problem has no such budget')
            keywords["evaluations"] = benchmark.competition_budget
        plan = make_plan(
            problem.space,
            arm.algorithm,
            seeds=seeds,
            relations=arm.relations or None,
            grid=arm.grid,
            **keywords,
        )
        return Series(problem, arm, plan, variant_keys(plan, problem.fingerprint))
