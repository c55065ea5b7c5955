import io
import json
import zipfile
from pathlib import Path

import moocore
import numpy as np
import pytest
from small_runs import SMALL, assert_same_runs, make, problem

import mocboa_jax as mj

SAMPLES = Path(__file__).parents[1] / "samples"
NAMES = {"variable_names": ["a", "b", "=c"], "objective_names": ["<b>near", "far"]}


@pytest.fixture(scope="module")
def result():
    return mj.minimize(make(**NAMES), **SMALL, kappa=0.3)


def test_a_saved_result_is_whole_and_holds_what_repeats_it(result, tmp_path):
    result.save(tmp_path / "saved")
    loaded = mj.load(tmp_path / "saved")
    assert_same_runs(result, loaded)
    assert loaded.info == result.info and loaded.summary() == result.summary()
    assert_same_runs(result, mj.minimize(problem, **loaded.info["settings"]))


def test_format_1_still_opens():
    stored = mj.load(SAMPLES / "result-1.npz")
    front = stored.front("sdr", seed=1)
    np.testing.assert_allclose(front.f, [problem.evaluate(x).f for x in front.x], rtol=1e-12)
    assert len(front) and stored.feasible.all() and (stored.evaluations == 200).all()
    assert stored.history_hypervolume.shape == (4, 2, 10) and "hypervolume" in stored.summary()


def test_damaged_foreign_newer_and_pickled_files_are_refused(result, tmp_path):
    path = tmp_path / "result.npz"
    result.save(path)
    whole = path.read_bytes()
    middle = whole.index(result.x.tobytes()[:16])
    for content in (whole[:-40], whole[:middle] + b"xxxx" + whole[middle + 4 :], b"", b"x1,x2\n"):
        path.write_bytes(content)
        with pytest.raises(mj.InputError, match=r"result\.npz is damaged"):
            mj.load(path)
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}]), allow_pickle=True)
    for version, message in ((2, "upgrade mocboa-jax"), (1, "not a plain array")):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("header.json", json.dumps({"format": "mocboa-jax result", "version": version}))
            archive.writestr("x.npy", pickled.getvalue())
        with pytest.raises(mj.InputError, match=message):
            mj.load(path)


def test_hypervolume_takes_one_frame_from_all_runs(result):
    ideal, nadir = np.nanmin(result.f, axis=(0, 1, 2)), np.nanmax(result.f, axis=(0, 1, 2))
    scaled = (result.front("epsilon", 1).f - ideal) / (nadir - ideal)
    assert result.hypervolume[1, 1] == pytest.approx(moocore.hypervolume(scaled, ref=[1.1, 1.1]) / 1.21)


def test_the_combined_front_is_the_best_of_all_seeds(result):
    points = {tuple(f) for seed in result.seeds for f in result.front("pareto", seed).f}
    best = {p for p in points if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in points)}
    combined = result.combined_front("pareto")
    assert set(map(tuple, combined.f)) == best and len(best) < len(points)
    np.testing.assert_allclose(combined.f, [problem.evaluate(x).f for x in combined.x], rtol=1e-12)


def test_the_compromise_follows_its_weights(result):
    f = result.combined_front().f
    assert result.compromise(weights=[1, 0]).f[0] == f[:, 0].min()
    assert result.compromise(weights=[0, 1]).f[1] == f[:, 1].min()
    np.testing.assert_allclose(result.compromise().x, 0.55, atol=0.2)
    with pytest.raises(mj.InputError, match="weights must be 2 numbers"):
        result.compromise(weights=[1, -1])
    with pytest.raises(mj.InputError, match="no feasible point was found"):
        mj.minimize(make(100.0), **SMALL).compromise()


def test_names_reach_tables_and_plots_as_text(result):
    table = result.to_dataframe()
    assert list(table) == ["variant", "seed", "a", "b", "=c", "<b>near", "far"]
    one_run = table[(table.variant == "sdr") & (table.seed == 1)]
    np.testing.assert_array_equal(one_run[["<b>near", "far"]], result.front("sdr", 1).f)
    np.testing.assert_array_equal(result.to_dataframe("runs").hypervolume, result.hypervolume.ravel())
    assert len(result.to_dataframe("history")) == 4 * 2 * 10
    assert result.plot().axes[0].get_xlabel() == "<b>near"
    assert "&lt;b&gt;near" in result._repr_html_() and "<b>" not in result._repr_html_()


def test_the_summary_has_each_variants_statistics(result):
    (row,) = (line.split() for line in repr(result).splitlines() if line.startswith("sdr"))
    scores = result.hypervolume[3]
    expected = [scores.max(), scores.min(), scores.mean(), np.median(scores), scores.std(ddof=1)]
    assert list(map(float, row[1:6])) == pytest.approx(expected, abs=5e-5)
    assert row[6:] == ["2/2", "1,500"]


def test_a_lead_of_one_rounding_step_keeps_no_point_in_a_front():
    def level(x):
        return [1 + 2.0**-52 * (x[0] < 0.5), x[0]]

    front = mj.minimize(mj.Problem(level, [0], [1]), "moead", seeds=1, iterations=0).front()
    assert len(front) == 1 and front.x[0, 0] < 0.5


def test_an_unknown_run_is_named(result):
    for arguments, message in (
        ((), "several seeds"),
        (("sdr", 5), "unknown seed 5"),
        (("sd", 0), "mean 'sdr'"),
    ):
        with pytest.raises(mj.InputError, match=message):
            result.front(*arguments)
