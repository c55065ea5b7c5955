"""`robustness` against probabilities that are known in closed form."""

from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import mocboa_jax as mj

pytestmark = pytest.mark.filterwarnings("error")

MANY = 40_000
CLOSE = 0.01  # four standard errors of a share of that many


def plate(x):
    return mj.Evaluation(f={"mass": 3 * x[0] + x[1], "lift": x[1]}, g={"thin": 5 - x[0], "wide": x[1] - 60})


PLATE = mj.Problem(plate, [0, 0], [10, 100], maximize=["lift"], variable_names=["wall", "span"])
MIXED = {
    "gap": mj.Real(1e-6, 1, log=True),
    "ribs": mj.Integer(0, 100),
    "metal": mj.Choice([7.0, 2.0, 4.0]),
    "fixed": mj.Real(2, 2),
}
MIXED_DESIGN = {"gap": 1e-3, "ribs": 50, "metal": 2.0, "fixed": 2}


def mixed(v):
    return mj.Evaluation(f=[v["ribs"], v["metal"], v["fixed"], v["gap"]], g=v["gap"] - 2e-3)


@pytest.mark.quick
def test_shares_means_and_deviations_match_the_normal_distribution():
    designs = np.array([[5, 60], [5.3, 54], [7.5, 30]])
    table = mj.robustness(PLATE, designs, scatter=0.03, samples=MANY)
    thin, wide = norm.sf([0, 1, 25 / 3]), norm.sf([0, 2, 10])
    assert table["thin_broken_share"] == pytest.approx(thin, abs=CLOSE)
    assert table["wide_broken_share"] == pytest.approx(wide, abs=CLOSE)
    assert table["feasible_share"] == pytest.approx((1 - thin) * (1 - wide), abs=CLOSE)
    assert table["mass_mean"] == pytest.approx(designs @ [3, 1], abs=0.07)
    assert table["lift_mean"] == pytest.approx(designs[:, 1], abs=0.07)  # maximised, in its own sign
    assert table["mass_deviation"] == pytest.approx([np.hypot(0.9, 3)] * 3, rel=0.02)
    assert table["calls"].tolist() == [MANY] * 3 and not table["failed_share"].any()
    assert {column.shape for column in table.values()} == {(3,)}


def test_the_error_is_the_spread_over_seeds_and_never_zero():
    tables = [mj.robustness(PLATE, [[5.05, 30], [8, 30]], seed=seed) for seed in range(200)]
    shares, errors = (
        np.array([table[name] for table in tables]) for name in ("feasible_share", "feasible_error")
    )
    assert errors[:, 0].mean() == pytest.approx(shares[:, 0].std(), rel=0.15)
    assert (shares[:, 1] == 1).all() and (errors[:, 1] > 0.01).all()


def test_a_design_gets_the_same_errors_in_any_company_and_form():
    x = np.array([[5.0, 59], [5.1, 60]])
    front = mj.Front(x, PLATE.evaluate(x).f, np.zeros(2))
    whole = mj.robustness(PLATE, front)
    for given in (front[1], front[1:], [front[1]], x[1], [[5.1, 60]], front[::-1]):
        np.testing.assert_equal(
            {name: column[0] for name, column in mj.robustness(PLATE, given).items()},
            {name: column[1] for name, column in whole.items()},
        )
    assert mj.robustness(PLATE, front, seed=1)["mass_mean"][0] != whole["mass_mean"][0]
    assert {name: len(column) for name, column in mj.robustness(PLATE, front[[]]).items()} == dict.fromkeys(
        whole, 0
    )


def test_it_computes_in_float64():
    problem = mj.Problem(lambda x: mj.Evaluation(f=x[0], g=x[0] - 1), [0], [2])
    table = mj.robustness(problem, [1 - 1e-10], {"x1": 1e-10}, MANY)
    assert table["feasible_share"] == pytest.approx([norm.cdf(1)], abs=CLOSE)


def test_a_share_is_of_a_log_scale_a_dict_is_in_units_and_the_rest_is_held():
    problem = mj.Problem(mixed, variables=MIXED)
    table = mj.robustness(problem, MIXED_DESIGN, 0.05, MANY)
    assert table["feasible_share"] == pytest.approx([norm.cdf(np.log10(2) / (0.05 * 6))], abs=CLOSE)
    assert [(table[f"f{n}_mean"][0], table[f"f{n}_deviation"][0]) for n in (1, 2, 3)] == [
        (50, 0),
        (2, 0),
        (2, 0),
    ]
    assert not table["outside_share"].any()
    table = mj.robustness(problem, MIXED_DESIGN, {"gap": 1e-4}, MANY)
    assert table["f4_deviation"] == pytest.approx([1e-4], rel=0.02)
    assert mj.robustness(PLATE, [6, 50], {"wall": 0.1})["lift_deviation"].tolist() == [0]


def test_a_design_at_a_bound_is_not_flattered_in_silence():
    problem = mj.Problem(plate, [5, 0], [10, 100])  # the bound lies on the constraint
    with pytest.warns(UserWarning, match="may flatter 1 of 2 designs"):
        table = mj.robustness(problem, [[5, 30], [7, 30]], samples=MANY)
    assert table["feasible_share"].tolist() == [1, 1]
    assert table["outside_share"] == pytest.approx([0.5, 0], abs=CLOSE)
    assert table["feasible_inside_share"] == pytest.approx([0.5, 1], abs=CLOSE)
    table = mj.robustness(problem, [[5, 30], [10, 30]], samples=MANY, clip=False)
    assert table["feasible_share"] == pytest.approx([0.5, 1], abs=CLOSE)


def test_an_equality_holds_within_its_tolerance_and_the_inequalities_are_told_apart():
    problem = mj.Problem(lambda x: mj.Evaluation(f=x[0], g=x[0], h=x[1]), [-1, -1], [1, 1], tolerance=0.02)
    table = mj.robustness(problem, [0, 0], samples=MANY)
    assert table["h1_broken_share"] == pytest.approx([2 * norm.sf(1)], abs=CLOSE)
    assert table["inequalities_share"] == pytest.approx([0.5], abs=CLOSE)
    assert table["feasible_share"] == pytest.approx([0.5 - norm.sf(1)], abs=CLOSE)


def test_a_failed_evaluation_does_not_hold_and_is_in_no_mean():
    problem = mj.Problem(lambda x: [x[0], jnp.where(x[0] > 0, jnp.inf, 1)], [-50], [50])
    table = mj.robustness(problem, [[0], [30]], samples=MANY)
    assert table["failed_share"] == pytest.approx([0.5, 1], abs=CLOSE)
    assert table["feasible_share"] == pytest.approx(1 - table["failed_share"])
    assert table["f1_mean"] == pytest.approx([-np.sqrt(2 / np.pi), np.nan], abs=0.02, nan_ok=True)
    assert table["f1_deviation"] == pytest.approx([np.sqrt(1 - 2 / np.pi), np.nan], abs=0.02, nan_ok=True)


@pytest.mark.usefixtures("unoptimised")
def test_a_compromise_at_its_limit_is_found_out_and_another_problems_is_refused():
    def rod(v):
        return mj.Evaluation(f=[v["wall"] + v["metal"]], g={"thin": 5 - v["wall"]})

    problem = mj.Problem(rod, variables={"wall": mj.Real(0, 10), "metal": mj.Choice([1, 2])})
    result = mj.minimize(problem, "nsga2", seeds=1, population=10, evaluations=500)
    best = result.compromise()
    table = mj.robustness(problem, best, scatter=0.03, samples=MANY)
    assert table["thin_broken_share"] == pytest.approx([norm.sf((best.x[0] - 5) / 0.3)], abs=CLOSE)
    assert table["thin_broken_share"][0] > 0.4

    other = mj.Problem(rod, variables={"wall": mj.Real(0, 10), "metal": mj.Choice([2, 1])})
    with pytest.raises(mj.InputError, match=r"metal in \[1, 2\], and rod has"):
        mj.robustness(other, result.front())
    np.testing.assert_equal(mj.robustness(other, [best.values], 0.03, MANY), table)
    with pytest.raises(mj.InputError, match="combined_front"):
        mj.robustness(problem, result)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scatter": {"wal": 1}}, "unknown variable 'wal'; did you mean 'wall'"),
        ({"scatter": {"wall": -1}}, "the scatter of 'wall' must be a number, 0 or more"),
        ({"scatter": {"wall": np.inf}}, "the scatter of 'wall'"),
        ({"scatter": {}}, "empty dict"),
        ({"scatter": 3}, "a share from 0 to 1"),
        ({"scatter": np.nan}, "a share from 0 to 1"),
        ({"scatter": [0.1, 0.1]}, "or a dict"),
        ({"samples": 1}, "samples must be from 2"),
        ({"sample": 9}, "did you mean 'samples'"),
        ({"clip": "no"}, "True or False"),
        ({"front": [1, 2, 3]}, r"got shape \(3,\)"),
        ({"front": [[1, 2], [11, 2]]}, "design 1 has wall = 11; expected a number from 0 to 10"),
        ({"front": [1, np.nan], "clip": False}, "span = nan"),
        ({"front": np.ones((10**5, 2)), "samples": 10**6}, "the limit is 20,000,000"),
        ({"problem": mj.Space([0, 0], [9, 9])}, "needs a function"),
        ({"problem": mj.Problem(plate, [0, 0], [9, 9], integer=[0, 1])}, "plate has none"),
        (
            {"problem": mj.Problem(mixed, variables=MIXED), "front": MIXED_DESIGN, "scatter": {"metal": 1}},
            "'metal' is not one",
        ),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(mj.InputError, match=message):
        mj.robustness(**{"problem": PLATE, "front": [6, 6]} | arguments)


BOX = {"lower": [0, 0], "upper": [10, 100]}


@pytest.mark.parametrize("way", ["here", "batch", "executor", "workers"])
def test_a_black_box_gives_the_table_of_the_same_function_in_jax(way):
    designs = [[5, 60], [5.1, 58]]
    with ThreadPoolExecutor(2) as pool:
        options = {
            "batch": {"batch": True},
            "executor": {"workers": pool},
            "workers": {"workers": 1, "timeout": 60},
        }

        def simulate(x):
            wall, span = x.T
            return mj.Evaluation(
                f={"mass": 3 * wall + span, "lift": span}, g={"thin": 5 - wall, "wide": span - 60}
            )

        table = mj.robustness(
            mj.BlackBoxProblem(simulate, **BOX, **options.get(way, {})), designs, samples=20
        )
    expected = mj.robustness(PLATE, designs, samples=20)
    assert list(table) == list(expected)
    np.testing.assert_allclose([*table.values()], [*expected.values()], rtol=1e-12)


def test_every_call_is_counted_inside_the_bounds_and_past_the_cheap_constraints():
    calls = []

    def simulate(x):
        calls.append(x.copy())
        if x[1] > 50:
            raise RuntimeError("no convergence")
        return mj.Evaluation(f=x[0], g=49 - x[1])

    problem = mj.BlackBoxProblem(simulate, **BOX, cheap_constraints=lambda x: mj.Evaluation(g=5 - x[0]))
    table = mj.robustness(problem, [[5, 50], [10, 100], [1, 1]], samples=2000)
    x = np.array(calls)
    assert table["calls"].tolist() == [(x[:, 0] < 8).sum(), (x[:, 0] > 8).sum(), 0]
    assert x[:, 0].min() >= 5 and x.max(axis=0).tolist() == [10, 100]
    expected = {
        "g2_broken_share": [0.5, 0, 1],
        "failed_share": [0.25, 1, 0],
        "g1_broken_share": [norm.sf(1) / 0.5, np.nan, np.nan],  # of the samples that gave values
        "feasible_share": [0.5 * (0.5 - norm.sf(1)), 0, 0],
    }
    for name, shares in expected.items():
        assert table[name] == pytest.approx(shares, abs=0.05, nan_ok=True), name
    table = mj.robustness(problem, [1, 1])  # no call shows what the function returns
    assert (table["feasible_share"].tolist(), table["calls"].tolist()) == ([0], [0])
    with pytest.raises(mj.InputError, match=r"failed on every point.*no convergence"):
        mj.robustness(problem, [10, 100])


def test_limits_on_outputs_count():
    problem = mj.BlackBoxProblem(
        lambda x: mj.Evaluation(f=x[0], outputs={"stress": 2 * x[0]}), [0], [10], limits={"stress": (9.8, 10)}
    )
    table = mj.robustness(problem, [5], samples=2000)
    broken = [column[0] for name, column in table.items() if "stress" in name]
    assert broken == pytest.approx([norm.sf(1), 0.5], abs=0.04)
    assert table["feasible_share"] == pytest.approx([1 - sum(broken)])
