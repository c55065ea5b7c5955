"""Writing a study's report. Its HTML page is one file, with no script and nothing to fetch."""

import itertools
import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from importlib import resources
from pathlib import Path

import matplotlib.style
import numpy as np
from tqdm import tqdm

from ..errors import counted
from ..studies.load import load_study
from ..studies.outcome import StudyOutcome, find_measure
from ..studies.statistics import (
    Comparison,
    ProblemStatistics,
    StudyStatistics,
    by_family,
    of_feasible_runs,
    study_statistics,
)
from . import tables
from .assets import Assets, write_comparison, write_method
from .front_figures import attainment_figure, fronts_figure
from .markup import Table, as_html, text
from .problem_figures import convergence_figure, problem_figure, shown_variants
from .relations import crossing_of, relations_figure, relations_paragraph, relations_table
from .rival import against_rival
from .sheets import sheets
from .study_figures import critical_difference_figure, heat_map_figure, heat_maps
from .wording import Answer, answer, listed, method

_MOST_OPEN_PROBLEMS = 3
_MOST_OPEN_ROWS = 25
_MOST_HEAT_MAPS = 24
_MOST_NOTES = 20
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_READING = (
    "In a fixed frame, a hypervolume of 1 is that of the best known front, and a feasible front that lies "
    "wholly beyond the frame scores 0.",
    "No significant difference does not mean no difference, and a significant one may not matter.",
    "The effect size A (Vargha and Delaney) is the chance that a run of the variant beats a run of the one "
    "it is compared with, ties counting half.",
    "The performance score is the share of the other variants that are significantly better, by uncorrected "
    "tests, averaged over the problems. 0 is best.",
)

_DRAWING = {
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "svg.fonttype": "none",  # text stays text, and the browser finds a font for any script
    "svg.hashsalt": "mocboa",  # the same study gives the same bytes
    "font.sans-serif": ["DejaVu Sans", "Arial"],
    "axes.linewidth": 0.6,
}


def page(study: StudyStatistics, answer: Answer, assets: Assets, on_problem: Callable[[], object]) -> str:
    sections = {
        "Comparison": _comparison(study, assets),
        "Ranking": "".join(_rankings(study, assets)),
        "Ablation": "".join(_ablation(study, assets)),
        "Tables": "".join(_family_tables(study, assets)),
        "Problems": "".join(_problems(study, assets, on_problem)),
        "Method": _method(study, assets),
    }
    sections = {title: content for title, content in sections.items() if content}
    if len(study.problems) == 1:  # its figure then says more than any ranking
        sections = {"Problems": sections.pop("Problems"), **sections}
    links = "".join(f'<a href="#{title.lower()}">{title}</a>' for title in ("Answer", *sections))
    body = "".join(
        f'<section id="{title.lower()}"><h2>{title}</h2>\n{content}</section>\n'
        for title, content in sections.items()
    )
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    title = text(study.outcome.title)
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,"><title>{title}</title><style>{style}</style></head>
<body><header><h1>{title}</h1><p>{text(_extent(study))}</p><nav>{links}</nav></header>
<main><section id="answer">{"".join(_answer(study, answer, assets))}</section>
{body}</main></body></html>
"""


def _paragraphs(lines: Iterable[str], tag: str = "p") -> str:
    return "".join(f"<{tag}>{text(line)}</{tag}>\n" for line in lines)


def _folded(summary: str, content: str, is_open: bool = False, note: str = "") -> str:
    opening = "<details open>" if is_open else "<details>"
    return f"{opening}<summary>{text(summary)} <span>{text(note)}</span></summary>{content}</details>\n"


def _table(assets: Assets, table: Table) -> str:
    content, rows = assets.table(table), sum(map(len, table.groups))
    if rows <= _MOST_OPEN_ROWS:
        return content
    return _folded(f"Table, {rows:,} rows", content, note=", ".join(table.header[1:]))


def _extent(study: StudyStatistics) -> str:
    outcome = study.outcome
    used = np.concatenate([problem.outcome.evaluations[problem.outcome.done] for problem in study.problems])
    extent = f"{counted(len(outcome.problems), 'problem')}, {counted(len(outcome.variants), 'variant')}"
    if outcome.imports:
        extent += f" ({len(outcome.imports)} imported)"
    if not len(used := used[used > 0]):
        return extent
    budget = f"{used.min():,}" if used.min() == used.max() else f"{used.min():,} to {used.max():,}"
    return f"{extent}, {counted(len(outcome.problems[0].seeds), 'seed')}; {budget} evaluations a run"


def _comparison(study: StudyStatistics, assets: Assets) -> str:
    first, *rest = write_comparison(study, assets)
    content = first + (_folded(counted(len(rest), "more part"), "".join(rest)) if rest else "")
    if feasible := of_feasible_runs(study):
        content += _folded(
            "Without the infeasible runs, as in PlatEMO", "".join(write_comparison(feasible, assets))
        )
    return content


def _printed_figures(study: StudyStatistics, problem: ProblemStatistics, assets: Assets) -> str:
    outcome, shown = problem.outcome, shown_variants(problem, study.reference)
    kinds = [
        ("fronts", fronts_figure, len(outcome.signs) > 1),
        ("attainment", attainment_figure, len(outcome.signs) == 2),
        ("convergence", convergence_figure, outcome.history_evaluations[shown.variants].any()),
    ]
    figures = (
        assets.figure(assets.stem(kind, problem.name), draw(problem, shown))
        for kind, draw, applies in kinds
        if applies
    )
    return f'<div class="columns">{"".join(figures)}</div>'


def _stem(assets: Assets, kind: str, comparison: Comparison) -> str:
    return (
        assets.stem(kind)
        if comparison.algorithm is None
        else assets.stem(kind, "among", comparison.algorithm)
    )


def _winners(study: StudyStatistics, assets: Assets, comparison: Comparison) -> str:
    if not comparison.families or len(comparison.overall.variants) < 2:
        return ""
    return _table(assets, tables.winners_table(study, _stem(assets, "winners", comparison), comparison))


def _answer(study: StudyStatistics, answer: Answer, assets: Assets) -> Iterator[str]:
    yield f'<p class="headline">{text(answer.headline)}</p>{_paragraphs(answer.evidence)}'
    if answer.cautions:
        yield f'<ul class="cautions">{_paragraphs(answer.cautions, "li")}</ul>'
    yield from (_table(assets, table) for table in answer.tables)
    if crossing := crossing_of(study):
        stem = assets.stem("relations")
        yield assets.figure(stem, relations_figure(study, crossing))
        yield _table(assets, relations_table(study, stem, crossing))
    if study.comparisons:
        yield _winners(study, assets, study.comparisons[0])


def _rankings(study: StudyStatistics, assets: Assets) -> Iterator[str]:
    for comparison in study.comparisons:
        ranking = comparison.overall
        if comparison.algorithm is not None:
            yield f"<h3>Among the variants of {text(comparison.algorithm)}</h3>"
            yield _winners(study, assets, comparison)
        if len(ranking.problems) > 1 and len(ranking.variants) > 1:
            stem = _stem(assets, "critical-difference", comparison)
            yield assets.figure(stem, critical_difference_figure(study, ranking))
        yield _table(assets, tables.ranking_table(study, _stem(assets, "ranking", comparison), comparison))
        if comparison.signed_ranks:
            stem = _stem(assets, "signed-ranks", comparison)
            yield _table(assets, tables.signed_rank_table(study, stem, comparison))


def _ablation(study: StudyStatistics, assets: Assets) -> Iterator[str]:
    maps = heat_maps(study)
    for heat in itertools.islice(maps, _MOST_HEAT_MAPS):
        stem = assets.stem(
            "ablation", heat.algorithm, heat.rows.name if heat.rows else "problem", heat.columns.name
        )
        yield assets.figure(stem, heat_map_figure(heat, len(study.comparisons[0].overall.problems)))
    if next(maps, None):
        yield f"<p>Only the first {_MOST_HEAT_MAPS} heat maps are drawn.</p>"


def _family_tables(study: StudyStatistics, assets: Assets) -> Iterator[str]:
    for family, problems in by_family(study.problems).items():
        yield f"<h3>{text(family)}</h3>"
        for table in tables.means_tables(study, assets.stem("means", family), family, problems):
            yield _table(assets, table)
        if tables.variants_fit_columns(study):
            table = tables.statistics_table(study, assets.stem("statistics", family), family, problems)
            yield _folded("Best, worst, mean, median and deviation", assets.table(table))
    others = {
        measure: "".join(map(assets.table, tables.other_measure_tables(study, measure)))
        for measure in tables.OTHER_MEASURES
    }
    if any(others.values()):
        yield "<h3>Other measures</h3>"
        yield from (_folded(measure, content) for measure, content in others.items() if content)


def _problems(study: StudyStatistics, assets: Assets, on_problem: Callable[[], object]) -> Iterator[str]:
    for family, problems in by_family(study.problems).items():
        yield f"<h3>{text(family)}</h3>"
        for problem in problems:
            content = "<p>No run found a feasible point, so there is nothing to draw.</p>"
            if problem.outcome.feasible.any():
                content = assets.problem_figure(problem_figure(problem, study.reference))
                content += _printed_figures(study, problem, assets)
            table = tables.problem_table(study, assets.stem("problem", problem.name), problem)
            # With few variants, the family's table is the one to print.
            content += as_html(table) if tables.variants_fit_columns(study) else _table(assets, table)
            is_open = len(study.problems) <= _MOST_OPEN_PROBLEMS or problem is study.problems[0]
            yield _folded(problem.name, content, is_open, _verdict(study, problem))
            on_problem()


def _verdict(study: StudyStatistics, problem: ProblemStatistics) -> str:
    ran = np.flatnonzero(~np.isnan(problem.places))
    if not problem.outcome.feasible.any():
        return "no feasible run"
    if len(ran) == 1:
        return ""
    if (winner := problem.winner(ran)) is not None:
        return f"{study.variants[winner]} is significantly better than all others"
    best = study.names(np.flatnonzero(problem.places == np.nanmin(problem.places)))
    return "all tie" if len(best) == len(ran) else f"no clear winner; best mean: {listed(best, 3)}"


def _method(study: StudyStatistics, assets: Assets) -> str:
    paragraphs = method(study)
    write_method(paragraphs, assets)
    facts = {**study.outcome.settings, **study.outcome.versions}
    rows = [
        [name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)]
        for name, value in facts.items()
        if value is not None
    ]
    for name, source in study.outcome.imports.items():
        rows.append([name, " ".join([f"Read from {source.source}.", *source.reading[:_MOST_NOTES]])])
    table = Table("", "How the runs were made.", ["Setting", "Value"], [rows], text_columns=(0, 1))
    files = (
        "<p>Beside this page, <code>tables/</code> has the tables as LaTeX and Markdown and the numbers "
        "as CSV, and <code>figures/</code> has the figures as PDF.</p>"
    )
    return (
        f"{_paragraphs(paragraphs)}<h3>Reading this page</h3>{_paragraphs(_READING)}{files}{as_html(table)}"
    )


def write_report(
    folder: str | os.PathLike[str], *, against: str | None = None, measure: str | None = None
) -> Path:
    """Write the page, tables and figures of a study to `folder/report`, and return the page's path.

    Args:
        folder: the study's folder. The study need not be finished.
        against: the variant that the others are marked against. The default is the first in rank.
        measure: "hypervolume", "igd", "igd-plus", "epsilon", "feasible", "competition-hv" or
            "competition-igd". The default is the study's `measure`, or else hypervolume.

    Example:
        >>> study = {"problems": ["zdt1"], "algorithms": ["nsga2"], "evaluations": 2000}
        >>> _ = mj.run_study(study, "trial", seeds=2)
        >>> mj.write_report("trial").name
        'index.html'
    """
    return report_folder(Path(folder), against, measure, progress=False)[0]


def report_folder(
    folder: Path, against: str | None, measure: str | None, progress: bool
) -> tuple[Path, Answer]:
    if measure is not None:
        find_measure(measure)  # before the runs are read
    return report_outcome(load_study(folder), folder / "report", against, progress, measure)


def report_outcome(
    outcome: StudyOutcome,
    out: Path,
    against: str | None = None,
    progress: bool = False,
    measure: str | None = None,
) -> tuple[Path, Answer]:
    study = study_statistics(outcome, against, measure)
    words, assets = answer(study), Assets(out)
    if crossing := crossing_of(study):
        words = words._replace(evidence=[relations_paragraph(crossing), *words.evidence])
    if rival := against_rival(outcome):
        words = words._replace(cautions=[*words.cautions, *rival.cautions], tables=rival.tables)
    for name, content in sheets(study).items():
        assets.write(f"tables/{name}.csv", content)
    with (
        matplotlib.style.context(["default", _DRAWING]),
        warnings.catch_warnings(),
        tqdm(
            total=len(study.problems), unit="problem", leave=False, disable=None if progress else True
        ) as bar,
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # once a letter; the manual names the limit
        path = assets.write("index.html", page(study, words, assets, bar.update))
        assets.finish()
    return path, words
