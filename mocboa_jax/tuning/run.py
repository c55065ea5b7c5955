"""Racing each variant's candidates and testing the winner, with the runs kept as a study's cells."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem.benchmark import Frame
from ..results.result import load
from ..runtime.collect import versions
from ..runtime.hosts import Hosts
from ..runtime.progress import progress_bar, show_share
from ..runtime.signals import exiting_on_sigterm
from ..studies.cells import Cell, boxes, make_cell
from ..studies.keys import variant_keys
from ..studies.load import feasible_f
from ..studies.outcome import Measure
from ..studies.runner import run_cells
from ..studies.store import Match, Store, Stored
from ..studies.study import Series, seeds_in_block
from ..studies.study_file import NamedProblem
from .folder import claim_folder, write_folder
from .job import SWEEP_SEEDS, SWEEP_VALUES, Contest, Job, make_job
from .outcome import Effect, Gain, TunedVariant, Tuning
from .race import Candidate, Run, race
from .scores import distance_scores, frame_around, gain_interval, scores_in
from .tuned_study import tuned_study

LEVEL = 0.95


class RunsFailed(RuntimeError):
    """A race cannot go on fairly without them."""


def tune(
    study: str | os.PathLike | Mapping[str, Any],
    out: str | os.PathLike,
    *,
    progress: bool | None = None,
    **changes: Any,
) -> Tuning:
    """Find the float settings that are best over a study's problems, and test them against the defaults.

    The result prints its verdict, and has `variants[0].settings`, `plot()`, and a `study` for `run_study`.
    The folder gets no `tuned.toml` if the study holds Python objects.

    Args:
        study: as for `run_study`. Its table `tune` gives each setting's range.
        out: the folder. The same call goes on from it after any interruption.
        progress: whether to show a bar. By default a long call does, in a terminal or notebook.
        changes: keys to replace, such as `seeds=30`.

    Example:
        >>> study = {"problems": ["zdt1"], "algorithms": ["nsga2"], "evaluations": 2000}
        >>> ranges = {"mutation_rate": [0.01, 0.5], "candidates": 4, "first_seeds": 1}
        >>> tuning = mj.tune(study, "tuned", tune=ranges, seeds=2)
        >>> list(tuning.variants[0].settings)
        ['mutation_rate']
    """
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out must be a folder's path, got {out!r}")
    return complete(make_job(study, **changes), Path(out), progress)[0]


def complete(job: Job, folder: Path, progress: bool | None) -> tuple[Tuning, int]:
    """Compute the runs that `folder` lacks. Return the outcome, and how many this process computed."""
    claim_folder(folder, job.source)
    store = Store(folder)
    with exiting_on_sigterm(), progress_bar("tune", progress) as bar:
        runner = _Runner(store, bar, job.runs, job.study.measure)
        variants = tuple(_tune_variant(job, contest, runner) for contest in job.contests)
        show_share(bar, 1)
        tuning = Tuning(
            title=job.study.title,
            seeds=list(job.study.seeds),
            rounds=[list(one) for one in job.rounds],
            level=LEVEL,
            variants=variants,
            notes=job.notes,
            versions=versions(),
            study=tuned_study(job, variants),
        )
        with store.lock("tuning", wait=True) or ExitStack():
            return write_folder(folder, tuning, job), runner.computed


def _tune_variant(job: Job, contest: Contest, runner: "_Runner") -> TunedVariant:
    # A problem with no frame of its own gets one from its first feasible runs, and keeps it.
    frames = {one: _own_frame(one) for one in contest.plans}
    run = functools.partial(runner.scores, contest, frames, job.problems)
    raced = race(contest.ranges, contest.defaults, job.rounds, job.race_seeds, run)
    winner, seeds = raced.candidates[raced.winner], job.study.seeds
    gains, level = [], 1 - (1 - LEVEL) / len(job.contests)  # Bonferroni's: they hold for all variants at once
    for problems in filter(None, (job.problems, job.test_problems) if raced.winner else ()):
        scores, violations = runner.scores(contest, frames, problems, [contest.defaults, winner], seeds)
        is_new = problems is job.test_problems
        gains.append(
            Gain(
                *gain_interval(scores[1] - scores[0], is_new and len(problems) > 1, level),
                problems=[one.name for one in problems],
                problems_are_new=is_new,
                default_scores=scores[0].mean(axis=1).tolist(),
                tuned_scores=scores[1].mean(axis=1).tolist(),
                feasible_runs=(violations == 0).sum(axis=(1, 2)).tolist(),
            )
        )
    effects = _effects(contest, winner, seeds[:SWEEP_SEEDS], run)
    return TunedVariant(contest.variant.name, contest.ranges, *raced, tuple(gains), effects)


def _effects(contest: Contest, winner: Candidate, seeds: Sequence[int], run: Run) -> dict[str, list[Effect]]:
    """Move one setting of the winner at a time across its range.

    The race's own scores would not do: most rest on so few seeds that their luck passes for an effect.
    """
    moves = [
        (name, value)
        for name, span in contest.ranges.items()
        for value in dict.fromkeys(map(span.value, np.linspace(0, 1, SWEEP_VALUES)))
        if value != winner[name]
    ]
    scores, _ = run([winner, *(winner | {name: value} for name, value in moves)], seeds)
    effects: dict[str, list[Effect]] = {name: [] for name in contest.ranges}
    level = 1 - (1 - LEVEL) / SWEEP_VALUES  # for all values of a setting at once
    for (name, value), moved in zip(moves, scores[1:], strict=True):
        effects[name].append(Effect(value, *gain_interval(moved - scores[0], False, level)))
    return effects


def _own_frame(problem: NamedProblem) -> Frame | None:
    return problem.space.benchmark.frame if problem.space.benchmark else None


class _Runner:
    """Scores candidates by the runs in a folder, and first computes those that are missing."""

    def __init__(self, store: Store, bar: Any, runs: int, measure: Measure) -> None:
        self._store, self._bar, self._runs, self._measure = store, bar, runs, measure
        self._stored = store.finished()
        self._warned: set[NamedProblem] = set()
        self._batches = self._found = self.computed = 0

    def scores(
        self,
        contest: Contest,
        frames: dict[NamedProblem, Frame | None],
        problems: Sequence[NamedProblem],
        candidates: list[Candidate],
        seeds: Sequence[int],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each run's score and least violation, both (candidates, problems, seeds)."""
        series = [_series(contest, problem, candidates, seeds) for problem in problems]
        self._compute(series)
        scores, violations = np.zeros((2, len(candidates), len(problems), len(seeds)))
        for column, one in enumerate(series):
            matches = list(self._stored.matches(one.keys, seeds))
            score = self._scorer(one.problem, frames, matches)
            for match in matches:
                result = load(match.cell.path)
                violations[:, column][match.target] = result.least_violation[match.source]
                scores[:, column][match.target] = score(feasible_f(result, match.source))
        return scores, violations

    def _scorer(
        self, problem: NamedProblem, frames: dict[NamedProblem, Frame | None], matches: list[Match]
    ) -> Callable[[np.ndarray], np.ndarray]:
        if self._measure.is_distance:
            front = problem.reference_front(self._measure.field)
            assert front is not None  # the job was checked
            return functools.partial(distance_scores, self._measure.field, front=front)
        frame = frames[problem] = frames[problem] or frame_around(_reader(matches))
        return functools.partial(scores_in, frame, is_drawn=frame is not _own_frame(problem))

    def _compute(self, series: list[Series]) -> None:
        cells: list[Cell] = []
        self._batches += 1
        # Only the last few dozen programs stay in memory, so each batch starts where the one before ended.
        for one in series if self._batches % 2 else series[::-1]:
            held = self._stored.holds(one.keys, one.plan.seeds)
            if held.any() and one.problem not in self._warned:
                one.problem.warn_of_outside()
            self._warned.add(one.problem)
            self._found += held.sum()
            cells += _missing_cells(one, held)
        errors = []
        with closing(run_cells(cells, self._store, Hosts(alone=True), show_progress=False)) as endings:
            for ended in endings:
                self.computed += ended.computed * ended.cell.runs
                self._found += (not ended.computed) * ended.cell.runs
                show_share(self._bar, (self._found + self.computed) / self._runs)
                errors += [f"{ended.cell.label} failed: {ended.error}"] if ended.error else []
        if errors:
            raise RunsFailed(errors[0])
        for cell in cells:
            self._stored.add(Stored(self._store.path(cell.name), list(cell.keys), list(cell.plan.seeds)))


def _series(
    contest: Contest, problem: NamedProblem, candidates: list[Candidate], seeds: Sequence[int]
) -> Series:
    base = contest.plans[problem]
    grid = {name: values * len(candidates) for name, values in base.grid.items()}
    grid |= {name: tuple(one[name] for one in candidates) for name in contest.ranges}  # type: ignore[misc]
    plan = dataclasses.replace(base, grid=grid, seeds=tuple(seeds))
    form = problem.with_options(contest.arm.problem_options)
    return Series(problem, contest.arm, plan, variant_keys(plan, form.fingerprint))


def _missing_cells(series: Series, held: np.ndarray) -> Iterator[Cell]:
    plan = series.plan
    block = seeds_in_block(plan, len(series.keys))
    for start in range(0, len(plan.seeds), block):
        for rows, columns in boxes(~held[:, start : start + block]):
            grid = {name: tuple(values[row] for row in rows) for name, values in plan.grid.items()}
            part = dataclasses.replace(plan, grid=grid, seeds=tuple(plan.seeds[start + c] for c in columns))
            yield make_cell(series, part, tuple(series.keys[row] for row in rows))


def _reader(matches: list[Match]) -> Callable[[], Iterator[np.ndarray]]:
    return lambda: (feasible_f(load(match.cell.path), match.source) for match in matches)
