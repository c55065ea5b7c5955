"""A study's algorithms, crossed with its relations, grid and problems, and checked before anything runs."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.base import Algorithm, Sorting
from ..algorithms.settings import checked_setting, is_traced, require_in_use, setting_fields
from ..core.arguments import checked_algorithm, checked_relations, checked_seeds, with_relations
from ..core.kernel import HISTORY_POINTS
from ..core.plan import LIMITS, Plan, make_plan, points_of, variant_name
from ..core.sharing import with_shared_programs
from ..dominance.relation import Relation
from ..errors import InputError, unknown_name
from ..scoring.front_file import error_prefix
from .imported import Import, ImportedArm, imported_arm, read_import
from .keys import variant_keys
from .outcome import COMPETITION_IGD, Measure, Variant, find_measure
from .study_file import (
    NamedProblem,
    as_list,
    find_study,
    from_user_file,
    read_problems,
    read_study,
    split_entry,
)

MAX_VARIANTS = 2_000
RUN_KEYS = ("population", "archive", "evaluations", "iterations", "constraints", "dtype")
_BUDGET_KEYS = {"evaluations", "iterations"}

Grid = dict[str, list[Any]]

MAX_RUNS = 2_000_000
CELL_RUNS = 4_000
_CELL_BYTES = 32 * 2**20
WHOLE_STUDY_KEYS = ("title", "problems", "seeds", "share_programs", "measure")
# Only `mocboa tune` reads the table `tune`.
_KEYS = (*WHOLE_STUDY_KEYS, "algorithms", "relations", "grid", "tune", *RUN_KEYS)


@dataclass(frozen=True, eq=False)
class Arm:
    """The variants that one call of `minimize` can run: they differ in relation and float settings."""

    label: str
    algorithm: Algorithm
    relations: tuple[Relation, ...]
    keywords: dict[str, Any]  # of `minimize`, the static part of the grid included
    grid: Grid  # the float part
    variants: tuple[Variant, ...]  # in the order of the call's rows
    entry: int  # its place in the study's `algorithms`, from 0
    own_keys: frozenset[str] = frozenset()  # set by its own table or by a grid, and so not by a problem
    problem_options: Mapping[str, Any] = field(default_factory=dict)


def read_arms(study: Mapping[str, Any], folder: Path) -> tuple[Arm | ImportedArm, ...]:
    with error_prefix("algorithms"):
        entries = as_list(study.get("algorithms", "mocboa"))
    with error_prefix("grid"):
        grid = _read_grid(study.get("grid", {}), study)
    arms: list[Arm | ImportedArm] = []
    for number, entry in enumerate(entries, 1):
        key = f"algorithms, entry {number}"
        with error_prefix(key):
            if isinstance(entry, Mapping) and "fronts" in entry:
                arms.append(imported_arm(entry))
                continue
            reference, label, own = split_entry(entry)
            algorithm = _algorithm(reference, own, folder)
            own_grid = _read_grid(own.pop("grid", {}), own)
            if not isinstance(options := own.pop("problem_options", {}), Mapping):
                raise InputError(
                    f"problem_options must be a table such as {{separate = true}}, got {options!r}"
                )
        with error_prefix(f"{key}: relations" if "relations" in own else "relations"):
            inherited = study.get("relations") if algorithm.uses_relations else None
            relations = _relations(own.pop("relations", inherited), algorithm, folder)
        known = [*setting_fields(algorithm), *RUN_KEYS]
        # What an algorithm's own table says comes before what the study says of all.
        taken = {*own, *own_grid} | (_BUDGET_KEYS if _BUDGET_KEYS & {*own, *own_grid} else set())
        keywords = {name: study[name] for name in RUN_KEYS if name in study and name not in taken} | own
        shared = {name: values for name, values in grid.items() if name in known and name not in taken}
        with error_prefix(f"grid of {label or algorithm.name}"):
            axes = {name: _axis(name, values, algorithm) for name, values in (shared | own_grid).items()}
            count = max(len(relations), 1) * math.prod(map(len, axes.values()))
            if (count := count + sum(len(arm.variants) for arm in arms)) > MAX_VARIANTS:
                raise InputError(f"it makes {count:,} variants; a study takes up to {MAX_VARIANTS:,}")
        own_keys = frozenset({*taken, *axes} | (_BUDGET_KEYS if _BUDGET_KEYS & {*axes} else set()))
        made = _arms(label or algorithm.name, algorithm, relations, keywords, axes, number - 1)
        arms += [replace(arm, own_keys=own_keys, problem_options=options) for arm in made]
    _check_whole(arms, grid, "relations" in study)
    return tuple(arms)


def _algorithm(reference: Any, own: Mapping[str, Any], folder: Path) -> Algorithm:
    others = (*RUN_KEYS, "relations", "grid", "label", "problem_options")
    for name in WHOLE_STUDY_KEYS:
        if name in own:
            raise InputError(f"{name} is a key of the whole study; move it above the first [table]")
    settings = {name: value for name, value in own.items() if name not in others}
    algorithm = with_relations(from_user_file(reference, folder), own.get("relations") is not None)
    return checked_algorithm(algorithm, settings, others)


def _relations(given: Any, algorithm: Algorithm, folder: Path) -> tuple[Relation, ...]:
    chosen = None if given is None else [from_user_file(one, folder) for one in as_list(given)]
    return checked_relations(chosen, algorithm)


def _read_grid(given: Any, beside: Mapping[str, Any]) -> Grid:
    if not isinstance(given, Mapping):
        raise InputError(f"expected a grid such as {{epsilon = [0.01, 0.1]}}, got {given!r}")
    grid = {}
    for name, values in given.items():
        if name in (*WHOLE_STUDY_KEYS, "algorithms", "relations"):
            raise InputError(f"{name} is a key of the whole study; move it above [grid]")
        if name in beside:
            raise InputError(f"{name} is given both as a setting and in the grid")
        if isinstance(values, str | Mapping) or not np.iterable(values):
            raise InputError(f"{name} must be a list in a grid, got {values!r}; one value goes above [grid]")
        with error_prefix(name):
            grid[name] = as_list([value.tolist() if hasattr(value, "tolist") else value for value in values])
    return grid


def _axis(name: str, values: list[Any], algorithm: Algorithm) -> list[Any]:
    require_in_use(name, algorithm)
    fields = setting_fields(algorithm)
    if name in fields:
        values = [checked_setting(fields[name], value) for value in values]
    elif name not in RUN_KEYS:
        raise unknown_name("setting", name, [*fields, *RUN_KEYS])
    for value in values:
        if not isinstance(value, int | float | str):
            raise InputError(f"{name} must hold numbers, text or true and false, got {value!r}")
    if len(set(values)) < len(values):
        raise InputError(f"{name} holds a value twice")
    return values


def _arms(
    label: str,
    algorithm: Algorithm,
    relations: tuple[Relation, ...],
    keywords: dict[str, Any],
    axes: Grid,
    entry: int,
) -> Iterator[Arm]:
    fields = setting_fields(algorithm)
    floats = {name: values for name, values in axes.items() if name in fields and is_traced(fields[name])}
    for static in points_of({name: values for name, values in axes.items() if name not in floats}):
        fixed = keywords | static
        points = [{name: (static | point)[name] for name in axes} for point in points_of(floats)]
        variants = tuple(
            Variant(
                _name(label, relation, point), label, relation, point, fixed.get("constraints") == "ignore"
            )
            for relation in [relation.name for relation in relations] or [None]  # type: ignore[list-item]
            for point in points
        )
        yield Arm(label, algorithm, relations, fixed, floats, variants, entry)


def _name(label: str, relation: str | None, point: dict[str, Any]) -> str:
    base = label if relation is None else relation if label == "mocboa" else f"{label}/{relation}"
    return variant_name(base, point)


def _check_whole(entries: list[Arm | ImportedArm], grid: Grid, has_relations: bool) -> None:
    """Refuse keys that nothing uses, and variants that no table could tell apart."""
    arms = [arm for arm in entries if isinstance(arm, Arm)]
    known = dict.fromkeys([*(name for arm in arms for name in setting_fields(arm.algorithm)), *RUN_KEYS])
    for name in grid:
        if name not in known:
            with error_prefix("grid"):
                raise unknown_name("setting", name, known)
        if not any(name in arm.variants[0].point for arm in arms):
            raise InputError(f"grid: {name} has no effect, since each algorithm that takes it sets its own")
    if has_relations and not any(arm.algorithm.uses_relations for arm in arms):
        for name in (arm.algorithm.name for arm in arms if isinstance(arm.algorithm, Sorting)):
            raise InputError(
                f'relations: {name} takes them only in its entry, as {{name = "{name}", relations = [..]}}'
            )
        raise InputError("relations: none of the algorithms uses a dominance relation")
    names = set()
    for variant in (variant for arm in entries for variant in arm.variants):
        if variant.name in names:
            raise InputError(f"algorithms: two variants are named {variant.name!r}; give one entry a label")
        names.add(variant.name)
    _warn_of_alike_labels(arm.label for arm in entries)


def _warn_of_alike_labels(labels: Iterable[str]) -> None:
    spellings: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        if (other := spellings.setdefault("".join(label.casefold().split()), label)) != label:
            message = f"the labels {other!r} and {label!r} differ only in case or spaces, and are kept apart"
            warnings.warn(message, stacklevel=2)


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
    share_programs: bool
    measure: Measure

    @property
    def runs(self) -> int:
        """The number of runs that are computed here, and not imported."""
        return len(self.problems) * (len(self.variants) - len(self.imports)) * len(self.seeds)


def make_study(source: str | os.PathLike | Mapping[str, Any], /, **changes: Any) -> Study:
    """The study in a file, a shipped file or a dict, with `changes` in place of its own keys."""
    keys, path = study_keys(source, changes)
    if path is None:
        return checked_study(keys, "Study", Path())
    with error_prefix(path.name):
        return checked_study(keys, path.stem, path.parent)


def study_keys(source: Any, changes: Mapping[str, Any]) -> tuple[dict[str, Any], Path | None]:
    """A study's keys, not yet checked, and its file if it has one."""
    if isinstance(source, Mapping):
        return _changed(source, changes), None
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a study is a path, a shipped study's name or a dict, got {source!r}")
    path = find_study(os.fspath(source))
    return _changed(read_study(path), changes), path


def _changed(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    budget = ("evaluations", "iterations")
    dropped = budget if any(name in changes for name in budget) else ()
    return {name: value for name, value in keys.items() if name not in dropped} | dict(changes)


def checked_study(keys: Mapping[str, Any], default_title: str, folder: Path) -> Study:
    for key in keys:
        if key in LIMITS:
            raise InputError(f"{key} is for minimize and mocboa run; a study compares runs of equal budgets")
        if key not in _KEYS:
            raise unknown_name("key", key, _KEYS)
    title = keys.get("title", default_title)
    if not isinstance(title, str):
        raise InputError(f"title must be text, got {title!r}")
    share_programs = keys.get("share_programs", False)
    if not isinstance(share_programs, bool):
        raise InputError(f"share_programs must be true or false, got {share_programs!r}")
    arms = read_arms(keys, folder)
    with error_prefix("seeds"):
        seeds = checked_seeds(keys.get("seeds", 10))
    if "problems" not in keys:
        raise InputError(
            'problems is missing; expected a list such as ["rwmop1-5", "zdt", "beam.py:problem"]'
        )
    problems = read_problems(keys["problems"], folder)
    _warn_of_alike_labels(problem.name for problem in problems)
    with error_prefix("measure"):
        measure = _measure(keys.get("measure", "hypervolume"), problems)
    own, imports = [arm for arm in arms if isinstance(arm, Arm)], []
    for arm in arms:
        if not isinstance(arm, Arm):
            with error_prefix(f"fronts of {arm.label}"):
                imports.append(read_import(arm, problems, folder))
    variants, seeds = tuple(variant for arm in arms for variant in arm.variants), seeds if own else ()
    widest = max([len(seeds), *(count for one in imports for count in one.counts)])
    if (runs := len(problems) * len(variants) * widest) > MAX_RUNS:
        raise InputError(f"problems, variants and seeds make {runs:,} runs; a study takes up to {MAX_RUNS:,}")
    pairs = [(problem, arm) for problem in problems for arm in own]
    forms = [_form(problem, arm) for problem, arm in pairs]
    plans = [_plan(form, arm, seeds) for form, (_, arm) in zip(forms, pairs, strict=True)]
    series = tuple(
        Series(*pair, plan, variant_keys(plan, form.fingerprint))
        for pair, form, plan in zip(pairs, forms, _sharing(plans) if share_programs else plans, strict=True)
    )
    return Study(title, seeds, problems, variants, series, tuple(imports), share_programs, measure)


def _measure(name: Any, problems: Iterable[NamedProblem]) -> Measure:
    """Refuse now what the report would refuse after all the runs."""
    measure = find_measure(name)
    needs = {COMPETITION_IGD.field: "competition_front", "competition_hv": "competition_nadir"}
    for problem in problems if measure.field in needs else ():
        if getattr(problem.space.benchmark, needs[measure.field], None) is None:
            raise InputError(f"{problem.name} has no {measure.words}; choose another measure")
    return measure


def _form(problem: NamedProblem, arm: Arm) -> NamedProblem:
    with error_prefix(f"problem_options of {arm.label} on {problem.name}"):
        return problem.with_options(arm.problem_options)


def seeds_in_block(plan: Plan, variants: int) -> int:
    sizes = getattr(plan.problem, "sizes", None)
    objectives = sizes.objectives if sizes else 3
    run_bytes = 8 * plan.archive * (plan.problem.lower.size + (HISTORY_POINTS + 1) * objectives)
    most = max(1, min(CELL_RUNS, _CELL_BYTES // run_bytes) // variants)
    return math.ceil(len(plan.seeds) / math.ceil(len(plan.seeds) / most))


def _sharing(plans: list[Plan]) -> list[Plan]:
    """Group all that a study asks for, so that a resumed one runs the programs of an unbroken one."""
    blocks = [seeds_in_block(plan, plan.runs_per_lane * len(plan.grid_points)) for plan in plans]
    cells = [replace(plan, seeds=plan.seeds[:block]) for plan, block in zip(plans, blocks, strict=True)]
    return [replace(cell, seeds=plans[0].seeds) for cell in with_shared_programs(cells)]


def _plan(problem: NamedProblem, arm: Arm, seeds: tuple[int, ...]) -> Plan:
    its_own = {name: value for name, value in problem.keywords.items() if name not in arm.own_keys}
    keywords = _changed(arm.keywords, its_own)
    with error_prefix(f"{arm.label} on {problem.name}"):
        if isinstance(word := keywords.get("evaluations"), str):
            if word != "competition":
                raise InputError(f'evaluations must be a number or "competition", got {word!r}')
            benchmark = problem.space.benchmark
            if not (benchmark and benchmark.competition_budget):
                raise InputError('evaluations is "competition", and this problem has no such budget')
            keywords["evaluations"] = benchmark.competition_budget
        return make_plan(
            problem.space,
            arm.algorithm,
            seeds=seeds,
            relations=arm.relations or None,
            grid=arm.grid,
            **keywords,
        )
