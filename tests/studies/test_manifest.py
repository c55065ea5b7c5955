"""A stored study opens in every later release, and no other file is taken for one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from small_studies import SMALL

import mocboa_jax as mj

SAMPLE = Path(__file__).parents[1] / "samples" / "study-1"
HYPERVOLUMES = [0.23296437, 0.22008678]  # as the release that wrote it scored them


def test_version_1_opens():
    outcome = mj.load_study(SAMPLE)
    vessel, broken = outcome.problems
    assert outcome.title == "Sample"
    assert [variant.point for variant in outcome.variants] == [{"penalty": 1.0}, {"penalty": 5.0}]
    for row, variant in enumerate(vessel.variants):
        front = vessel.front(variant, 1)
        np.testing.assert_allclose(front.f, [mj.get_problem("R1").evaluate(x).f for x in front.x])
        assert vessel.hypervolume[row, 1] == pytest.approx(HYPERVOLUMES[row])
    assert not broken.done.any()
    assert "ZeroDivisionError" in outcome.gaps[0].error


@pytest.mark.quick
def test_version_2_opens_with_its_imported_runs_and_true_front():
    outcome = mj.load_study(SAMPLE.with_name("study-2"))
    (problem,) = outcome.problems
    assert problem.done.tolist() == [[True, False], [True, True]]
    assert problem.front("peer", 1).f.tolist() == [[0.25, 0.75]]
    assert outcome.methods["nsga2"]["population"] == 6 and outcome.imports["peer"].source == "peer.csv"
    assert problem.distances.of("epsilon")[1, 1] == pytest.approx(0.75)


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_is_reported(tmp_path, version):
    shutil.copytree(SAMPLE.with_name(f"study-{version}"), tmp_path, dirs_exist_ok=True)
    page = mj.write_report(tmp_path, measure="igd").read_text(encoding="utf-8")
    assert "Mean (SD) of IGD" in page and "population = 6" in page
    assert ("holds no true front" in page) == (version == 1)


def test_a_newer_version_is_refused(tmp_path):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    manifest = json.loads((tmp_path / "study.json").read_text())
    (tmp_path / "study.json").write_text(json.dumps(manifest | {"version": 99}))
    with pytest.raises(mj.InputError, match=r"format version 99.*upgrade"):
        mj.load_study(tmp_path)


@pytest.mark.parametrize("content", ['{"mine": 1}', "[]", '{"format": "mocboa-'])
def test_another_study_json_is_left_as_it_is(content, tmp_path):
    (tmp_path / "study.json").write_text(content)
    with pytest.raises(mj.InputError, match="is damaged, or is not a study's"):
        mj.run_study(SMALL, tmp_path)
    assert (tmp_path / "study.json").read_text() == content


def test_a_folder_with_no_study_says_so(tmp_path):
    with pytest.raises(mj.InputError, match="holds no study"):
        mj.load_study(tmp_path)
