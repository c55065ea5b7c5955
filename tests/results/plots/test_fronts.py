import io
import subprocess
import sys

import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text

from mocboa_jax import InputError
from mocboa_jax.results.plots.fronts import plot_fronts


def drawn_texts(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return [text.get_text() for text in figure.findobj(Text)]


@pytest.mark.parametrize(("objectives", "projection"), [(1, "rectilinear"), (3, "3d"), (5, "rectilinear")])
def test_names_stay_text_and_an_empty_front_is_named(objectives, projection):
    names = ["$a_$", "f2", "f3", "f4", "f5"][:objectives]
    front = np.random.default_rng(0).random((6, objectives))
    figure = plot_fronts({"_x $^$": front, "none": np.empty((0, objectives))}, names, "$\\oops$")
    assert figure.axes[0].name == projection
    assert {"_x $^$", "none (no feasible point)", "$a_$", "$\\oops$"} <= set(drawn_texts(figure))


def test_each_variant_shows_its_own_points_in_its_own_style():
    fronts = {f"v{index}": np.array([[index, 1.0], [np.nan, np.nan]]) for index in range(64)}
    lines = plot_fronts(fronts, ["a", "b"], "").axes[0].lines
    assert [line.get_xydata().tolist() for line in lines] == [[[index, 1.0]] for index in range(64)]
    assert len({(line.get_color(), line.get_marker()) for line in lines}) == 64


def test_parallel_axes_are_scaled_one_by_one():
    figure = plot_fronts({"v": np.array([[0, 10, 7, -4], [2, 30, 7, -8]])}, list("abcd"), "")
    paths = figure.axes[0].collections[0].get_segments()
    assert [path[:, 1].tolist() for path in paths] == [[0, 0, 0.5, 1], [1, 1, 0.5, 0]]


def test_close_ticks_get_the_digits_that_tell_them_apart():
    figure = plot_fronts({"v": np.array([[1e6, 0], [1e6 + 1, 1]])}, ["a", "b"], "")
    assert "1000000.5" in drawn_texts(figure)


def test_no_point_at_all_is_said_and_a_notebook_gets_a_picture():
    figure = plot_fronts({"v": np.empty((0, 3))}, list("abc"), "")
    assert "No feasible point" in drawn_texts(figure)
    assert "image/png" in DisplayFormatter().format(figure)[0]


def test_fronts_go_into_the_users_own_axes():
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert plot_fronts({"a": [[1, 2]], "b": [[3, 4]]}, ["f1", "f2"], "", right) is figure
    assert [line.get_xydata().tolist() for line in right.lines] == [[[1, 2]], [[3, 4]]]
    assert [text.get_text() for text in right.get_legend().get_texts()] == ["a", "b"]
    assert not left.lines and not figure.legends and len(figure.axes) == 2
    with pytest.raises(InputError, match="3-D axes take three"):
        plot_fronts({"a": [[1, 2]]}, ["f1", "f2"], "", figure.add_subplot(projection="3d"))


def test_a_front_of_the_wrong_width_is_refused():
    with pytest.raises(InputError, match=r"'v' has shape \(2, 3\)"):
        plot_fronts({"v": np.ones((2, 3))}, ["a", "b"], "")


def test_plotting_needs_no_pyplot_scipy_or_jax():
    code = (
        "import sys, mocboa_jax.results.plots.fronts; "
        "print({'matplotlib.pyplot', 'scipy', 'jax'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
