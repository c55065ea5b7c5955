"""A report's words: how numbers are written, the answer that it opens with, and its method section."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from ..errors import counted
from ..indicators.scores import APPROXIMATION_SAMPLES, COMPETITION_POINTS, against_best
from ..studies.outcome import FEASIBLE, HYPERVOLUME, ProblemOutcome
from ..studies.statistics import LEVEL, ProblemStatistics, Ranking, StudyStatistics, seeds_needed
from .markup import MINUS, Table

NOTHING = "n/a"

_FAILURES_SHOWN = 5
_MOST_NAMED = 4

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
    "competition_igd": "the IGD of the CEC 2024-2026 competitions, the mean Euclidean distance from each "
    f"point of their sample of the front to the nearest of at most {COMPETITION_POINTS} points of the run",
}


def number(value: float, digits: int = 4) -> str:
    """Format a score. An infinite one is that of a run with no feasible point."""
    if not math.isfinite(value):
        return NOTHING if math.isnan(value) else "infeasible"
    if value == 0:
        return "0"
    if not 1e-3 <= abs(value) < 1e5:
        text = scientific(value, digits)
    elif abs(value) < 10 and digits == 4:  # hypervolumes line up in a column
        text = f"{value:.4f}"
    else:
        text = f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return text.replace("-", MINUS)


def score(problem: ProblemStatistics, value: float) -> str:
    """A value of the problem's measure. One with no fixed scale is shown against the best run's."""
    if not problem.has_shared_frame or math.isnan(value):
        return number(value, problem.digits)
    return f"{float(against_best(value, problem.outcome.hypervolume)):z.2%}".replace("-", MINUS)


def deviation(problem: ProblemStatistics, value: float) -> str:
    if not problem.has_shared_frame or math.isnan(value):
        return number(value, 2)
    return f"{float(against_best(value, problem.outcome.hypervolume)) + 1:.2%}"


def fixed(value: float, decimals: int) -> str:
    return NOTHING if math.isnan(value) else f"{value:.{decimals}f}"


def p_value(p: float) -> str:
    """Format a p-value. Near the level it is rounded down, so that 0.0498 does not read as 0.050."""
    if p < 1e-99:
        return "< 1e-99".replace("-", MINUS)
    return number(min(p, 0.049) if p < 0.05 else p, 2)


def percent(share: float) -> str:
    """Format a share, so that 100% means all and 0% none, however many runs there are."""
    if math.isnan(share):
        return NOTHING
    return f"{min(max(share, 0.01), 0.99) if 0 < share < 1 else share:.0%}"


def listed(names: Sequence[str], most: int = 4, joint: str = "and") -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} others"]
    return f"{', '.join(names[:-1])} {joint} {names[-1]}" if len(names) > 1 else "".join(names)


def maximised(outcome: ProblemOutcome) -> str:
    """A sentence for a figure's caption, if any objective is maximised."""
    names = [name for name, sign in zip(outcome.objective_names, outcome.signs, strict=True) if sign < 0]
    return f" Maximised: {', '.join(names)}." if names else ""


def scientific(value: float, digits: int) -> str:
    text = re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", f"{value:.{digits - 1}e}")
    return text.replace("-", MINUS) if value else "0"


class Answer(NamedTuple):
    headline: str
    evidence: list[str]
    cautions: list[str]
    tables: Sequence[Table] = ()


def answer(study: StudyStatistics) -> Answer:
    """Write the words that a report opens with. Each claim is one that a test has made."""
    if not study.comparisons:
        headline = "No ranking: no problem that counts has been run by every variant."
        return Answer(headline, [], _cautions(study))
    overall = study.comparisons[0].overall
    evidence = _evidence(study, overall) if len(overall.variants) > 1 and _any_feasible(overall) else []
    for comparison in study.comparisons[1:] if evidence else ():
        members = study.names(sorted(comparison.overall.variants))
        which = f" ({listed(members)})" if len(members) <= _MOST_NAMED else ""
        finding = _headline(study, comparison.overall, no="no")
        evidence.append(f"Among the variants of {comparison.algorithm}{which}, {finding}")
    return Answer(_headline(study, overall), evidence, _cautions(study))


def certainty(study: StudyStatistics, ranking: Ranking) -> str:
    """How sure the first place in `ranking` is, in a few words."""
    if not _any_feasible(ranking):
        return "no feasible run"
    ahead = len(ranking.leaders)  # several may share the place
    behind = ranking.variants[ahead:]
    rivals = study.names(behind[~ranking.beats[:ahead, ahead:].all(axis=0)])
    if len(rivals) == len(behind):
        return "no significant lead"
    if len(rivals) > 2:
        return f"significantly ahead of {len(behind) - len(rivals)} of the {len(behind)} others"
    return f"significantly ahead of all {f'but {listed(rivals)}' if rivals else 'others'}"


def wins(study: StudyStatistics, ranking: Ranking) -> dict[str, list[str]]:
    """The problems on which a variant is significantly better than each other one; most first."""
    won: dict[str, list[str]] = {}
    for problem in ranking.problems:
        if (winner := problem.winner(ranking.variants)) is not None:
            won.setdefault(study.variants[winner], []).append(problem.name)
    return dict(sorted(won.items(), key=lambda item: -len(item[1])))


def _any_feasible(ranking: Ranking) -> bool:
    return bool(ranking.feasible_share.any())


def _rivals(study: StudyStatistics, ranking: Ranking) -> list[str]:
    """Name the variants that the first in rank is not significantly better than."""
    return study.names(ranking.variants[1:][~ranking.beats[0, 1:]])


def _headline(study: StudyStatistics, ranking: Ranking, no: str = "No") -> str:
    leaders, problems = study.names(ranking.leaders), ranking.problems
    where = f"on {problems[0].name}" if len(problems) == 1 else f"over {len(problems):,} problems"
    if not _any_feasible(ranking):
        return f"{no} run found a feasible point {where}, so no variant wins."
    if len(ranking.variants) == 1:
        feasible = percent(ranking.feasible_share[0])
        return f"Only {leaders[0]} has been run, so nothing is compared: {feasible} of its runs are feasible."
    lead = f"the best mean {problems[0].measure.words if len(problems) == 1 else 'rank'}"
    if len(leaders) > 1:
        return f"{no} single variant wins: {listed(leaders)} share {lead} {where}."
    rivals = _rivals(study, ranking)
    if not rivals:
        return f"{leaders[0]} wins {where}: it is significantly better than every other variant."
    if len(wins(study, ranking).get(leaders[0], ())) == len(problems):
        return f"{leaders[0]} wins each of the {len(problems)} problems, significantly ahead of all others."
    if len(rivals) == len(ranking.variants) - 1:
        return f"{no} variant clearly wins: {leaders[0]} has {lead} {where}, but its lead is not significant."
    others = len(ranking.variants) - 1
    if len(rivals) > _MOST_NAMED:
        beaten = f"{others - len(rivals)} of the {others} other variants"
        return f"{leaders[0]} has {lead} {where}, but is significantly better than only {beaten}."
    return (
        f"{leaders[0]} has {lead} {where}, but is not significantly better than {listed(rivals, joint='or')}."
    )


def _evidence(study: StudyStatistics, ranking: Ranking) -> list[str]:
    first, second = map(int, ranking.variants[:2])
    names = study.variants
    if len(ranking.problems) == 1:
        problem = ranking.problems[0]
        means = [score(problem, problem.summaries[v].mean) for v in (first, second)]
        mean = "Against the best run, the mean" if problem.has_shared_frame else "The mean"
        return [
            f"{mean} is {means[0]} for {names[first]} and {means[1]} for {names[second]}, which comes next "
            f"({study.measure.test} with Holm's correction, "
            f"p {_equals(problem.tests.p_holm[first, second])}). "
            f"A run of the first beats one of the second {percent(problem.tests.effect[first, second])} "
            "of the time, with ties counting half."
        ]
    test = ranking.test
    name = "Friedman's test" if len(ranking.variants) > 2 else "The sign test"
    finding = f"{name} finds no significant difference over these problems (p {_equals(test.p)})."
    if test.p < LEVEL:
        finding = (
            f"{name} finds that the variants differ (p {_equals(test.p)}); two mean ranks differ "
            f"significantly if they are more than {fixed(test.critical_difference, 2)} apart."
        )
    by = "" if study.measure is HYPERVOLUME else f" by {study.measure.words}"
    ranks = (
        f"The mean rank{by} is {fixed(test.mean_ranks[0], 2)} for {names[first]} and "
        f"{fixed(test.mean_ranks[1], 2)} for {names[second]}, which comes next."
    )
    volumes = ranking.mean_hypervolume
    if ranking.has_fixed_scale and volumes.max() > volumes[0] * (1 + 1e-9):  # more than rounding
        finding += (
            f" The highest mean hypervolume, {number(volumes.max())}, belongs to "
            f"{names[ranking.variants[volumes.argmax()]]}; {names[first]} has {number(volumes[0])}."
        )
    return [f"{ranks} {finding}", _problem_by_problem(study, ranking)]


def _equals(p: float) -> str:
    return p_value(p) if p_value(p).startswith("<") else f"= {p_value(p)}"


def _problem_by_problem(study: StudyStatistics, ranking: Ranking) -> str:
    won = wins(study, ranking)
    if not won:
        return "On no single problem is one variant significantly better than all the others."
    shares = [f"{name} on {len(problems)} ({listed(problems)})" for name, problems in won.items()]
    return (
        f"One variant is significantly better than all the others on {sum(map(len, won.values()))} of the "
        f"{len(ranking.problems):,} problems: {listed(shares, 6)}."
    )


def _cautions(study: StudyStatistics) -> list[str]:
    outcome, cautions = study.outcome, _gaps(study)
    seeds = max(int(problem.outcome.done.sum(axis=1).max()) for problem in study.problems)
    needed = seeds_needed(len(outcome.variants))
    if len(outcome.variants) > 1 and seeds < needed:
        cautions.append(
            f"With {counted(seeds, 'seed')}, no difference on a single problem can be significant: "
            f"{len(outcome.variants):,} variants need at least {needed}."
        )
    if study.comparisons:
        ranking = study.comparisons[0].overall
        if ranking.test.critical_difference >= len(ranking.variants) - 1:
            cautions.append(
                f"{len(ranking.problems)} problems are too few for mean ranks to differ significantly."
            )
        left_out = [problem for problem in study.problems if problem not in ranking.problems]
        reasons = {True: "a variant has no run there", False: "its suite marks the score as unfit for means"}
        for scored, reason in reasons.items():
            if names := [problem.name for problem in left_out if problem.outcome.scored == scored]:
                cautions.append(f"Left out of ranks and means, as {reason}: {listed(names, 8)}.")
    if unsolved := [problem.name for problem in study.problems if not problem.outcome.feasible.any()]:
        cautions.append(
            f"No run is feasible on {counted(len(unsolved), 'problem')}, where all variants tie: "
            f"{listed(unsolved, 8)}."
        )
    if unscaled := [problem.name for problem in study.problems if problem.has_shared_frame]:
        cautions.append(
            f"There is no fixed scale for {listed(unscaled, 8)}. Hypervolume is shown against the best of "
            "this study's runs there, which compares them and does not say how good they are."
        )
    if rough := [problem.name for problem in study.problems if problem.is_approximate]:
        cautions.append(
            f"Hypervolume is approximated on {listed(rough, 8)}, where exact values are too dear."
        )
    if own := [problem.name for problem in study.problems if problem.has_own_reference]:
        cautions.append(
            f"The study holds no true front for {listed(own, 8)}. Distances there are from the best points "
            "of its own runs, in units of their range, which compares the runs and does not grade them."
        )
    cautions += _import_cautions(study)
    if ignoring := [variant.name for variant in outcome.variants if variant.ignores_constraints]:
        cautions.append(
            f"Constraints were ignored by {listed(ignoring)}. Ranks and tests count only the points that "
            "are truly feasible, and a run is feasible if it returned one."
        )
    infeasible = sum(int((p.outcome.done & ~p.outcome.feasible).sum()) for p in study.problems)
    if infeasible and study.measure is not FEASIBLE:
        scores_zero = all(problem.measure.is_volume for problem in study.problems)
        cautions.append(
            f"{counted(infeasible, 'run')} found no feasible point. Such a run "
            f"{'scores 0' if scores_zero else 'ranks last'} here, where PlatEMO leaves it out of the mean "
            "and the tests. To set beside a table of PlatEMO's, take tables/feasible-runs."
        )
    return cautions


def _import_cautions(study: StudyStatistics) -> list[str]:
    outcome = study.outcome
    if not outcome.imports:
        return []
    lines = [f"Imported, so their budgets and settings are unchecked: {listed([*outcome.imports], 8)}."]
    archive = outcome.settings.get("archive")
    for name in outcome.imports:
        most = max(p.imported[name].most_points for p in outcome.problems if name in p.imported)
        if isinstance(archive, int) and most > 1.1 * archive:
            lines.append(
                f"{name} has fronts of up to {counted(most, 'point')}, and the runs made here "
                f"{archive:,}: more points score better."
            )
    return lines + [f"{warning}{'' if warning[-1] == '?' else '.'}" for warning in outcome.import_warnings]


def _gaps(study: StudyStatistics) -> list[str]:
    done = [problem.done for problem in study.outcome.problems]
    own = [not variant.imported for variant in study.outcome.variants]
    total = len(done) * sum(own) * len(study.outcome.problems[0].seeds)
    finished = sum(int(runs[own].sum()) for runs in done)
    if finished == total:
        return []
    lines = [
        f"The study is not complete: it holds {finished:,} of {counted(total, 'run')}, "
        "and the results may change."
    ]
    if absent := study.names(np.flatnonzero(~np.hstack(done).any(axis=1))):
        lines.append(f"Not ranked, for want of any finished run: {listed(absent)}.")
    failures = [gap for gap in study.outcome.gaps if gap.error]
    lines += [
        f"Failed on {gap.problem}, {listed(gap.variants)}: {gap.error}" for gap in failures[:_FAILURES_SHOWN]
    ]
    if len(failures) > _FAILURES_SHOWN:
        lines.append(f"And {counted(len(failures) - _FAILURES_SHOWN, 'more failure')}.")
    return lines


def method(study: StudyStatistics) -> list[str]:
    """Describe how the study was run and judged, in paragraphs that can be pasted into a paper."""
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
    """List settings as name = value. None is one that the algorithm works out, or an unused budget."""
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
        budget = f" of {counted(source.evaluations, 'evaluation')}" if source.evaluations else ""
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
        if fixed := [problem.name for problem in problems if not problem.has_shared_frame]:
            yield (
                f"{on(fixed)}, the ideal and nadir are fixed by the benchmark, and the score is a share of "
                "that of its best known front."
            )
        if shared := [problem.name for problem in problems if problem.has_shared_frame]:
            yield f"{on(shared)}, the ideal and nadir are the extremes of all runs."
    if rough := [problem.name for problem in problems if problem.is_approximate]:
        yield (
            f"{on(rough)}, the hypervolume of large sets is approximated by moocore's hv_approx, with "
            f"{APPROXIMATION_SAMPLES:,} samples."
        )
    fronts = {
        p: known.reference(measure.field)
        for p in problems
        if measure.is_distance and (known := p.outcome.distances)
    }
    sources = {
        False: "the true front, in the objectives' own units",
        True: "the non-dominated union of all runs, with each objective divided by its range there",
    }
    for is_own, source in sources.items():
        if sizes := {p.name: len(front) for p, front in fronts.items() if p.has_own_reference == is_own}:
            points = counted(max(sizes.values()), "point")
            yield f"{on(list(sizes))}, the reference is up to {points} of {source}."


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
            "Over the problems, pairs of algorithms are also compared by Wilcoxon's signed-rank test on the "
            "differences of their means, with zeros dropped and Holm's correction over all pairs."
        )
    yield (
        f"SD is the sample standard deviation. The report was computed with moocore {version('moocore')} "
        f"and SciPy {version('scipy')}."
    )
