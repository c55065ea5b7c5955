"""A front's rows, its printed form and its table."""

import dataclasses
import pickle

import jax.numpy as jnp
import numpy as np
import pytest

import mocboa_jax as mj
from mocboa_jax.results.design import Legend

pytestmark = pytest.mark.quick

SPACE = mj.Space(
    variables={"wall": mj.Real(0, 99), "ribs": mj.Integer(0, 99), "metal": mj.Choice(["steel", "<b>tin"])}
)


def made_up(points=4, objectives=("mass", "lift")):
    """Every value follows from the row's number, so a row that slips shows."""
    n = np.arange(points, dtype=float)
    legend = Legend(
        SPACE.variable_names, [1, 2], SPACE.declared, objectives, [1, -1], ["stress"], ["gap"], [1], 1e-4
    )
    return mj.Front(
        np.column_stack([n + 0.5, n, n % 2]),
        np.column_stack([10 * n, 20 * n]),
        0 * n,
        g=-n[:, None] - 1,
        h=1e-6 * n[:, None],
        outputs={"stress": 249 - n, "modes": np.outer(n, [1, 2]), "mesh": np.array([f"m{i:g}" for i in n])},
        legend=legend,
    )


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (np.array([False, True, False, True]), [1, 3]),
        ([True, False, False, False], [0]),
        (jnp.arange(4) > 1, [2, 3]),
        (slice(None, None, -2), [3, 1]),
        ([2, -1, 2], [2, 3, 2]),
        (np.array([1]), [1]),
        (np.array([3, 0], np.uint8), [3, 0]),
        (range(2), [0, 1]),
        ([], []),
    ],
)
def test_a_mask_a_slice_or_a_list_gives_a_front_of_whole_rows(rows, expected):
    front = made_up()
    part = front[rows]
    assert isinstance(part, mj.Front) and len(part) == len(expected) and part.legend is front.legend
    for name in ("x", "f", "violation", "g", "h"):
        np.testing.assert_array_equal(getattr(part, name), getattr(front, name)[expected])
    assert [point.outputs["mesh"] for point in part] == [f"m{row}" for row in expected]
    assert part.outputs["modes"].shape == (len(expected), 2)
    assert bool(part.why_empty) == (not expected)


def test_a_mask_from_a_sorted_table_chooses_the_rows_that_it_names():
    front = made_up()
    table = front.to_dataframe().sort_values("mass", ascending=False)
    assert front[table.mass < 15].f[:, 0].tolist() == [0, 10]
    assert front[table.index[:1]].f[:, 0].tolist() == [30]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([True, False], "the mask has 2 values, and the front 4 points"),
        (np.ones((4, 2), bool), r"got an array of bool, shape \(4, 2\)"),
        ([0, 4], "no row 4 in a front of 4 points"),
        ([0.5], r"got \[0.5\]"),
        ([[0], [1, 2]], "a list of rows"),
        ((0, 1), r"got \(0, 1\)"),
        ("mass", "use to_dataframe"),
    ],
)
def test_other_rows_are_refused(rows, message):
    with pytest.raises(mj.InputError, match=message):
        made_up()[rows]


def test_an_integer_gives_a_point_with_its_outputs():
    front = made_up()
    x, f = point = pickle.loads(pickle.dumps(front[np.int64(-1)]))
    assert (x.tolist(), f.tolist()) == ([3.5, 3, 1], [30, 60])
    assert type(point.outputs["stress"]) is float and type(point.outputs["mesh"]) is str
    assert str(point).endswith("outputs\n  stress  246\n  modes   3 6\n  mesh    m3")
    long = dataclasses.replace(front, outputs={"field": np.ones((4, 50, 40))})
    assert str(long[0]).endswith("1 1 ... (2,000 values)")
    with pytest.raises(IndexError):
        front[4]


def test_the_table_has_everything_as_declared_and_names_apart():
    table = made_up(objectives=("wall", "wall (objective)")).to_dataframe()
    assert table.iloc[1].to_dict() == {
        **{"wall": 1.5, "ribs": 1, "metal": "<b>tin"},
        **{"wall (objective)": 10, "wall (objective) (objective)": 20},
        **{"stress (constraint)": -2, "gap": 1e-6},
        **{"stress": 248, "modes[0]": 1, "modes[1]": 2, "mesh": "m1"},
    }
    assert table.ribs.dtype.kind == "i"
    np.testing.assert_array_equal(SPACE.checked_points(table), made_up().x)
    assert list(made_up()[[]].to_dataframe()) == list(made_up().to_dataframe())


def test_a_front_of_bare_arrays_has_numbered_columns_and_shows_a_violation():
    front = mj.Front(np.eye(2), np.ones((2, 1)), np.array([0, 0.5]), "")
    assert front[1:].to_dataframe().to_dict("records") == [{"x1": 0, "x2": 1, "f1": 1, "violation": 0.5}]
    assert "violation" not in str(front[:1]) and front[0].outputs == {}


def test_printing_is_short_and_names_stay_text():
    assert str(made_up(2)[[]]) == "a front of 0 points: none of the front's points was chosen"
    lines = str(made_up(50)).splitlines()
    assert lines[0] == "a front of 50 points" and len(lines) == 13
    assert lines[1].split()[:6] == ["row", "mass", "lift", "wall", "ribs", "metal"]
    assert lines[-1].split()[:7] == ["49", "490", "980", "49.5", "49", "<b>tin", "200"]
    page = made_up()._repr_html_()
    assert "<td>&lt;b&gt;tin</td>" in page and "<b>" not in page

    wide = str(mj.Front(np.full((3, 500), 1 / 3), np.ones((3, 2)), np.zeros(3))).splitlines()
    assert max(map(len, wide)) <= 110
    assert wide[-1] == f"and {503 - len(wide[1].split())} more columns; to_dataframe() has all"
