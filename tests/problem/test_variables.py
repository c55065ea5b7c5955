"""Variables by name, named results, and the designs that come back."""

import itertools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from small_runs import assert_same_runs

import mocboa_jax as mj
from mocboa_jax.cli.run_files import _write_csv
from mocboa_jax.operators.discrete import another_option, order_crossover, reordered
from mocboa_jax.results import tables

pytestmark = pytest.mark.usefixtures("unoptimised")

VARIABLES = {
    "rate": mj.Real(1e-9, 1, log=True),
    "ribs": mj.Integer(0, 8),
    "alloy": mj.Choice(["=6061", "316L", "tin"]),
    "bolt": mj.Choice([12, 8, 10]),
    "valves": mj.Binary(3),
    "welds": mj.Permutation(4),
}
DESIGN = {
    "rate": 1e-3,
    "ribs": 2,
    "alloy": "tin",
    "bolt": 8,
    "valves": [True, False, True],
    "welds": [3, 1, 0, 2],
}
SHORT = {"seeds": 1, "population": 12, "iterations": 6}


def tank(v, numpy=jnp):
    alloy = VARIABLES["alloy"].options.index(v["alloy"]) if numpy is np else v["alloy"]
    cost = alloy + v["bolt"] + v["valves"].sum() + v["welds"] @ np.arange(4) + v["ribs"]
    mass = (numpy.log10(v["rate"]) + 6) ** 2 - v["ribs"]
    return mj.Evaluation(
        f={"mass": mass, "cost": cost}, g={"stress": 2 - v["ribs"], "leak": v["valves"][:2] - 1.5}
    )


JAX_PROBLEM = mj.Problem(tank, variables=VARIABLES)
BLACK_BOX = mj.BlackBoxProblem(lambda v: tank(v, np), variables=VARIABLES)


@pytest.fixture(scope="module")
def result():
    return mj.minimize(JAX_PROBLEM, "nsga2", seeds=2, evaluations=6000, initial=[DESIGN])


@pytest.mark.parametrize("problem", [JAX_PROBLEM, BLACK_BOX])
def test_the_function_gets_each_kind_as_declared(problem):
    f, g, _ = problem.evaluate(DESIGN)
    np.testing.assert_allclose([*f, *g], [7, 2 + 8 + 2 + 7 + 2, 0, -0.5, -1.5])
    with pytest.raises(mj.InputError, match="no valid value of 'welds'"):
        problem.evaluate(DESIGN | {"welds": [0, 0, 1, 2]})
    with pytest.raises(mj.InputError, match="variable 'bolt' cannot be 9"):
        problem.evaluate(DESIGN | {"bolt": 9})


def test_the_best_design_is_found_and_reads_as_one(result):
    front = result.combined_front()
    cheapest = front[front.f[:, 1].argmin()]
    values = cheapest.values
    assert values.pop("rate") == pytest.approx(1e-6, rel=0.01)
    assert {name: np.asarray(value).tolist() for name, value in values.items()} == {
        **{"ribs": 2, "alloy": "=6061", "bolt": 8, "valves": [False] * 3, "welds": [3, 2, 1, 0]}
    }
    np.testing.assert_array_equal(front.g, JAX_PROBLEM.evaluate(front.x).g)
    assert cheapest.active == ("stress",) and len(tuple(cheapest)) == 2
    lines = [line.split() for line in str(cheapest).splitlines()]
    for line in ("alloy =6061", "cost 14 (min)", "stress margin 0, active", "leak[1] margin 1.5"):
        assert line.split() in lines


def test_names_and_options_reach_tables_and_files(result, tmp_path):
    result.save(tmp_path / "result.npz")
    loaded = mj.load(tmp_path / "result.npz")
    assert_same_runs(result, loaded)
    assert str(loaded.compromise()) == str(result.compromise())
    table = loaded.to_dataframe()
    assert set(table["alloy"]) == {"=6061"} and set(table["bolt"]) == {8} and (table["stress"] <= 0).all()
    np.testing.assert_allclose(JAX_PROBLEM.evaluate(table).f, table[["mass", "cost"]], atol=1e-12)
    _write_csv(tmp_path / "fronts.csv", tables.points(loaded))
    assert ",'=6061," in (tmp_path / "fronts.csv").read_text()


def test_a_result_of_format_1_has_no_constraints_and_one_of_format_2_has_them():
    old, new = (mj.load(Path(__file__).parents[1] / "samples" / f"result-{n}.npz") for n in (1, 2))
    assert old.g is None and old.combined_front().h is None and "objectives" in str(old.compromise())
    np.testing.assert_allclose(new.front().g, JAX_PROBLEM.evaluate(new.front().x).g)
    assert new.compromise().values["alloy"] in VARIABLES["alloy"].options


@pytest.mark.parametrize("algorithm", ["mogsk", "mocboa-plus"])
def test_every_point_of_any_algorithm_is_valid_and_ask_gives_dicts(algorithm):
    relations = {"relations": "pareto"} if algorithm != "mogsk" else {}
    optimizer = mj.Optimizer(mj.Space(variables=VARIABLES, maximize="cost"), algorithm, **SHORT, **relations)
    while not optimizer.done:
        asked = optimizer.ask()
        assert all(sorted(one["welds"]) == [0, 1, 2, 3] and 1e-9 <= one["rate"] <= 1 for one in asked)
        optimizer.tell([tank(one, np) for one in asked])
    front = optimizer.result().front()
    assert optimizer.result().signs.tolist() == [1, -1]
    np.testing.assert_array_equal(BLACK_BOX.evaluate(front.x).f, front.f)


def test_with_nothing_feasible_the_broken_constraints_are_named():
    impossible = mj.Problem(lambda x: mj.Evaluation(x, g={"fine": x[0] - 5, "sag": 1 + x[0]}), [0, 0], [1, 1])
    result = mj.minimize(impossible, "moead", **SHORT)
    assert "breaks sag by 1" in result.summary() and "breaks sag by 1" in result.front().why_empty
    assert "fine" not in result.summary()


def test_keys_may_change_their_order_and_nothing_else():
    def box(keys):
        return mj.BlackBoxProblem(lambda x: mj.Evaluation({k: ord(k) for k in keys[int(x[0])]}), 0, 1)

    assert box(["ab", "ba"]).evaluate([[0], [1]]).f.tolist() == [[97, 98]] * 2
    with pytest.raises(mj.InputError, match="f without 'b', unlike before"):
        box(["ab", "ac"]).evaluate([[0], [1]])


def test_a_batch_gets_and_gives_columns():
    def columns(v):
        return mj.Evaluation({"a": [len(one) for one in v["alloy"]]}, g={"open": v["valves"] * 1.0})

    f, g, _ = mj.BlackBoxProblem(columns, variables=VARIABLES, batch=True).evaluate([DESIGN] * 2)
    assert f.tolist() == [[3], [3]] and g.tolist() == [[1, 0, 1]] * 2


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"alloy": mj.Choice([])}, "'alloy' is a choice with no options"),
        ({"alloy": mj.Choice("tin")}, "'alloy' has options 'tin'"),
        ({"alloy": mj.Choice(["a", "a"])}, "'alloy' has an option twice"),
        ({"rate": mj.Real(-1, 1, log=True)}, "'rate' has a log scale from -1"),
        ({"rate": mj.Real(2, 1)}, "'rate' has the lower bound 2 above"),
        ({"ribs": mj.Integer(0, 2.5)}, "'ribs' has bounds 0 and 2.5"),
        ({"bits": mj.Binary(0)}, "'bits' has size 0"),
        ({"bits": mj.Binary(10**12)}, "1 to 100,000 variables"),
        ({"v": mj.Binary(2), "v[1]": mj.Binary()}, r"'v\[1\]' is used twice"),
        ({"wall": (0, 1)}, r"'wall' is \(0, 1\); expected one of Real"),
    ],
)
def test_a_bad_declaration_names_its_variable(variables, message):
    with pytest.raises(mj.InputError, match=message):
        mj.Space(variables=variables)


def test_order_crossover_follows_its_definition():
    rng = np.random.default_rng(0)
    cases = [
        (rng.permutation(6), rng.permutation(6), a, b - a) for a, b in itertools.combinations(range(7), 2)
    ]
    children = jax.jit(order_crossover)(*map(np.array, zip(*cases, strict=True)))
    for (mother, father, first, kept), child in zip(cases, children.tolist(), strict=True):
        stretch = mother[first : first + kept].tolist()
        rest = [item for item in father if item not in stretch]
        assert child == rest[:first] + stretch + rest[first:]


def test_mutation_always_changes_an_order_and_picks_other_options_alike():
    uniform = np.random.default_rng(0).random((3, 6000))
    orders = np.asarray(jax.jit(reordered)(np.tile(np.arange(5), (6000, 1)), uniform))
    assert (np.sort(orders) == np.arange(5)).all() and (orders != np.arange(5)).any(1).all()
    picked = jax.jit(another_option)(
        np.full((6000, 1), 2.0), np.array([4.0]), uniform[:1].T, np.full(6000, 0.6)
    )
    np.testing.assert_allclose(
        np.bincount(np.ravel(picked).astype(int)) / 6000, [0.2, 0.2, 0.4, 0.2], atol=0.02
    )


def test_options_with_no_name_are_known_alike_in_every_process():
    class Metal:
        pass

    one, other = (mj.Space(variables={"metal": mj.Choice([Metal(), Metal()])}) for _ in range(2))
    assert one.fingerprint() == other.fingerprint()
    second = one.declared.variables["metal"].options[1]
    assert one.checked_points([{"metal": second}, {"metal": "Metal 0"}]).tolist() == [[1], [0]]


@pytest.mark.parametrize("is_zinc", [lambda metal: metal == "zinc", lambda metal: metal in ("zinc", "lead")])
def test_a_jax_function_that_compares_an_index_with_text_is_warned(is_zinc):
    problem = mj.Problem(
        lambda v: [1.0 * is_zinc(v["metal"])], variables={"metal": mj.Choice(["tin", "zinc"])}
    )
    with pytest.warns(UserWarning, match=r"never equals text: write v\['metal'\] == 1"):
        problem.traced()
