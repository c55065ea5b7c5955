"""The manual's measured tables are those that docs/scripts/tables.py makes of the stored results."""

import importlib.util
import json
import shutil
from pathlib import Path

import pytest

import mocboa_jax as mj

ROOT = Path(__file__).parents[2]
HEADER = "problem,family,variant,measure,runs,feasible_share,mean,median,deviation,evaluations\n"


@pytest.fixture
def tables():
    spec = importlib.util.spec_from_file_location("tables", ROOT / "docs" / "scripts" / "tables.py")
    spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
    return script


@pytest.fixture
def elsewhere(tables, tmp_path):
    """The script, with an empty folder for its project, its studies and its results."""
    tables.ROOT = tables.STUDIES = tables.RESULTS = tmp_path
    (tmp_path / "README.md").write_text("")
    return tables


@pytest.mark.quick
def test_the_manual_is_current_and_shows_every_table(tables):
    assert tables.faults() == []
    shown = {name for page in tables.pages() for name in tables.BLOCK.findall(page.read_text("utf-8"))}
    assert shown == set(tables.TABLES)


def test_an_edited_and_a_pasted_table_are_found(elsewhere, tmp_path):
    rows = [f"p,f,{name},hypervolume,4,1,0.5,0.5,0.2,29990\n" for name in ("pareto", "nsga2")]
    (tmp_path / "origin.csv").write_text(HEADER + "".join(rows))
    (page := tmp_path / "docs" / "results" / "page.md").parent.mkdir(parents=True)
    text = elsewhere.written("Words.\n\n<!-- table origin -->\n<!-- end -->\n")
    assert "| p | 0.500 ± 0.100 |" in text
    assert "4 runs of 30,000 evaluations" in text
    for content, faults in ((text, 0), (text.replace("0.100", "0.010"), 1), (text + "\n| a |\n| - |\n", 1)):
        page.write_text(content, encoding="utf-8")
        assert len(elsewhere.faults()) == faults


def test_ratios_to_rde26_are_bounded_and_an_infeasible_median_loses(elsewhere, tmp_path):
    rival = mj.get_problem("sdc1").benchmark.competition_rival.median_igd
    medians = {"sdc1": (1, rival / 2.5), "sdc2": (0, "inf")}
    rows = [
        f"{problem},sdc,{variant},competition_igd,3,{share},,{median},,1000\n"
        for problem, (share, median) in medians.items()
        for variant in elsewhere.SDC_FORMS
    ]
    (tmp_path / "sdc.csv").write_text(HEADER + "".join(rows))
    assert "| In the competition's form | 2.00 | 1 of 2 | 50% | 1 |" in elsewhere.sdc()


def test_a_stored_summary_is_the_reports_and_needs_a_finished_shipped_study(elsewhere, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "samples" / "study-2", tmp_path / "runs")
    with pytest.raises(mj.InputError, match="not a shipped study"):
        elsewhere.store(folder)
    manifest = json.loads((folder / "study.json").read_text())
    (tmp_path / "mine.toml").write_text(f"title = {json.dumps(manifest['title'])}")
    elsewhere.store(folder)
    report = mj.write_report(folder).parent
    assert (tmp_path / "mine.csv").read_bytes() == (report / "tables" / "summary.csv").read_bytes()
    (folder / "study.json").write_text(json.dumps(manifest | {"seeds": [*manifest["seeds"], 99]}))
    with pytest.raises(mj.InputError, match="lacks 1 run"):
        elsewhere.store(folder)
