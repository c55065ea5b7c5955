"""Write the manual's measured tables from the summaries in experiments/results.

    python docs/scripts/tables.py                   # rewrite the pages
    python docs/scripts/tables.py --store runs/sdc  # first store the summary of a finished study
    python docs/scripts/tables.py --check           # fail if a page differs from the summaries

A page asks for a table with the lines `<!-- table NAME -->` and `<!-- end -->`, where NAME is that of a
function in TABLES. A study's summary is the file `tables/summary.csv` that `mocboa report` writes.
"""

import argparse
import contextlib
import csv
import functools
import itertools
import re
import sys
import textwrap
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from mocboa_problems.published import published_scores
from mocboa_problems.rwmop import published_results
from mocboa_problems.rwmop.suite import UNSCORED
from scipy import stats

from mocboa_jax import get_problem
from mocboa_jax.errors import InputError, counted
from mocboa_jax.problem.benchmark import Rival
from mocboa_jax.report.rival import ratio, wins
from mocboa_jax.report.sheets import as_csv, summary_rows
from mocboa_jax.studies.load import outcome_of
from mocboa_jax.studies.statistics import friedman, rounded, study_statistics
from mocboa_jax.studies.store import read_manifest
from mocboa_jax.studies.study_file import read_study
from mocboa_jax.tuning.folder import load_tuning
from mocboa_jax.tuning.outcome import Effect

ROOT = Path(__file__).parents[2]
STUDIES = ROOT / "experiments"
RESULTS = STUDIES / "results"
BLOCK = re.compile(r"^<!-- table (\S+) -->\n.*?^<!-- end -->$", re.M | re.S)

PLUS, NO_REPAIR = "mocboa-plus/pareto", "no-repair/pareto"
RELATIONS = ("pareto", "epsilon", "cone-epsilon", "sdr")
SDC_FORMS = {PLUS: "In the competition's form", "derivatives/pareto": "With derivatives"}
SUITES = {"MW": "mw", "LIR-CMOP": "lircmop", "DAS-CMOP": "dascmop"}
# The hypervolumes that the text of Chalabi et al. (2025) quotes, in sections 5.5, 5.6 and 6.
QUOTED = {
    "mocboa": {1: 0.992, 2: 0.740, 5: 0.489, 7: 0.0, 25: 0.864, 27: 1.65, 41: 30.7, 43: 0.781},
    "mogsk": {1: 0.992, 2: 0.380, 22: 0.982},
    "nsga2": {1: 0.596, 27: 1.8e11},
    "spea2": {5: 0.277, 7: 0.483},
    "moead": {7: 0.479, 25: 0.400},
}

TABLES: dict[str, Callable[[], str]] = {}


class NotStoredError(Exception):
    """A study has no summary. Its argument is the study's name."""


def table(function: Callable[[], str]) -> Callable[[], str]:
    TABLES[function.__name__.replace("_", "-")] = function
    return function


def read_rows(path: Path) -> list[dict[str, str]]:
    lines = path.read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


class Summary:
    """One measure of a study's summary, by default its own, on the problems that count in a mean."""

    def __init__(self, study: str, measure: str | None = None) -> None:
        if not (path := RESULTS / f"{study}.csv").exists():
            raise NotStoredError(study)
        rows, unscored = read_rows(path), {f"rwmop{number}" for number in UNSCORED}
        self.measure = measure or rows[0]["measure"]
        rows = [row for row in rows if row["measure"] == self.measure and row["problem"] not in unscored]
        self.study, self.rows = study, {(row["problem"], row["variant"]): row for row in rows}
        self.problems, self.variants = (list(dict.fromkeys(names)) for names in zip(*self.rows, strict=True))
        self.families = defaultdict(list)
        for problem in self.problems:
            self.families[self.rows[problem, self.variants[0]]["family"]].append(problem)

    def one(self, problem: str, variant: str, statistic: str = "mean") -> float:
        return float(self.rows[problem, variant][statistic] or "nan")

    def of(self, variant: str, statistic: str = "mean", problems: Iterable[str] = ()) -> np.ndarray:
        return np.array([self.one(problem, variant, statistic) for problem in problems or self.problems])

    def with_error(self, problem: str, variant: str) -> str:
        mean, deviation, runs = (self.one(problem, variant, name) for name in ("mean", "deviation", "runs"))
        return f"{mean:.3f}" + (f" ± {deviation / runs**0.5:.3f}" if runs > 1 else "")

    def extent(self, variant: str) -> str:
        return f"{span(self.of(variant, 'runs'))} runs of {span(self.of(variant, 'evaluations'))} evaluations"

    @property
    def source(self) -> str:
        """The runs behind the figures. If only a variant or two differ, they are named."""
        extents = defaultdict(list)
        for variant in self.variants:
            extents[self.extent(variant)].append(f"`{variant.removesuffix('/pareto')}`")
        usual, *others = extents
        if len(self.variants) - len(extents[usual]) > 2:
            columns = (
                [self.of(variant, name) for variant in self.variants] for name in ("runs", "evaluations")
            )
            usual, others = "{} runs of {} evaluations".format(*map(span, columns)), []
        exceptions = "".join(f", or {extent} for {', '.join(extents[extent])}" for extent in others)
        return f"The study `{self.study}` has {usual} on each problem{exceptions}."


def span(counts: Sequence[np.ndarray] | np.ndarray) -> str:
    """The least and the most, to three digits, since a run may stop a few evaluations short."""
    ends = (f"{float(f'{count:.3g}'):,.0f}" for count in (np.min(counts), np.max(counts)))
    return " to ".join(dict.fromkeys(ends))


def percent(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{np.floor(1000 * share + 1e-6) / 10:g}%"


def markdown(header: Sequence[object], rows: Iterable[Sequence[object]], *notes: str) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows)]
    return "\n\n".join(filter(None, ["\n".join(lines), paragraph(*notes)]))


def paragraph(*sentences: str) -> str:
    return textwrap.fill(" ".join(sentences), 120, break_on_hyphens=False)


def means_table(study: str, columns: dict[str, str]) -> str:
    """A row for each problem. `columns` has the heading of each variant."""
    runs = Summary(study)
    rows = [
        [problem, *(runs.with_error(problem, variant) for variant in columns)] for problem in runs.problems
    ]
    rows.append(["Mean", *(f"{runs.of(variant).mean():.3f}" for variant in columns)])
    return markdown(["Problem", *columns.values()], rows, runs.source)


def as_stored(name: str, headings: dict[str, str]) -> None:
    """Make a table of some columns of a benchmark's file, and name it after that file."""

    def make() -> str:
        rows = read_rows(RESULTS / f"{name}.csv")
        return markdown([*headings.values()], ([row[column] for column in headings] for row in rows))

    TABLES[name.replace("_", "-")] = make


# mocboa-plus


def against_rde26(runs: Summary, variant: str) -> tuple[str, str]:
    """The geometric mean of the ratios of median IGD, and the problems won."""
    pairs = [(runs.one(problem, variant, "median"), rival_on(problem)) for problem in runs.problems]
    mean = stats.gmean([ratio(*pair) for pair in pairs])
    return f"{mean:.2f}", f"{sum(wins(*pair) for pair in pairs)} of {len(pairs)}"


@functools.cache
def rival_on(problem: str) -> Rival:
    return get_problem(problem).benchmark.competition_rival


@table
def sdc() -> str:
    runs, rows = Summary("sdc", "competition_igd"), []
    for variant, form in SDC_FORMS.items():
        shares = runs.of(variant, "feasible_share")
        rows.append([form, *against_rde26(runs, variant), percent(shares.mean()), (shares == 0).sum()])
    header = ["Median IGD over RDE26's", "Geometric mean", "Problems won", "Feasible runs"]
    return markdown([*header, "Problems with no feasible run"], rows, runs.source)


@table
def sdc_problems() -> str:
    runs, rows = Summary("sdc", "competition_igd"), []
    for problem in runs.problems:
        rival, medians = rival_on(problem), (runs.one(problem, variant, "median") for variant in SDC_FORMS)
        cells = (f"**{one:.4g}**" if wins(one, rival) else f"{one:.4g}" for one in medians)
        rows.append([problem, f"{rival.median_igd:.4g}", *cells])
    return markdown(["Median IGD", "RDE26", *SDC_FORMS.values()], rows)


def share_of_published(runs: Summary, variant: str, problems: Sequence[str] = ()) -> np.ndarray:
    problems = problems or runs.problems
    return runs.of(variant, problems=problems) / [published_scores()[problem].best for problem in problems]


def by_suite(runs: Summary) -> dict[str, list[str]]:
    return {suite: [one for one in runs.problems if one.startswith(start)] for suite, start in SUITES.items()}


def least(scores: np.ndarray, problems: Sequence[str]) -> str:
    return f"{scores.min():.3f} ({problems[scores.argmin()]})"


@table
def suites() -> str:
    runs, rows = Summary("suites", "competition_hv"), []
    for suite, problems in (by_suite(runs) | {"All": runs.problems}).items():
        rows.append([suite, len(problems)])
        for variant in (NO_REPAIR, PLUS):
            shares = share_of_published(runs, variant, problems)
            rows[-1] += [f"{shares.mean():.4f}", least(shares, problems), (shares >= 0.99).sum()]
    beside = ["Least", "At 0.99 or more"]
    return markdown(
        ["Suite", "Problems", "Without repair", *beside, "With repair", *beside], rows, runs.source
    )


@table
def competition() -> str:
    ours, rival, rows = Summary("competition"), Summary("competition-nsga2"), []
    for family, problems in (ours.families | {"All": ours.problems}).items():
        means = ours.of(PLUS, "mean", problems)
        rows.append([family, len(problems), f"{means.mean():.4f}", least(means, problems)])
        rows[-1].append(percent(ours.of(PLUS, "feasible_share", problems).mean()))
        rows[-1].append(f"{rival.of('nsga2', 'mean', problems).mean():.4f}")
        rows[-1].append(percent(rival.of("nsga2", "feasible_share", problems).mean()))
    theirs, best = Summary("competition", "competition_hv"), defaultdict(float)
    for one in published_results():
        if one.published_is_comparable and one.problem in theirs.problems:
            best[one.problem] = max(best[one.problem], one.hv_mean)
    ahead = sum(theirs.one(problem, PLUS) > mean for problem, mean in best.items())
    return markdown(
        ["Family", "Problems", "`mocboa-plus`", "Least", "Feasible runs", "`nsga2`", "Feasible runs"],
        rows,
        ours.source,
        rival.source,
        "By the competition's own score, the mean of `mocboa-plus` is above those of its seven baselines on",
        f"{ahead} of the {len(best)} problems where that score can be compared.",
    )


def ablation(study: str) -> str:
    runs, rows = Summary(study), []
    by_igd = runs.measure == "competition_igd"
    for variant in runs.variants:
        scores, shares = runs.of(variant, "median" if by_igd else "mean"), runs.of(variant, "feasible_share")
        shown = (f"{score:.3g}" if by_igd else f"{score:.3f}" for score in scores)
        cells = (score + " †" * int(share < 1) for score, share in zip(shown, shares, strict=True))
        overall = against_rde26(runs, variant)[0] if by_igd else f"{scores.mean():.3f}"
        setting = variant.removesuffix("/pareto").removeprefix("no-")
        rows.append(["Defaults" if variant == PLUS else f"`{setting}=0`", *cells, overall])
    header = ["Median IGD", "Over RDE26's"] if by_igd else ["Mean hypervolume", "Mean"]
    note = "† marks a cell with infeasible runs." * any("†" in cell for row in rows for cell in row)
    return markdown([header[0], *runs.problems, header[1]], rows, runs.source, note)


@table
def plus_ablation() -> str:
    return ablation("plus-ablation")


@table
def sdc_ablation() -> str:
    return ablation("sdc-ablation")


@table
def small() -> str:
    return means_table("small", {PLUS: "`mocboa-plus`", "nsga2": "`nsga2`"})


@table
def wide() -> str:
    columns = {PLUS: "`mocboa-plus`", "gradients/pareto": "with `gradients=True`", "nsga3": "`nsga3`"}
    return means_table("wide", columns)


@table
def mixed() -> str:
    return means_table(
        "mixed", {PLUS: "`mocboa-plus`", "nsga2": "`nsga2`", "pymoo": "pymoo", "Optuna": "Optuna"}
    )


@table
def many_published() -> str:
    runs, rows, ratios = Summary("many"), [], []
    for row in read_rows(RESULTS / "many_published.csv"):
        mean = runs.one(row["problem"], PLUS) * float(row["best_known_hv"])
        ratios.append(mean / float(row["best"]))
        rows.append(
            [*row["problem"].split("-"), row["best"], row["best_by"], f"{mean:.5f}", f"{ratios[-1]:.3f}"]
        )
    rows.append(["Mean", "", "", "", "", f"{np.mean(ratios):.3f}"])
    return markdown(["Problem", "Objectives", "Best published", "By", "Ours", "Ratio"], rows, runs.source)


@table
def many() -> str:
    ours, rivals = Summary("many"), Summary("relations")
    columns = ("nsga3/pareto", "nsga2/pareto", "nsga2/sdr", "spea2/sdr")
    rows = [
        [problem, ours.with_error(problem, PLUS), *(rivals.with_error(problem, one) for one in columns)]
        for problem in ours.problems
        if problem in rivals.problems
    ]
    return markdown(["Problem", "`mocboa-plus`", *(f"`{one}`" for one in columns)], rows, rivals.source)


# mocboa-surrogate


def shares_of_gap(runs: Summary) -> dict[str, dict[str, float]]:
    """On each problem, where we and SAMO-COBRA stand between random points, 0, and the best published, 1."""
    shares = {}
    for row in read_rows(STUDIES / "surrogate_published.csv"):
        best, random = float(row["best"]), float(row["random"])
        volumes = {
            name: best * runs.one(row["problem"], "mocboa-surrogate", name) for name in ("mean", "worst")
        }
        volumes["SAMO-COBRA"] = float(row["samo_cobra"])
        shares[row["problem"]] = {
            name: (volume - random) / (best - random) for name, volume in volumes.items()
        }
    return shares


@table
def surrogate() -> str:
    shares = shares_of_gap(runs := Summary("surrogate"))
    values = np.array([list(own.values()) for own in shares.values()])
    means = {"Mean": values.mean(0), "Mean without bicop2": values[np.array([*shares]) != "bicop2"].mean(0)}
    rows = [*zip(shares, values, strict=True), *means.items()]
    cells = ([name, *(f"{value:.3f}" for value in row)] for name, row in rows)
    return markdown(["Problem", "Our mean", "Our worst run", "SAMO-COBRA"], cells, runs.source)


# The paper's experiment, and the relations


def rank_test(scores: np.ndarray) -> tuple[list[str], list[str]]:
    """Mean ranks, and Friedman's p with the critical difference, of scores (problems, variants)."""
    test = friedman(-rounded(scores))
    return [f"{rank:.2f}" for rank in test.mean_ranks], [f"{test.p:.2g}", f"{test.critical_difference:.2f}"]


@table
def paper_relations() -> str:
    runs, rows = Summary("paper"), []
    for family, problems in (runs.families | {"All": runs.problems}).items():
        means = np.column_stack([runs.of(relation, "mean", problems) for relation in RELATIONS])
        ranks, test = rank_test(means)
        cells = (f"{rank} ({mean:.3f})" for rank, mean in zip(ranks, means.mean(0), strict=True))
        rows.append([family, len(problems), *cells, *test])
    return markdown(["Family", "Problems", *RELATIONS, "p", "Critical difference"], rows, runs.source)


@table
def paper_ranks() -> str:
    runs = Summary("paper")
    ranks, (p, difference) = rank_test(np.column_stack([runs.of(variant) for variant in runs.variants]))
    rows = [
        [variant, rank, f"{runs.of(variant).mean():.3f}", f"{runs.of(variant, 'feasible_share').mean():.0%}"]
        for rank, variant in sorted(zip(ranks, runs.variants, strict=True))
    ]
    test = f"Friedman's p is {p}, and the critical difference is {difference}."
    return markdown(["Variant", "Mean rank", "Mean hypervolume", "Feasible runs"], rows, test)


@table
def paper_stability() -> str:
    runs = Summary("paper")
    deviations = np.column_stack([runs.of(relation, "deviation") for relation in RELATIONS])
    decided = deviations[np.ptp(deviations, axis=1) > 0]
    row = [len(decided), *itertools.chain(*rank_test(-decided))]
    return markdown(["Problems", *RELATIONS, "p", "Critical difference"], [row])


@table
def paper_quoted() -> str:
    ours, others = (
        Summary(study, "unchecked_competition_hv") for study in ("paper-readings", "paper-quoted")
    )
    readings = [(budget, kept) for kept in ("keep", "ignore") for budget in ("30000", "600")]

    def digits(value: float) -> str:
        return f"{value:#.3g}".rstrip(".") if value else "0"

    rows = []
    for algorithm, figures in QUOTED.items():
        runs, names = (ours, RELATIONS) if algorithm == "mocboa" else (others, (algorithm,))
        for number, figure in figures.items():
            rows.append([algorithm, f"R{number}", digits(figure)])
            for budget, kept in readings:
                cells = [(f"rwmop{number}", f"{budget}/{name}[constraints={kept}]") for name in names]
                mean, best = (
                    np.mean([runs.one(*one) for one in cells]),
                    max(runs.one(*one, "best") for one in cells),
                )
                rows[-1].append(f"{digits(mean)} ({digits(best)})")
    header = ["Algorithm", "Problem", "Paper", "30,000, kept", "600, kept", "30,000, ignored", "600, ignored"]
    return markdown(header, rows, ours.source, others.source)


@table
def tuning() -> str:
    outcome, rows = load_tuning(RESULTS / "tuning"), []

    def has_effect(effects: list[Effect]) -> bool:
        return any(effect.low < effect.high for effect in effects)

    for one in outcome.variants:
        changed = (
            f"`{name}` {value}" for name, value in one.settings.items() if has_effect(one.effects[name])
        )
        gains = (f"{gain.mean:+z.3f} ({gain.low:+z.3f} to {gain.high:+z.3f})" for gain in one.gains)
        rows.append([one.name, ", ".join(changed), *gains])
    header = ["Relation", "Winner", "Gain on new seeds", "Gain on new problems"]
    return markdown(
        header,
        rows,
        f"The test has {len(outcome.seeds)} seeds, and brackets hold {outcome.level:.0%} intervals.",
    )


@table
def relations() -> str:
    runs, by_count = Summary("relations"), defaultdict(list)
    for problem in runs.problems:
        count = re.search(r"objectives=(\d+)", problem)
        by_count[int(count[1]) if count else 3].append(problem)  # a name leaves out the default
    counts = sorted(by_count)
    rows = [
        [f"`{one}`", *(f"{runs.of(one, 'mean', by_count[count]).mean():.2f}" for count in counts)]
        for one in runs.variants
    ]
    means = np.array([runs.of(variant) for variant in runs.variants]).reshape(
        -1, len(RELATIONS), len(runs.problems)
    )
    ranks, (p, difference) = rank_test(-stats.rankdata(-rounded(means), axis=1).sum(0).T)
    listed = ", ".join(f"`{name}` {rank}" for name, rank in zip(RELATIONS, ranks, strict=True))
    test = f"The mean ranks are {listed}. Friedman's p is {p}, and the critical difference is {difference}."
    return markdown(["Objectives", *counts], rows, runs.source, test)


# The baselines


@table
def rivals() -> str:
    published = {row["problem"]: row for row in read_rows(RESULTS / "rivals_published.csv")}
    for problem, scores in published_scores().items():
        published[problem] |= {"ccmo": str(scores.ccmo), "ccmo_deviation": str(scores.ccmo_deviation)}
    studies, rows = [Summary(study, "competition_hv") for study in ("ccmo", "rivals")], []
    for runs in studies:
        for variant in runs.variants:
            column, problems = variant.replace("-", "_"), np.array(runs.problems)
            theirs = np.array([float(published[one][column]) for one in problems])
            deviations = [
                float(published[one][f"{column}_deviation"] or runs.one(one, variant, "deviation"))
                for one in problems
            ]
            ours, margins = runs.of(variant), np.maximum(0.01 * theirs, 2 * np.array(deviations))
            inside = (np.isin(problems, own) for own in by_suite(runs).values())
            means = (f"{ours[suite].mean():.3f} ({theirs[suite].mean():.3f})" for suite in inside)
            apart = (", ".join(problems[sign * (ours - theirs) > margins]) for sign in (-1, 1))
            rows.append([f"`{variant}`", *means, (abs(ours - theirs) <= margins).sum(), *apart])
    header = ["Algorithm", *SUITES, f"Agree, of {len(published)}", "Below", "Above"]
    return markdown(header, rows, *(runs.source for runs in studies))


@table
def origin() -> str:
    return means_table("origin", {"pareto": "`mocboa`", "nsga2": "`nsga2`"})


@table
def baseline_pymoo() -> str:
    rows = defaultdict(dict)
    for row in read_rows(RESULTS / "baseline_quality.csv"):
        rows[row["problem"]][row["algorithm"]] = f"{row['ours']} ({row['pymoo']})"
    names = ("nsga2", "spea2", "moead")
    cells = ([problem, *(own.get(name, "") for name in names)] for problem, own in rows.items())
    return markdown(["Problem", *(f"`{name}`" for name in names)], cells)


@table
def baseline_nsga3() -> str:
    scores = defaultdict(lambda: {"ours": [], "pymoo": []})
    for row in read_rows(RESULTS / "baseline_nsga3.csv"):
        scores[row["problem"], row["objectives"]][row["library"]].append(float(row["hypervolume"]))
    rows = (
        [*case, *(f"{np.mean(runs):.4f} ({counted(len(runs), 'run')})" for runs in own.values())]
        for case, own in scores.items()
    )
    return markdown(["Problem", "Objectives", "Ours", "pymoo"], rows)


@table
def noise() -> str:
    cells = defaultdict(dict)
    for row in read_rows(RESULTS / "noise_honesty.csv"):
        if row["algorithm"] == "nsga2":
            cells[row["noise"]][row["shape"]] = (
                f"{float(row['claimed/true']):.3f} ± {float(row['error']):.3f}"
            )
    shapes = next(iter(cells.values()))
    return markdown(["Noise", *shapes], ([name, *own.values()] for name, own in cells.items()))


# Speed, and the compilers


@table
def speed_variables() -> str:
    cells = defaultdict(dict)
    for row in read_rows(RESULTS / "speed_variables.csv"):
        case = f"`{row['algorithm']}`", row["constraints"]
        cells[case][f"{row['variables']} variables"] = f"{row['run s']} s, {row['peak MB']} MB"
    sizes = next(iter(cells.values()))
    return markdown(
        ["Algorithm", "Constraints", *sizes], ([*case, *own.values()] for case, own in cells.items())
    )


# fmt: off
as_stored("speed_main", {
    "problem": "Problem", "pymoo s": "pymoo, s", "compiled s": "Compiled, s", "cold process s": "Cold, s",
    "warm process s": "Warm, s", "peak MB": "Peak MB", "compiled ratio": "Times faster, compiled",
    "compiled ratio to two cores": "The same, pymoo on both cores", "cold ratio": "Cold",
    "warm ratio": "Warm",
})
as_stored("speed_genoxide", {
    "problem": "Problem", "agents": "Agents", "genoxide, ms a run": "genoxide, ms a run",
    "ours, ms a run": "Ours", "times faster": "Times faster", "its hypervolume": "Its hypervolume",
    "our hypervolume": "Ours",
})
as_stored("speed_algorithms", {
    "algorithm": "Algorithm", "runs": "Runs", "ours s": "Ours, s", "peer": "pymoo's algorithm",
    "pymoo s": "pymoo, s", "ratio": "Times faster",
})
as_stored("speed_seeds", {
    "seeds": "Seeds", "runs": "Runs", "ms a run": "A run, ms", "process s": "Whole process, s",
    "peak MB": "Peak MB",
})
as_stored("speed_populations", {
    "case": "Case", "population": "Agents", "run s": "Runs, s", "peak MB": "Peak MB",
    "time exponent": "Exponent",
})
as_stored("compiled_a100", {
    "algorithm": "Algorithm", "problem": "Problem", "kernels": "Kernels", "waits": "Waits",
    "waits in a run": "Waits in a real run", "memory MB": "Memory, MB",
    "compile, processor s": "Compiling, s", "release": "Release",
})
as_stored("compiled_a100_sweep", {
    "algorithm": "Algorithm", "kernels": "Kernels", "waits": "Waits", "state kB": "State, kB",
    "moved kB": "Moved, kB",
})
as_stored("compiled_tpu", {
    "algorithm": "Algorithm", "constraints": "Constraints", "agents": "Agents", "memory MB": "Memory, MB",
    "compile, processor s": "Compiling, s", "release": "Release",
})
as_stored("rivals_pymoo", {
    "Problem": "Problem", "Ours": "Ours, 10 runs", "pymoo": "pymoo", "pymoo's seeds": "pymoo's runs",
    "Times as fast": "Times faster",
})
as_stored("rivals_sequential", {name: name for name in ("Problem", "Batched", "Sequential", "p")})
# fmt: on


# The README and the list of studies


@table
def speed_headline() -> str:
    means = read_rows(RESULTS / "speed_main.csv")[-1]
    compiled, cold = (float(means[name]) for name in ("compiled ratio to two cores", "cold ratio"))
    return paragraph(
        f"On two CPU cores, 40 compiled runs of `mocboa` are {compiled:.0f} times faster than 40 runs of",
        f"pymoo's NSGA-II on both cores. With starting and compiling, they are {cold:.0f} times faster than",
        "pymoo on one core ([method](docs/performance.md)).",
    )


@table
def headline() -> str:
    def on_sdc() -> tuple[Summary, str]:
        runs = Summary("sdc", "competition_igd")
        plain, whole = ("{} (lower on {})".format(*against_rde26(runs, one)) for one in SDC_FORMS)
        return runs, f"IGD over that of RDE26, the winner of 2026: {plain}, or {whole} with derivatives"

    def on_rwmop() -> tuple[Summary, str]:
        runs, rival = Summary("competition"), Summary("competition-nsga2").of("nsga2").mean()
        return (
            runs,
            f"{runs.of(PLUS).mean():.3f} of the best known hypervolume, where NSGA-II has {rival:.2f}",
        )

    def on_suites() -> tuple[Summary, str]:
        runs = Summary("suites", "competition_hv")
        repaired, plain = (share_of_published(runs, variant).mean() for variant in (PLUS, NO_REPAIR))
        return runs, f"{repaired:.3f} of the best published hypervolume, or {plain:.3f} without derivatives"

    def on_expensive() -> tuple[Summary, str]:
        runs = Summary("surrogate")
        shares = {name: own["mean"] for name, own in shares_of_gap(runs).items()}
        whole, usual = np.mean([*shares.values()]), np.mean([v for k, v in shares.items() if k != "bicop2"])
        words = "of the gap from random points to the best published result"
        return runs, f"{whole:.2f} {words}, or {usual:.2f} without one outlier"

    rows = []
    for algorithm, problems, measured in (
        ("mocboa-plus", "of SDC, from CEC 2024-2026", on_sdc),
        ("mocboa-plus", "real-world ones, from CEC 2021", on_rwmop),
        ("mocboa-plus", "of MW, LIR-CMOP and DAS-CMOP", on_suites),
        ("mocboa-surrogate", "with 40 calls for each variable", on_expensive),
    ):
        with contextlib.suppress(NotStoredError):
            runs, score = measured()
            link = f"[`{algorithm}`](docs/results/{algorithm}.md)"
            rows.append([link, f"{len(runs.problems)} {problems}", runs.extent(runs.variants[0]), score])
    return markdown(["Algorithm", "Problems", "On each", "Score"], rows)


@table
def studies() -> str:
    files = sorted(STUDIES.glob("*.toml"), key=lambda file: file.stem)
    return markdown(["Study", "Subject"], ([f"`{file.stem}`", read_study(file)["title"]] for file in files))


def store(folder: Path) -> None:
    """Store the summary of a finished study. Its title tells which of the shipped ones it is."""
    outcome = outcome_of(read_manifest(folder), folder, scores_history=False)
    names = {read_study(file)["title"]: file.stem for file in STUDIES.glob("*.toml")}
    if outcome.title not in names:
        raise InputError(f"{folder} holds {outcome.title!r}, which is not a shipped study")
    if outcome.gaps:
        raise InputError(f"{folder} lacks {counted(sum(gap.runs for gap in outcome.gaps), 'run')}")
    name = names[outcome.title]
    rows = summary_rows(study_statistics(outcome))
    (RESULTS / f"{name}.csv").write_bytes(as_csv(rows).encode())


def written(page: str) -> str:
    """The text of a page, with each of its tables made afresh."""

    def block(found: re.Match) -> str:
        try:
            content = TABLES[found[1]]()
        except NotStoredError as error:
            content = f"The study `{error}` has not been run for this release."
        return f"<!-- table {found[1]} -->\n\n{content}\n\n<!-- end -->"

    return BLOCK.sub(block, page)


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def faults() -> list[str]:
    """Name the pages whose tables are stale, and the pages of measurements with a table of their own."""
    found = []
    for page in pages():
        text, name = page.read_text(encoding="utf-8"), page.relative_to(ROOT).as_posix()
        if written(text) != text:
            found.append(f"{name} differs from the stored results; run python docs/scripts/tables.py")
        if name.startswith(("docs/results/", "docs/performance")) and "\n|" in BLOCK.sub("", text):
            found.append(f"{name} has a table that docs/scripts/tables.py does not write")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--store", nargs="+", type=Path, default=[], metavar="DIR", help="studies' folders")
    choice.add_argument("--check", action="store_true", help="write nothing")
    arguments = parser.parse_args()
    errors = []
    for folder in arguments.store:
        try:
            store(folder)
        except InputError as error:  # the other folders are still stored
            errors.append(f"not stored: {error}")
    for page in [] if arguments.check else pages():
        text = page.read_text(encoding="utf-8")
        if (fresh := written(text)) != text:
            page.write_text(fresh, encoding="utf-8", newline="\n")
        for name in dict.fromkeys(re.findall(r"The study `(\S+)` has not been run", fresh)):
            print(f"{page.relative_to(ROOT)} waits for the study {name}")
    sys.exit("\n".join(errors + faults()) or None)


if __name__ == "__main__":
    main()
