"""Write experiments/results/relations.csv, and the report's answer and figure into docs/results/relations.md.

It takes the folder of the finished study `relations`.
"""

import argparse
import csv
import re
import sys
import textwrap
from pathlib import Path

import mocboa_jax as mj
from mocboa_jax.report.relations import crossing_of, relations_figure, relations_paragraph
from mocboa_jax.studies.statistics import study_statistics

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "results" / "relations.md"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, metavar="DIR")
    outcome = mj.load_study(parser.parse_args().runs)
    study = study_statistics(outcome)
    if outcome.gaps or not (crossing := crossing_of(study)):
        sys.exit(f"{outcome.title!r} is not a finished study of relations")
    with (ROOT / "experiments" / "results" / "relations.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(
            ["problem", "objectives", "algorithm", "relation", "runs", "hypervolume", "deviation"]
        )
        for problem in study.problems:
            where = problem.name, len(problem.outcome.signs)
            for variant, done, one in zip(
                outcome.variants, problem.outcome.done, problem.summaries, strict=True
            ):
                scores = f"{one.mean:.4f}", f"{one.deviation:.4f}"
                writer.writerow([*where, variant.algorithm, variant.relation, done.sum(), *scores])
    relations_figure(study, crossing).figure.savefig(ROOT / "docs" / "images" / "relations.png", dpi=110)
    quoted = textwrap.fill(
        relations_paragraph(crossing),
        120,
        initial_indent="> ",
        subsequent_indent="> ",
        break_on_hyphens=False,
    )
    page = re.sub(r"(?<=<!-- answer -->\n\n)(>.*\n)+", f"{quoted}\n", PAGE.read_text(encoding="utf-8"))
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
