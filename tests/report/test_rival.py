"""The competition's IGD, from imported fronts to the tables that set it beside the winner's."""

import csv
import dataclasses

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import mocboa_jax as mj
from mocboa_jax.cli import main
from mocboa_jax.indicators.scores import distance
from mocboa_jax.report.rival import against_rival
from mocboa_jax.report.sheets import sheets
from mocboa_jax.studies.statistics import study_statistics

STUDY = """
problems = ["sdc2", "sdc8", "sdc13"]
algorithms = [{ label = "peer", fronts = "peer.csv", evaluations = 200_000 }]
measure = "competition-igd"
"""
ANGLES = np.linspace(0, np.pi / 2, 300)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
RUNS = {
    "sdc2": [CIRCLE[::6], CIRCLE[::6] + 1, CIRCLE[::3]],
    "sdc8": [[[0, 1]]] * 3,  # one end of the front, where RDE26 also stalls
    "sdc13": [[[1, 1]], [["", ""]], [["", ""]]],
}


def igd(points, problem):
    return cdist(mj.get_problem(problem).benchmark.competition_front(), points).min(axis=1).mean()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rival")
    rows = [f"{name},{n},{a},{b}" for name, runs in RUNS.items() for n, f in enumerate(runs) for a, b in f]
    (folder / "peer.csv").write_text("\n".join(["problem,run,f1,f2", *rows]))
    (folder / "study.toml").write_text(STUDY)
    with pytest.warns(UserWarning, match="feasib|left out"):
        mj.run_study(folder / "study.toml", folder)
    return folder


def test_only_a_hundred_non_dominated_points_count():
    def score(points):
        return distance("competition_igd", np.array(points), CIRCLE)

    assert score([[0, 0], [0.7, 0.7], [np.nan, np.nan]]) == pytest.approx(1)
    assert score(CIRCLE[::3]) == pytest.approx(cdist(CIRCLE, CIRCLE[::3]).min(axis=1).mean())
    assert score(CIRCLE[::3]) * 0.9 < score(CIRCLE) < score(CIRCLE[::3]) * 1.3
    assert score([[np.nan, np.nan]]) == np.inf


def test_the_studys_measure_is_the_reports_default(folder):
    outcome = mj.load_study(folder)
    rows = list(csv.DictReader(sheets(study_statistics(outcome))["summary"].splitlines()))
    assert {row["measure"] for row in rows} == {"competition_igd"}
    medians = [igd(CIRCLE[::6], "sdc2"), igd([[0, 1]], "sdc8"), np.inf]
    assert [float(row["median"]) for row in rows] == pytest.approx(medians)
    assert study_statistics(outcome, measure="igd").measure.field == "igd"


def test_ratios_are_held_within_ten_and_a_tie_is_no_win(folder):
    outcome = mj.load_study(folder)
    (by_problem, by_variant), cautions = against_rival(outcome)
    ratio = igd(CIRCLE[::6], "sdc2") / 0.02388
    assert igd([[0, 1]], "sdc8") < 0.7421
    assert [row[4:] for row in by_problem.groups[0]] == [
        [f"{ratio:.2f}", "3 of 3"],
        ["1.00", "3 of 3"],
        ["10.00", "1 of 3"],
    ]
    assert by_variant.groups == [[["peer", f"{(ratio * 10) ** (1 / 3):.3f}", "1 of 3", "7 of 9", "0"]]]
    assert len(cautions) == 1 and "our own 5 runs" in cautions[0]
    longer = {"peer": dataclasses.replace(outcome.imports["peer"], evaluations=300_000)}
    assert "peer did not" in against_rival(dataclasses.replace(outcome, imports=longer)).cautions[1]


def test_the_commands_print_it(folder, capsys, monkeypatch):
    monkeypatch.setattr("mocboa_jax.cli.runtime.start", lambda arguments: None)
    monkeypatch.setattr("mocboa_jax.report.write._problems", lambda *_: ())  # figures are slow to draw
    for command in (["study", str(folder / "study.toml"), "--out"], ["report"]):
        assert main([*command, str(folder)]) == 0
        assert "7 of 9" in capsys.readouterr().out
    assert "7 of 9" in (folder / "report" / "tables" / "rival.md").read_text(encoding="utf-8")
    assert "at most 100 points" in (folder / "report" / "index.html").read_text(encoding="utf-8")
