"""What a study file asks to have tuned, checked before anything runs."""

import dataclasses
import itertools
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.plan import Plan
from ..errors import InputError, some, whole_number
from ..scoring.front_file import error_prefix
from ..studies.outcome import HYPERVOLUME, Measure, Variant
from ..studies.study import CELL_RUNS, MAX_RUNS, MAX_VARIANTS, Arm, Study, checked_study, study_keys
from ..studies.study_file import NamedProblem, as_list, read_problems
from .race import Candidate, Round, schedule
from .ranges import Range, read_ranges

DEFAULT_CANDIDATES = 64
MAX_RACES = 32
SWEEP_VALUES, SWEEP_SEEDS = 5, 10  # at which each setting of a winner is varied, to show its effect
_FIRST_RUNS = 8  # of a candidate, over all problems, before it may be dropped
_RACE_SEEDS = 1_000_000_000  # the first; far from those that a later study is likely to take


@dataclass(frozen=True, eq=False)
class Contest:
    """One variant of the study, whose settings are raced."""

    variant: Variant
    arm: Arm
    ranges: dict[str, Range]
    plans: dict[NamedProblem, Plan]  # of this variant alone

    @property
    def defaults(self) -> Candidate:
        return {name: getattr(self.arm.algorithm, name) for name in self.ranges}


@dataclass(frozen=True, eq=False)
class Job:
    keys: dict[str, Any]  # of the study, with the test problems among its own and without `tune`
    source: Path | None
    study: Study
    contests: list[Contest]
    problems: list[NamedProblem]
    test_problems: list[NamedProblem]
    rounds: list[Round]
    notes: list[str]

    @property
    def race_seeds(self) -> list[int]:
        tested = set(self.study.seeds)
        others = (seed for seed in itertools.count(_RACE_SEEDS) if seed not in tested)
        return list(itertools.islice(others, sum(one.seeds for one in self.rounds)))

    @property
    def runs(self) -> int:
        """The most that it takes. If the defaults win a race, there is nothing to test."""
        racing = sum(map(math.prod, self.rounds)) * len(self.problems)
        testing = 2 * len(self.study.seeds) * (len(self.problems) + len(self.test_problems))
        sweeping = SWEEP_VALUES * min(len(self.study.seeds), SWEEP_SEEDS) * len(self.problems)
        return sum(racing + testing + sweeping * len(contest.ranges) for contest in self.contests)


def make_job(source: str | os.PathLike | Mapping[str, Any], /, **changes: Any) -> Job:
    """The tuning that a file, a shipped file or a dict describes, with `changes` in place of its keys."""
    keys, path = study_keys(source, changes)
    if path is None:
        return _checked(keys, None)
    with error_prefix(path.name):
        return _checked({"title": path.stem} | keys, path)


def _checked(keys: dict[str, Any], path: Path | None) -> Job:
    table, folder = keys.pop("tune", None), path.parent if path else Path()
    if not isinstance(table, Mapping):
        raise InputError("expected a table [tune] at the end, with ranges such as epsilon = [0.001, 0.3]")
    unseen: tuple[NamedProblem, ...] = ()
    if table.get("test_problems", []) != [] and "problems" in keys:
        seen = read_problems(keys["problems"], folder)
        with error_prefix("tune: test_problems"):
            unseen = read_problems(table["test_problems"], folder)
            _require_unseen(unseen, seen)
        keys["problems"] = as_list(keys["problems"]) + as_list(table["test_problems"])
    study = checked_study(keys, "Study", folder)
    if len(study.seeds) == 1:
        raise InputError("seeds: the winner is tested on them, and an interval needs at least 2")
    scored = [one for one in study.problems if not one.space.benchmark or one.space.benchmark.scored]
    test_problems = [one for one in scored if one.name in {other.name for other in unseen}]
    if not (problems := [one for one in scored if one not in test_problems]):
        raise InputError("problems: none of them has a score to tune on")
    with error_prefix("tune"):
        count = whole_number("candidates", table.get("candidates", DEFAULT_CANDIDATES), 2, MAX_VARIANTS)
        first_seeds = table.get("first_seeds", math.ceil(_FIRST_RUNS / len(problems)))
        rounds = schedule(count, whole_number("first_seeds", first_seeds, 1, MAX_RUNS))
        contests = _contests(study, table, min(math.prod(rounds[0]), CELL_RUNS))
    notes = _notes_on(study.measure, scored)
    if unscored := [one.name for one in study.problems if one not in scored]:
        notes.append(f"Left out, for lack of a score: {some(unscored)}.")
    if others := [one.name for one in study.variants if all(one is not c.variant for c in contests)]:
        notes.append(f"Not tuned, for lack of these settings: {some(others)}.")
    job = Job(keys, path, study, contests, problems, test_problems, rounds, notes)
    if job.runs > MAX_RUNS:
        raise InputError(f"tune: it makes {job.runs:,} runs, and takes up to {MAX_RUNS:,}; lower candidates")
    return job


def _notes_on(measure: Measure, problems: list[NamedProblem]) -> list[str]:
    """Say what a score is, unless it is the hypervolume. Refuse a measure that cannot be averaged."""
    if measure is HYPERVOLUME:
        return []
    if not measure.is_distance:
        raise InputError(f"measure: a tuning takes hypervolume or a distance, not the {measure.words}")
    if unknown := [one.name for one in problems if one.reference_front(measure.field) is None]:
        raise InputError(
            f"measure: tuning on {measure.words} needs a true front, and {some(unknown)} has none"
        )
    return [f"Scores follow -log10 of {measure.words}: a gain of 0.3 halves it. An infeasible run scores 0."]


def _require_unseen(unseen: tuple[NamedProblem, ...], seen: tuple[NamedProblem, ...]) -> None:
    for one, other in itertools.product(unseen, seen):
        if one.fingerprint == other.fingerprint or one.space is other.space:
            raise InputError(f"{one.name} is also among the problems that are tuned on")
        if one.name == other.name:
            raise InputError(f"another problem is also named {one.name!r}; give one a label")


def _contests(study: Study, table: Mapping[str, Any], lanes: int) -> list[Contest]:
    arms = list(dict.fromkeys(series.arm for series in study.series))
    tuned = {arm: ranges for arm, ranges in zip(arms, read_ranges(table, arms), strict=True) if ranges}
    if (count := sum(len(arm.variants) for arm in tuned)) > MAX_RACES:
        raise InputError(f"{count:,} variants have these settings, and up to {MAX_RACES} can be tuned")
    contests = []
    for arm, ranges in tuned.items():
        for variant in arm.variants:
            alone: dict[str, Any] = {
                "relations": tuple(one for one in arm.relations if one.name == variant.relation),
                "grid": {name: (variant.point[name],) for name in arm.grid},
                "is_zipped": True,
                "usual_lanes": lanes,
            }
            plans = {s.problem: dataclasses.replace(s.plan, **alone) for s in study.series if s.arm is arm}
            contests.append(Contest(variant, arm, ranges, plans))
    return contests
