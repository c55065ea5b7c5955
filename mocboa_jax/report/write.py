"""Writing a study's report."""

import os
import warnings
from pathlib import Path

import matplotlib.style
from tqdm import tqdm

from ..studies.load import load_study
from ..studies.measures import find_measure
from ..studies.outcome import StudyOutcome
from ..studies.statistics_of_study import study_statistics
from .answer import Answer, answer
from .assets import Assets
from .page import page
from .sheets import sheets

_DRAWING = {
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "svg.fonttype": "none",  # text stays text, and the browser finds a font for any script
    "svg.hashsalt": "mocboa",  # the same study gives the same bytes
    "font.sans-serif": ["DejaVu Sans", "Arial"],
    "axes.linewidth": 0.6,
}


def write_report(
    folder: str | os.PathLike[str], *, against: str | None = None, measure: str = "hypervolume"
) -> Path:
    """Write the page, tables and figures of a study to `folder/report`, and return the page's path.

    Args:
        folder: the study's folder. The study need not be finished.
        against: the variant that the others are marked against. The default is the first in rank.
        measure: "hypervolume", "igd", "igd-plus", "epsilon", "feasible" or "competition-hv".

    Example:
        >>> study = {"problems": ["zdt1"], "algorithms": ["nsga2"], "evaluations": 2000}
        >>> _ = mj.run_study(study, "trial", seeds=2)
        >>> mj.write_report("trial").name
        'index.html'
    """
    return report_folder(Path(folder), against, measure, progress=False)[0]


def report_folder(folder: Path, against: str | None, measure: str, progress: bool) -> tuple[Path, Answer]:
    find_measure(measure)  # before the runs are read
    return report_outcome(load_study(folder), folder / "report", against, progress, measure)


def report_outcome(
    outcome: StudyOutcome,
    out: Path,
    against: str | None = None,
    progress: bool = False,
    measure: str = "hypervolume",
) -> tuple[Path, Answer]:
    study = study_statistics(outcome, against, measure)
    words, assets = answer(study), Assets(out)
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
