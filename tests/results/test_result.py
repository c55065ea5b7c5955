import dataclasses
import io
import json
import zipfile
from pathlib import Path

import moocore
import numpy as np
import pytest
from matplotlib.figure import Figure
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
    for version, message in ((4, "upgrade mocboa-jax"), (1, "not a plain array")):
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
    own = Figure().subplots()
    assert result.plot(ax=own) is own.figure and own.get_xlabel() == "<b>near"
    assert "&lt;b&gt;near" in result._repr_html_() and "<b>" not in result._repr_html_()


def test_a_front_plots_its_own_points_and_says_what_is_maximised():
    problem = mj.Problem(lambda x: [x[0], x[0] ** 2], [0], [1], maximize=[1])
    front = mj.minimize(problem, "moead", seeds=2, iterations=0).combined_front()
    (axes,) = front.plot().axes
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), front.f)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("f1", "f2 (max)")


def test_the_summary_has_each_variants_statistics(result):
    (row,) = (line.split() for line in repr(result).splitlines() if line.startswith("sdr"))
    scores = 100 * (result.hypervolume[3] / result.hypervolume.max() - 1)
    expected = [scores.max(), scores.min(), scores.mean(), np.median(scores), scores.std(ddof=1)]
    assert [float(cell.removesuffix("%")) for cell in row[1:6]] == pytest.approx(expected, abs=5e-3)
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


def test_a_frame_of_the_runs_own_making_is_no_grade(result):
    assert "against the best of these runs" in result.summary() and "is no grade" in result._repr_html_()
    assert f"<b>near from {np.nanmin(result.f[..., 0]):.6g} to" in result.summary()
    for rows in ("runs", "history"):
        assert set(result.to_dataframe(rows).hypervolume_scale) == {"these runs only"}
    arrays = {
        name: array[:1, :1]
        for name, array in vars(mj.load(SAMPLES / "result-1.npz")).items()
        if isinstance(array, np.ndarray)
    }
    info = result.info | {
        "variants": result.variant_details[:1],
        "settings": result.info["settings"] | {"seeds": [0]},
    }
    lone = mj.Result(info, **arrays)
    assert lone.hypervolume.item() > 0 and "pareto - - - - - 1/1" in " ".join(lone.summary().split())


def test_feasible_means_one_feasible_point_where_constraints_are_ignored():
    ignoring = mj.minimize(make(1.5), **SMALL, constraints="ignore")
    sums = ignoring.x.sum(axis=-1)
    assert (sums < 1.5).any(axis=-1).all() and (sums >= 1.5).any(axis=-1).all()
    assert ignoring.feasible.all() and ignoring.to_dataframe("runs").feasible.all()
    assert "0/2" not in ignoring.summary()
    assert f"{(sums < 1.5).sum()} of the {np.isfinite(sums).sum()} returned points" in ignoring.summary()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda r: {"f": r.f[:, :, :5]}, "f has shape"),
        (lambda r: {"x": r.x[..., :2]}, "x has shape"),
        (lambda r: {"evaluations": r.evaluations / 3}, "evaluations has the type"),
        (lambda r: {"f": r.f * np.nan}, "which rows hold points"),
        (lambda r: {"info": []}, "info is"),
        (lambda r: {"info": r.info | {"variants": r.variant_details[1:]}}, "x has shape"),
        (lambda r: {"info": r.info | {"device": {}}}, "lacks info.device.kind"),
        (lambda r: {"info": r.info | {"problem": r.info["problem"] | {"signs": [1]}}}, "signs has 1 values"),
    ],
)
def test_a_file_whose_parts_disagree_is_refused(damage, message, tmp_path):
    whole = mj.load(SAMPLES / "result-1.npz")
    dataclasses.replace(whole, **damage(whole)).save(tmp_path / "result.npz")
    with pytest.raises(mj.InputError, match=f"result.npz is damaged: .*{message}"):
        mj.load(tmp_path / "result.npz")
