"""The words that a report opens with. Each claim is one that a test has made."""

from typing import NamedTuple

import numpy as np

from ..errors import counted
from ..studies.measures import HYPERVOLUME
from ..studies.statistics import LEVEL, seeds_needed
from ..studies.statistics_of_study import Ranking, StudyStatistics
from .wording import fixed, listed, number, p_value, percent, score

_FAILURES_SHOWN = 5
_MOST_NAMED = 4


class Answer(NamedTuple):
    headline: str
    evidence: list[str]
    cautions: list[str]


def answer(study: StudyStatistics) -> Answer:
    if not study.contests:
        headline = "No ranking: no problem that counts has been run by every variant."
        return Answer(headline, [], _cautions(study))
    overall = study.contests[0].overall
    evidence = _evidence(study, overall) if len(overall.variants) > 1 and _any_feasible(overall) else []
    for contest in study.contests[1:] if evidence else ():
        members = study.names(sorted(contest.overall.variants))
        which = f" ({listed(members)})" if len(members) <= _MOST_NAMED else ""
        finding = _headline(study, contest.overall, no="no")
        evidence.append(f"Among the variants of {contest.algorithm}{which}, {finding}")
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
    """Those that the first in rank is not significantly better than."""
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
        mean = "Against the best run, the mean" if problem.only_compares else "The mean"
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
    if study.contests:
        ranking = study.contests[0].overall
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
    if unscaled := [problem.name for problem in study.problems if problem.only_compares]:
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
    cautions += _imports(study)
    if ignoring := [variant.name for variant in outcome.variants if variant.ignores_constraints]:
        cautions.append(
            f"Constraints were ignored by {listed(ignoring)}. Ranks and tests count only the points that "
            "are truly feasible, and a run is feasible if it returned one."
        )
    return cautions


def _imports(study: StudyStatistics) -> list[str]:
    outcome = study.outcome
    if not outcome.imports:
        return []
    lines = [f"Imported, so their budgets and settings are unchecked: {listed([*outcome.imports], 8)}."]
    archive = outcome.settings.get("archive")
    for name in outcome.imports:
        most = max(p.imported[name].most_points for p in outcome.problems if name in p.imported)
        if isinstance(archive, int) and most > 1.1 * archive:
            lines.append(
                f"{name} has fronts of up to {most:,} points, and the runs made here {archive:,}: more "
                "points score better."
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
        f"The study is not complete: it holds {finished:,} of {total:,} runs, and the results may change."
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
