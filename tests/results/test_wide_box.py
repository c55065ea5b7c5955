import warnings

import pytest

import mocboa_jax as mj

pytestmark = pytest.mark.usefixtures("unoptimised")


def two_bowls(x):
    return [(x[0] - 1) ** 2, (x[0] + 1) ** 2]


def one_bowl(x):
    return (x[0] - 1) ** 2


@pytest.mark.parametrize(
    ("function", "bound", "seeds"), [(two_bowls, 1e20, 2), (two_bowls, 1e9, 1), (one_bowl, 1e20, 2)]
)
def test_a_search_that_never_closed_in_says_so(function, bound, seeds):
    with pytest.warns(UserWarning, match="looks too wide.*x1 may range") as caught:
        result = mj.minimize(mj.Problem(function, [-bound], [bound]), "nsga2", seeds=seeds)
    assert abs(result.combined_front().x).min() > 10 and caught[0].filename == __file__
    assert "1.0000" not in result.summary().split()


def test_a_wide_box_is_no_fault_where_the_front_is_found():
    stiffness = mj.Problem(lambda x: [x[0], 1 / x[0]], [1e6], [1e12])
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert len(mj.minimize(stiffness, "nsga2", seeds=2).front(seed=0)) > 10
        found = mj.minimize(mj.Problem(two_bowls, [-1e20], [1e20]), relations="pareto", seeds=2)
    assert abs(found.combined_front().x).max() < 1.01
