"""A log that outlives its problem: `outputs`, `limits`, and every form of `earlier`."""

import random
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from definitions import pareto_dominates

import mocboa_jax as mj
from mocboa_jax.cli import main

pytestmark = pytest.mark.usefixtures("unoptimised")
RUN = {"algorithm": "nsga2", "seeds": 1, "population": 8, "evaluations": 40}
SAMPLES = Path(__file__).parents[1] / "samples"


def wing(v):
    span, skin, alloy = v["span"], v["skin"], v["alloy"]
    outputs = {"stress": [span / skin, 1.0], "lift": span / 10, "mesh": f"{alloy}.msh"}
    return mj.Evaluation(
        {"drag": 1 / span, "mass": span * skin * len(alloy)}, {"fits": span - 9.5}, outputs=outputs
    )


def wing_problem(stress=250, span=10, **options):
    variables = {
        "span": mj.Real(1, span),
        "skin": mj.Real(0.01, 1, log=True),
        "alloy": mj.Choice(["007", "=steel"]),
    }
    return mj.BlackBoxProblem(
        wing, variables=variables, limits={"stress": (None, stress), "lift": (0.2, None)}, **options
    )


def assert_true_to(problem, front):
    """Each design, evaluated afresh, is inside the bounds, feasible, and what the front says."""
    assert len(front) and (front.x >= problem.lower).all() and (front.x <= problem.upper).all()
    afresh = problem.evaluate(front.x)
    np.testing.assert_allclose(front.f, afresh.f, rtol=1e-14)
    np.testing.assert_allclose(front.g, afresh.g, rtol=1e-13, atol=1e-15)
    assert (afresh.g <= 0).all()
    return afresh


@pytest.mark.quick
def test_limits_make_constraints_of_outputs_and_the_log_keeps_them(tmp_path):
    mj.minimize(wing_problem(), **RUN).save(tmp_path / "result.npz")
    result = mj.load(tmp_path / "result.npz")
    front, table = result.front(), result.to_dataframe("evaluations")
    assert result.info["problem"]["inequality_names"] == ["fits", "stress <= 250", "lift >= 0.2"]
    span, skin, _ = front.x.T
    np.testing.assert_allclose(front.g, np.column_stack([span - 9.5, span / skin - 250, 0.2 - span / 10]))
    np.testing.assert_array_equal(front.outputs["stress"][:, 0], span / skin)
    assert list(front.outputs["mesh"]) == list(assert_true_to(wing_problem(), front).outputs["mesh"])
    assert list(table)[3:] == [
        "drag",
        "mass",
        "fits",
        "stress[0]",
        "stress[1]",
        "lift",
        "mesh",
        "seconds",
        "error",
    ]
    np.testing.assert_array_equal(table.lift, table.span / 10)


def test_a_limit_may_be_an_equality_or_name_an_objective_and_outputs_may_come_in_batches():
    def batch(x):
        return mj.Evaluation(x, outputs={"sum": x.sum(1), "tag": ["a"] * len(x)})

    problem = mj.BlackBoxProblem(batch, [0, 0], [1, 1], batch=True, limits={"sum": (1, 1), "f2": (0.1, 0.6)})
    f, g, h = values = problem.evaluate([[0.5, 0.25], [1, 1], [0, 0]])
    np.testing.assert_allclose(np.hstack([g, h]), [[-0.15, -0.35, -0.25], [-0.9, 0.4, 1], [0.1, -0.6, -1]])
    assert values.outputs["sum"].tolist() == [0.75, 2, 0] and f.shape == (3, 2)


@pytest.mark.parametrize(
    ("limits", "outputs", "message"),
    [
        ({"stress": 250}, {}, r"expected \(lowest, highest\)"),
        ({"stress": (3, 2)}, {}, "the lowest first"),
        ({"stress": (np.nan, 2)}, {}, "expected numbers or None"),
        ({"stres": (None, 2)}, {"stress": 1}, "did you mean 'stress'"),
        ({"stress": (None, 2)}, {"stress": "high"}, "must be a number"),
        ({}, [1, 2], "expected a dict"),
        ({}, {"field": np.zeros(5000)}, "write 'field' to a file"),
        ({}, {"solver": object()}, "expected numbers, text or a path"),
    ],
)
def test_bad_limits_and_outputs_are_named(limits, outputs, message):
    with pytest.raises(mj.InputError, match=message):
        mj.minimize(
            mj.BlackBoxProblem(lambda x: mj.Evaluation(x, outputs=outputs), [0], [1], limits=limits), **RUN
        )


@pytest.mark.parametrize("form", ["result", "folder", "file", "table", "csv", "spreadsheet", "list"])
def test_a_tighter_limit_and_a_narrower_bound_pay_for_no_point_again(form, tmp_path):
    first = mj.minimize(wing_problem(), **RUN, checkpoint=tmp_path / "first")
    table = first.to_dataframe("evaluations")
    first.save(tmp_path / "first.npz")
    table.to_csv(tmp_path / "plain.csv", index=False)
    table.to_csv(tmp_path / "saved.csv", sep=";", decimal=",", encoding="utf-16")
    earlier = {
        "result": first,
        "folder": str(tmp_path / "first"),
        "file": tmp_path / "first.npz",
        "table": table.sample(frac=1, random_state=0),
        "csv": tmp_path / "plain.csv",
        "spreadsheet": tmp_path / "saved.csv",
        "list": [table[:15], table[15:].to_dict("list")],
    }[form]
    problem, run = wing_problem(stress=30, span=7), RUN | {"archive": 99, "checkpoint": tmp_path / "second"}
    mj.minimize(problem, **run, earlier=earlier, callback=lambda _: True)
    result = mj.minimize(problem, **run, earlier=earlier)
    calls = result.to_dataframe("evaluations")[["span", "skin", "alloy"]]
    assert calls.merge(table).empty and 0 < len(calls) <= 40
    assert result.log.earlier == 40 and (table.span > 7).any()
    assert_true_to(problem, front := result.front())
    old = table[(table.span <= 7) & (table["stress[0]"] <= 30) & (table.lift >= 0.2)][["drag", "mass"]]
    for f in old.to_numpy().tolist():
        assert any(one == f or pareto_dominates(one, f) for one in front.f.tolist())
    assert front.outputs["stress"].shape == (len(front), 2)


def test_a_checkpoint_is_not_resumed_under_another_limit(tmp_path):
    mj.minimize(wing_problem(), **RUN, checkpoint=tmp_path)
    with pytest.raises(mj.InputError, match=r"made with limits .*start anew with it as earlier="):
        mj.minimize(wing_problem(stress=30), **RUN, checkpoint=tmp_path)
    with pytest.raises(mj.InputError, match="both earlier and the checkpoint"):
        mj.minimize(wing_problem(stress=30), **RUN, checkpoint=tmp_path, earlier=tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("span,skin\n2,0.1\n", "no column for the variable 'alloy'"),
        ("span,skin,alloy,drag\n2,0.1,007,1\n", "no column for the objective 'mass'"),
        ("span,skin,alloy,drag,mass,fits\n2,0.1,007,1,heavy,0\n", "'heavy' in row 0 of 'mass'"),
        ("span,skin,alloy\n2,0.1\n", "2 cells in row 1"),
        ("span,skin,alloy\n", "holds no points"),
    ],
)
def test_a_bad_file_is_named(content, message, tmp_path):
    (tmp_path / "old.csv").write_text(content)
    with pytest.raises(mj.InputError, match=message):
        mj.minimize(wing_problem(), **RUN, earlier=tmp_path / "old.csv")


def test_points_without_an_output_that_now_has_a_limit_are_computed_again():
    old = mj.minimize(wing_problem(), **RUN).to_dataframe("evaluations").drop(columns="lift")
    with pytest.warns(UserWarning, match="40 earlier points have no value of 'lift'"):
        assert_true_to(wing_problem(), mj.minimize(wing_problem(), **RUN, earlier=old).front())


def line(limit, **options):
    return mj.BlackBoxProblem(lambda x: mj.Evaluation([x[0], 1 - x[0]], g=x[0] - limit), [0], [1], **options)


@pytest.mark.parametrize("versions", [(None, None), ("1", "2"), (None, "1")])
@pytest.mark.parametrize("is_folder", [False, True])
def test_the_results_of_another_function_are_computed_again(versions, is_folder, tmp_path):
    first = mj.minimize(line(0.9, version=versions[0]), **RUN, checkpoint=tmp_path)
    with pytest.warns(UserWarning, match="40 earlier points come from another function"):
        second = mj.minimize(line(0.5, version=versions[1]), **RUN, earlier=tmp_path if is_folder else first)
    assert first.front().x.max() > 0.5 >= second.front().x.max()
    assert second.log.earlier == 0 and set(second.log.x[:8, 0]) <= set(first.log.x[:, 0])


def test_earlier_points_that_nothing_dominates_are_all_on_the_front():
    x = np.linspace(0, 0.9, 100)[:, None]
    earlier = x, mj.Evaluation(np.hstack([x, 1 - x]), g=x - 0.9)
    result = mj.minimize(line(0.9), **RUN | {"archive": 500}, earlier=earlier)
    assert set(x[:, 0]) <= set(result.front().x[:, 0])
    assert result.history_hypervolume[0, 0, -1] == result.hypervolume[0, 0]
    assert_true_to(line(0.9), result.front())
    halves = [(x[rows], mj.Evaluation(*(part[rows] for part in earlier[1][:2]))) for rows in np.s_[:50, 50:]]
    few = mj.minimize(line(0.9), **RUN, earlier=halves).front()
    assert len(few) == 8 and (few.x.min(), few.x.max()) == (0, 0.9) and np.diff(few.x[:, 0]).max() < 0.3


def test_objectives_that_were_stored_in_another_order_are_put_in_the_present_one():
    def named(order):
        return mj.BlackBoxProblem(
            lambda x: mj.Evaluation({"a": x[0], "b": 9 - x[0]}), 0, 1, objective_names=order
        )

    earlier = [
        mj.minimize(named(order), **RUN | {"seeds": [seed]})
        for seed, order in enumerate((["a", "b"], ["b", "a"]))
    ]
    result = mj.minimize(named(["a", "b"]), **RUN, earlier=earlier)
    np.testing.assert_array_equal(result.log.values[:, 0], result.log.x[:, 0])


def test_the_call_that_reads_a_table_is_at_a_new_point_and_is_counted():
    table = mj.minimize(wing_problem(), **RUN).to_dataframe("evaluations")
    result = mj.minimize(wing_problem(), **RUN | {"evaluations": 8}, earlier=table.assign(stress=1))
    assert result.log.calls == 1 and result.log.x[-1, 0] not in table.span.to_numpy()
    assert result.log.x[-1].tolist() in result.info["settings"]["initial"]


def test_the_command_takes_earlier_results(tmp_path, monkeypatch):
    monkeypatch.setattr("mocboa_jax.cli.runtime.start", lambda _: None)
    source = "import mocboa_jax as mj\np = mj.BlackBoxProblem(lambda x: [x[0], 1 - x[0]], 0, 1)"
    (tmp_path / "own.py").write_text(source)
    words = ["run", f"{tmp_path / 'own.py'}:p", *(f"--{name}={value}" for name, value in RUN.items())]
    assert main([*words, "--out", str(tmp_path / "a")]) == 0
    sources = ["--earlier", str(tmp_path / "a"), "--earlier", str(tmp_path / "a" / "evaluations.csv")]
    assert main([*words, "--out", str(tmp_path / "b"), *sources]) == 0
    assert mj.load(tmp_path / "b" / "result.npz").log.earlier == 80


@pytest.mark.parametrize("seed", range(6))
def test_whatever_the_order_of_telling_stopping_and_resuming_every_design_is_what_the_result_says(
    seed, tmp_path
):
    """Three searches follow each other, each under other limits and bounds, from the results of the last."""
    dice, earlier, everything = random.Random(seed), None, []
    for stage in range(3):
        problem, folder = (
            wing_problem(dice.choice([30, 80, 250]), dice.choice([7, 10])),
            tmp_path / str(stage),
        )
        run = RUN | {"evaluations": 24, "checkpoint": folder, "earlier": earlier}
        optimizer, out = mj.Optimizer(problem, **run), []
        while not optimizer.done:
            action = dice.choice(
                ["suggest", "observe", "observe", "observe", "tell", "reopen", "minimize", "raise"]
            )
            if action == "suggest":
                out += optimizer.suggest(dice.randint(1, 9))
            elif action == "observe" and out:
                trial = out.pop(dice.randrange(len(out)))
                optimizer.observe(trial.id, wing(trial.values))
            elif action == "tell" and not out:
                optimizer.tell([wing(values) for values in optimizer.ask()])
            elif action in ("reopen", "minimize", "raise"):
                run["evaluations"] += 5 * (action == "raise" and run["evaluations"] < 34)
                if action == "minimize":
                    mj.minimize(problem, **run, callback=lambda _: True)
                optimizer = mj.Optimizer(problem, **run)
                out = optimizer.outstanding
        result = optimizer.result()
        assert (result.evaluations == run["evaluations"]).all()
        assert_true_to(problem, result.front())
        np.testing.assert_array_equal(result.log.values[:, :2], problem.evaluate(result.log.x).f)
        everything.append(dice.choice([result, folder]))
        earlier = dice.choice([everything[-1], everything[:]])


SECOND_FORMAT = """
import mocboa_jax as mj

load, seen = {load}, dict(calls=0)

def rod(x):
    seen["calls"] += 1
    return mj.Evaluation([x[0], load / x[0]], g=x[0] - 0.9)

problem = mj.BlackBoxProblem(rod, [0.1], [1])
"""


def rod_of_format_2(load):
    """The sample was made by this code with a load of 1, and was interrupted in its 14th call."""
    space = {"__name__": "__main__"}
    exec(SECOND_FORMAT.format(load=load), space)
    return space["problem"], space["seen"]


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the sample holds Python 3.11's bytecode")
def test_a_black_box_of_format_2_that_counts_its_calls_resumes_unless_it_has_changed(tmp_path):
    folder = shutil.copytree(SAMPLES / "black-box-checkpoint-2", tmp_path / "saved")
    with pytest.raises(mj.InputError, match="another function"):
        mj.minimize(rod_of_format_2(2)[0], **RUN, checkpoint=folder)
    problem, seen = rod_of_format_2(1)
    with pytest.warns(UserWarning, match="one extra call at a stored point gave the stored values"):
        result = mj.minimize(problem, **RUN, checkpoint=folder)
    assert seen["calls"] == 1 + 40 - 13 and result.log.calls == 40
    np.testing.assert_array_equal(result.x, mj.minimize(rod_of_format_2(1)[0], **RUN).x)
    with warnings.catch_warnings(action="error"):
        mj.minimize(rod_of_format_2(1)[0], **RUN, checkpoint=folder)
