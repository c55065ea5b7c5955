"""How a study was run and judged, in paragraphs that can be pasted into a paper."""

import json
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

import numpy as np

from ..errors import counted
from ..indicators.scores import APPROXIMATION_SAMPLES
from ..studies.measures import FEASIBLE, HYPERVOLUME
from ..studies.statistics_of_study import StudyStatistics
from .wording import listed

_ALL = 10**9
_DEFINITIONS = {
    "hypervolume": "hypervolume",
    "igd": "IGD, the mean Euclidean distance from each point of a reference front to the run's nearest",
    "igd_plus": "IGD+, the mean distance from each point of a reference front to the run's nearest, counting "
    "only the objectives in which the run's point is worse",
    "epsilon": "the additive epsilon indicator, the least shift of all objectives that makes the run weakly "
    "dominate a reference front",
    "competition_hv": "the hypervolume of the CEC 2021 competition: each objective is scaled to (f - low) / "
    "(1.1 (nadir - low)), where low is the lesser of 0 and the run's own minimum, and the reference point is "
    "(1, ..., 1)",
}


def method(study: StudyStatistics) -> list[str]:
    paragraphs = (_problems, _algorithms, _imports, _measure, _tests)
    return [text for paragraph in paragraphs if (text := " ".join(paragraph(study)))]


def _problems(study: StudyStatistics) -> Iterator[str]:
    by_size: dict[str, list[str]] = {}
    for problem in study.outcome.problems:
        sizes = {"objective": len(problem.signs), "variable": problem.variables}
        size = ", ".join(counted(count, noun) for noun, count in sizes.items() if count)
        by_size.setdefault(size and f" ({size})", []).append(problem.name)
    groups = "; ".join(listed(names, _ALL) + size for size, names in by_size.items())
    yield f"The problem{'s are' if len(study.outcome.problems) > 1 else ' is'} {groups}."


def _stated(settings: Mapping[str, Any]) -> str:
    """A setting of None is one that the algorithm works out, or a budget that is given otherwise."""
    return ", ".join(
        f"{name} = {'automatic' if value is None else value if isinstance(value, str) else json.dumps(value)}"
        for name, value in settings.items()
        if value is not None or name not in ("iterations", "evaluations", "relation")
    )


def _algorithms(study: StudyStatistics) -> Iterator[str]:
    outcome = study.outcome
    if not (own := [variant.name for variant in outcome.variants if not variant.imported]):
        return
    seeds = outcome.problems[0].seeds
    in_a_row = len(seeds) > 2 and seeds == tuple(range(seeds[0], seeds[-1] + 1))
    named = f"{seeds[0]} to {seeds[-1]}" if in_a_row else listed(list(map(str, seeds)), _ALL)
    software = ", ".join(f"{name} {value}" for name, value in outcome.versions.items())
    yield (
        f"{listed(own, _ALL)} made {counted(len(seeds), 'independent run')} on each problem, with the "
        f"seed{'s' * (len(seeds) > 1)} {named}{software and f' ({software})'}."
    )
    methods = outcome.methods or {own[0]: {k: v for k, v in outcome.settings.items() if k != "seeds"}}
    first = next(iter(methods.values()))
    shared = {
        name: value
        for name, value in first.items()
        if name in outcome.settings and all(other.get(name) == value for other in methods.values())
    }
    if shared:
        yield f"The runs have {_stated(shared)}."
    for variant, settings in outcome.methods.items():
        rest = {name: value for name, value in settings.items() if name not in (*shared, "algorithm")}
        verb = "has" if variant == settings["algorithm"] else f"is {settings['algorithm']} with"
        yield f"{variant} {verb} {_stated(rest) or 'no further setting'}."


def _imports(study: StudyStatistics) -> Iterator[str]:
    outcome = study.outcome
    for name, source in outcome.imports.items():
        facts = {p.name: p.imported[name] for p in outcome.problems if name in p.imported}
        counts = [len(one.names) for one in facts.values()]
        runs = counted(max(counts), "run")
        runs = runs if min(counts) == max(counts) else f"{min(counts):,} to {runs}"
        budget = f" of {source.evaluations:,} evaluations" if source.evaluations else ""
        note = f" ({source.note.rstrip('.')})" if source.note else ""
        yield (
            f"{name} was run with another tool{note}: {runs}{budget} on {counted(len(facts), 'problem')}, "
            f"with fronts of up to {counted(max(one.most_points for one in facts.values()), 'point')}."
        )
        given = [problem for problem, one in facts.items() if not one.afresh]
        if len(given) == len(facts):
            yield "Its objective values were taken as given."
        else:
            but = (
                f", except on {listed(given, _ALL)}, where only objective values were given" if given else ""
            )
            yield f"Its solutions were evaluated afresh{but}."


def _measure(study: StudyStatistics) -> Iterator[str]:
    measure = study.measure
    if measure is FEASIBLE:
        yield "Algorithms are compared by the share of their runs that returned a feasible point."
        return
    problems = [problem for problem in study.problems if problem.measure is measure]

    def on(names: list[str]) -> str:
        return "On each problem" if len(names) == len(study.problems) > 1 else f"On {listed(names, _ALL)}"

    if singles := [problem.name for problem in study.problems if problem.measure is not measure]:
        yield f"{on(singles)}, runs are compared by their best feasible value; an infeasible run ranks last."
    if not problems:
        return
    yield (
        f"The feasible, non-dominated points of each run are scored by {_DEFINITIONS[measure.field]}. "
        f"A run with no feasible point {'ranks last' if measure.is_distance else 'scores 0'}."
    )
    if measure is HYPERVOLUME:
        yield (
            "Objectives are scaled to (f - ideal) / (nadir - ideal), the reference point is (1.1, ..., 1.1), "
            "and the volume is divided by that of the box from the origin to it."
        )
        if fixed := [problem.name for problem in problems if not problem.only_compares]:
            yield (
                f"{on(fixed)}, the ideal and nadir are fixed by the benchmark, and the score is a share of "
                "that of its best known front."
            )
        if shared := [problem.name for problem in problems if problem.only_compares]:
            yield f"{on(shared)}, the ideal and nadir are the extremes of all runs."
    if rough := [problem.name for problem in problems if problem.is_approximate]:
        yield (
            f"{on(rough)}, the hypervolume of large sets is approximated by moocore's hv_approx, with "
            f"{APPROXIMATION_SAMPLES:,} samples."
        )
    fronts = {p: p.outcome.distances.front for p in problems if measure.is_distance and p.outcome.distances}
    sources = {
        False: "the true front, in the objectives' own units",
        True: "the non-dominated union of all runs, with each objective divided by its range there",
    }
    for is_own, source in sources.items():
        if sizes := {p.name: len(front) for p, front in fronts.items() if p.has_own_reference == is_own}:
            yield f"{on(list(sizes))}, the reference is up to {max(sizes.values()):,} points of {source}."


def _tests(study: StudyStatistics) -> Iterator[str]:
    if len(study.variants) > 1:
        yield (
            f"On each problem, algorithms are compared as unpaired samples by {study.measure.test}, "
            "two-sided, at the 5% level, with Holm's correction over all pairs of algorithms on that "
            "problem. There is no correction across problems."
        )
    if len(study.variants) > 1 and len(study.problems) > 1:
        test = (
            "Friedman's test, then Nemenyi's critical difference"
            if len(study.variants) > 2
            else "the sign test"
        )
        has_no_value = any(np.isinf(problem.scores).any() for problem in study.problems)
        by = "their share of feasible runs and then by " * has_no_value + "their mean"
        yield f"On each problem, algorithms are ranked by {by}, and the ranks go into {test}, at 5%."
    yield (
        f"SD is the sample standard deviation. The report was computed with moocore {version('moocore')} "
        f"and SciPy {version('scipy')}."
    )
