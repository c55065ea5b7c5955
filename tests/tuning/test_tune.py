"""`mocboa tune` from its file to its folder, with an algorithm that is quick to compile."""

import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import mocboa_jax as mj
from mocboa_jax.cli import main
from mocboa_jax.problem.registry import load_attribute
from mocboa_jax.runtime import compiler
from mocboa_jax.studies.store import Store
from mocboa_jax.studies.study import make_study
from mocboa_jax.tuning.job import make_job
from mocboa_jax.tuning.outcome import TunedVariant
from mocboa_jax.tuning.scores import distance_scores
from mocboa_jax.tuning.tuned_study import as_toml, moved, tuned_study

SAMPLE = Path(__file__).parents[1] / "samples" / "tuning-1"
MODELS = """
from dataclasses import dataclass
import jax, jax.numpy as jnp
import mocboa_jax as mj

@dataclass(frozen=True)
class Climber(mj.Algorithm):
    name = "climber"
    step: float = mj.setting(1e-4, above=0)
    idle: float = mj.setting(0.5)

    def init(self, first, task):
        return first

    def ask(self, state, key, task):
        return state.x + self.step * jax.random.normal(key, state.x.shape, state.x.dtype)

    def tell(self, state, trials, task):
        return state.replaced(trials.dominates(state), trials)

    def front(self, state):
        return state

def bowls(x, centre):
    return jnp.array([x[0], 1 - x[0] + jnp.sum((x[1:] - centre) ** 2)])

line = lambda n: [[i / n, 1 - i / n] for i in range(n + 1)]
scale = mj.Benchmark("mine", mj.Frame((0, 0), (1, 2)), front=line)
near = mj.Problem(bowls, [0] * 6, [1] * 6, data=0.3, name="near")
far = mj.Problem(bowls, [0] * 6, [1] * 6, data=0.6, name="far", benchmark=scale)
"""
STUDY = """
problems = ["models.py:near"]
algorithms = ["models.py:Climber"]
population = 8
evaluations = 400
seeds = 8

[tune]
step = [1e-4, 100]
idle = [0, 1]
candidates = 32
first_seeds = 1
test_problems = ["models.py:far"]
"""
MOCBOA = {"problems": ["R1"], "relations": ["epsilon"]}


@pytest.fixture(autouse=True)
def jax_options_stay(monkeypatch):
    monkeypatch.setattr("mocboa_jax.cli.runtime.start", lambda arguments: None)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuning")
    (folder / "models.py").write_text(MODELS)
    (folder / "steps.toml").write_text(STUDY)
    return folder / "steps.toml"


@pytest.fixture(scope="module")
def unbroken(file):
    """The tuning, its folder, and how many programs it compiled."""
    before, folder = compiler._compile.cache_info().misses, file.parent / "deep" / "tuned"
    return mj.tune(file, folder), folder, compiler._compile.cache_info().misses - before


def test_it_finds_a_better_step_and_no_round_compiles_again(unbroken):
    tuning, folder, programs = unbroken
    (variant,) = tuning.variants
    assert 0.01 < variant.settings["step"] < 1
    assert re.search(r"step .* -0\.\d+ at (0.0001|100.0)\n +idle .* none\n", str(tuning))
    assert [(gain.problems, gain.low > 0) for gain in variant.gains] == [(["near"], True), (["far"], True)]
    assert programs <= 2
    assert (folder / "settings.png").read_bytes().startswith(b"\x89PNG")


def test_the_written_study_repeats_the_test_from_any_folder(unbroken, tmp_path, monkeypatch):
    tuning, folder, _ = unbroken
    monkeypatch.chdir(tmp_path)
    shutil.copytree(folder / "cells", tmp_path / "again" / "cells")
    far = mj.run_study(folder / "tuned.toml", "again").problem("far")
    gain = tuning.variants[0].gains[1]
    assert far.variants == ("climber", "climber-tuned")
    np.testing.assert_allclose(far.hypervolume.mean(axis=1), gain.default_scores + gain.tuned_scores)


def test_an_interrupted_tuning_ends_as_an_unbroken_one(file, unbroken, tmp_path, monkeypatch, capsys):
    save, command = Store.save, ["tune", str(file), "--out", str(tmp_path)]

    def save_four(store, *cell):
        if len(list(store.folder.glob("*.npz"))) == 4:
            raise KeyboardInterrupt
        save(store, *cell)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "save", save_four)
        assert main(command) == 1
    assert main(["tune", str(tmp_path)]) == 2
    assert "has not ended" in capsys.readouterr().err
    assert main(command) == 0
    assert f"computed {Store(tmp_path).finished().runs_outside(()) - 64} runs" in capsys.readouterr().err
    assert (tmp_path / "tuning.json").read_text() == (unbroken[1] / "tuning.json").read_text()

    more_seeds = file.with_name("more.toml")
    more_seeds.write_text(STUDY.replace("seeds = 8", "seeds = 9"))
    assert main(["tune", str(more_seeds), "--out", str(tmp_path)]) == 0
    assert "computed 14 runs" in capsys.readouterr().err  # 4 to test, and 5 values of each setting


def test_a_setting_without_effect_leaves_the_defaults(file, tmp_path):
    tuning = mj.tune(file, tmp_path, tune={"idle": [0, 1], "candidates": 4, "first_seeds": 8})
    assert "no candidate beat the defaults" in str(tuning)
    assert len(make_study(tmp_path / "tuned.toml").variants) == 1


def test_it_tunes_on_the_logarithm_of_a_distance(file, tmp_path):
    ranges = {"step": [1e-4, 1], "candidates": 4, "first_seeds": 2}
    tuning = mj.tune(file, tmp_path, problems=["models.py:far"], measure="igd", tune=ranges)
    (gain,) = tuning.variants[0].gains
    outcome = mj.run_study(tmp_path / "tuned.toml", tmp_path)
    defaults, tuned = np.log10(outcome.problem("far").distances.of("igd")).mean(axis=1)
    assert outcome.measure == "igd" and "-log10 of IGD" in str(tuning)
    assert gain.low > 0 and gain.mean == pytest.approx(defaults - tuned, abs=1e-3)


def test_a_distances_score_has_no_unit_and_an_infeasible_run_has_the_least():
    front = np.array([[0.0, 1], [1, 0]])
    runs = front + np.array([0, 0.01, 0.1, 1e9, np.nan])[:, None, None]
    scores = distance_scores("igd", runs, front)
    assert scores == pytest.approx([8, 6, 5, 0, 0], abs=1e-4) and scores[3] > scores[4] == 0
    assert distance_scores("igd", 1e3 * runs, 1e3 * front) == pytest.approx(scores)


@pytest.mark.parametrize(("measure", "message"), [("igd", "near has none"), ("feasible", "or a distance")])
def test_a_measure_that_cannot_be_tuned_on_is_refused(file, measure, message):
    with pytest.raises(mj.InputError, match=message):
        make_job(file, measure=measure)


def test_python_objects_give_a_study_but_no_file(file, tmp_path):
    near, climber = (load_attribute(f"models.py:{name}", file.parent) for name in ("near", "Climber"))
    study = {"problems": [near], "algorithms": [climber], "population": 8, "evaluations": 400}
    tuning = mj.tune(study, tmp_path, tune={"step": [0.01, 0.1], "candidates": 4, "first_seeds": 8})
    assert "There is no tuned.toml" in str(tuning) and not (tmp_path / "tuned.toml").exists()
    assert make_study(tuning.study).series[1].plan.algorithm.step == tuning.variants[0].settings["step"]


def test_a_failed_cell_stops_the_race(file, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("mocboa_jax.studies.runner.run_plan", lambda *_, **__: 1 / 0)
    assert main(["tune", str(file), "--out", str(tmp_path)]) == 1
    assert "climber on near failed: ZeroDivisionError" in capsys.readouterr().err
    assert not (tmp_path / "tuned.toml").exists()


def test_each_variant_has_its_own_race_and_its_own_entry():
    algorithms = [{"name": "mocboa", "epsilon": 0.02}, "nsga2", "cboa"]
    study = {"problems": ["sphere"], "algorithms": algorithms, "relations": ["sdr", "epsilon"]}
    study |= {"grid": {"population": [10, 20]}, "seeds": [1_000_000_001, 5]}
    job = make_job(study, tune={"chef_share": [0, 1], "epsilon": {"low": 0.001, "high": 1, "log": False}})
    assert job.race_seeds[:2] == [1_000_000_000, 1_000_000_002]
    assert "nsga2" in job.notes[0] and len(job.contests) == 6
    assert job.contests[0].defaults == {"chef_share": 0.2, "epsilon": 0.02}
    assert not job.contests[0].ranges["epsilon"].log and list(job.contests[-1].ranges) == ["chef_share"]
    won = [
        TunedVariant(one.variant.name, {}, [{}, {"chef_share": 0.75}], [], 1, (), {}) for one in job.contests
    ]
    written = make_study(tomllib.loads(as_toml(tuned_study(job, won))))
    plans = [series.plan for series in written.series[-6:]]
    for plan, (before,) in zip(plans, (one.plans.values() for one in job.contests), strict=True):
        assert plan.describe() == before.describe() | {"chef_share": 0.75}


def test_paths_and_text_survive_the_move_to_a_file(tmp_path):
    study = {
        "title": 'a "b" \\ \n \x7f é 😀 m.py:x',
        "problems": ["R1", {"name": "sub/m.py:p", "label": "m.py:p"}, f"{tmp_path}/m.py:q"],
        "algorithms": [
            {"name": "m.py:A", "relations": "m.py:r"},
            {"fronts": "*/{problem}.csv", "label": "x"},
        ],
        "grid": {"odd key": [1e-9, True]},
    }
    assert tomllib.loads(as_toml(moved(study, tmp_path, tmp_path / "out"))) == study | {
        "problems": ["R1", {"name": "../sub/m.py:p", "label": "m.py:p"}, f"{tmp_path}/m.py:q"],
        "algorithms": [
            {"name": "../m.py:A", "relations": "../m.py:r"},
            {"fronts": "../*/{problem}.csv", "label": "x"},
        ],
    }


@pytest.mark.parametrize(
    ("table", "changes", "message"),
    [
        (None, {}, r"expected a table \[tune\]"),
        ({"candidates": 8}, {}, "no range; the float settings are: .*chef_share"),
        ({"epsilom": [0.1, 0.2]}, {}, "did you mean 'epsilon'"),
        ({"population": [10, 50]}, {}, r"not a float setting.*\[grid\]"),
        ({"neighbours": [2, 9]}, {"algorithms": "moead", "relations": None}, "not a float setting"),
        ({"seeds": 5}, {}, r"move it above \[tune\]"),
        ({"kappa": [0, 1]}, {}, "kappa must be below 1"),
        ({"kappa": [0.5, 0.1]}, {}, "first end must lie below"),
        ({"kappa": [0, 0.1, 0.2]}, {}, "two ends"),
        ({"kappa": 0.3}, {}, "two ends"),
        ({"kappa": [0, "0.3"]}, {}, "finite number"),
        ({"kappa": {"low": 0, "high": 0.5, "log": True}}, {}, "must start above 0"),
        ({"kappa": [0, 0.5]}, {"grid": {"kappa": [0.1]}}, "both a range and a grid"),
        ({"kappa": [0, 0.5]}, {"grid": {"epsilon": list(range(1, 40))}}, "up to 32"),
        ({"kappa": [0, 0.5]}, {"seeds": 1}, "at least 2"),
        ({"kappa": [0, 0.5]}, {"problems": ["R17"]}, "none of them has a score"),
        ({"kappa": [0, 0.5], "candidates": 1}, {}, "candidates must be from 2"),
        ({"kappa": [0, 0.5], "first_seeds": 10**6}, {}, "takes up to 2,000,000"),
        ({"kappa": [0, 0.5], "test_problems": [{"name": "R1", "label": "new"}]}, {}, "new is also among"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(table, changes, message, tmp_path):
    study = {key: value for key, value in (MOCBOA | changes).items() if value is not None}
    with pytest.raises(mj.InputError, match=message):
        mj.tune(study, tmp_path / "out", tune=table)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("tuned.toml", "mine", "would be replaced"),
        ("tuning.json", "[]", "is not a tuning's"),
        ("tuning.json", json.dumps({"format": "mocboa-jax tuning", "version": 2}), "upgrade"),
    ],
)
def test_a_file_that_is_not_ours_is_kept(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(mj.InputError, match=message):
        mj.tune(MOCBOA, tmp_path, tune={"kappa": [0, 0.5]})
    assert (tmp_path / name).read_text() == content


def test_a_folder_of_format_1_still_opens(capsys):
    assert main(["tune", str(SAMPLE)]) == 0
    assert "from 0.3644 to 0.4716, by +0.11 (-2.1 to +2.3," in capsys.readouterr().out
    assert len(make_study(SAMPLE / "tuned.toml").variants) == 2
    assert Store(SAMPLE).finished().runs_outside(()) == 18
