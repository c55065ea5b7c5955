import jax
import moocore
import numpy as np
import pytest
from mocboa_problems.options import shifted_optimum
from point_sets import quickly
from pymoo.problems import get_problem as pymoo_problem
from scipy.spatial import KDTree

import mocboa_jax as mj

pytestmark = pytest.mark.usefixtures("unoptimised")

ZDT = ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6"]
DTLZ = [f"dtlz{number}" for number in range(1, 8)]
SINGLE = ["sphere", "rosenbrock", "rastrigin", "ackley", "griewank"]


def objectives_at(problem, x):
    return quickly(jax.vmap(problem.evaluate), x).f


def random_points(problem, count):
    return np.random.default_rng(0).uniform(problem.lower, problem.upper, (count, problem.lower.size))


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {}) for name in ZDT + DTLZ + SINGLE[1:]]
    + [("zdt4", {"variables": 2}), ("dtlz5", {"objectives": 2}), ("dtlz6", {"objectives": 5})]
    + [("dtlz1", {"objectives": 6, "variables": 6}), ("dtlz7", {"objectives": 4})],
)
def test_values_agree_with_pymoo(name, options):
    problem = mj.get_problem(name, **options)
    sizes = {"n_obj": problem.sizes.objectives} if name in DTLZ else {}
    peer = pymoo_problem(name, n_var=problem.lower.size, **sizes)
    x = np.vstack([random_points(problem, 50), problem.lower, problem.upper])
    np.testing.assert_allclose(objectives_at(problem, x), peer.evaluate(x), rtol=1e-12, atol=1e-11)
    if name not in SINGLE:
        np.testing.assert_array_equal([problem.lower, problem.upper], [peer.xl, peer.xu])


@pytest.mark.quick
def test_the_sphere_sums_squares():
    assert mj.get_problem("sphere", variables=2).evaluate([3, -4]).f == [25]


@pytest.mark.parametrize("name", ZDT + DTLZ)
def test_the_shifted_optimum_gives_the_same_front_and_nothing_beats_it(name):
    problem = mj.get_problem(name, shift=True)
    positions, count = problem.sizes.objectives - 1, 4000
    anywhere = random_points(problem, count)
    if name == "dtlz4":
        anywhere[:, :positions] **= 0.01
    best = anywhere.copy()
    best[:, positions:] = shifted_optimum(best.shape[1] - positions, problem.lower[-1], problem.upper[-1])
    nearby = best + 1e-3 * (anywhere - best)
    f_best, f_nearby, f_anywhere = np.split(objectives_at(problem, np.vstack([best, nearby, anywhere])), 3)

    unshifted = best.copy()
    unshifted[:, positions:] = 0.5 if name in DTLZ[:5] else 0
    sizes = {"n_obj": 3} if name in DTLZ else {}
    peer = pymoo_problem(name, n_var=problem.lower.size, **sizes)
    np.testing.assert_allclose(f_best, peer.evaluate(unshifted), atol=1e-10)

    front = problem.benchmark.front(300)
    assert KDTree(f_best).query(front)[0].max() < 0.1
    for others in (f_best, f_nearby, f_anywhere):
        assert not np.any(np.all(others[:800, None] < front - 1e-9, axis=2))
    assert np.all(f_nearby.sum(axis=1) > f_best.sum(axis=1))


@pytest.mark.parametrize("name", SINGLE)
def test_a_shifted_function_keeps_its_least_value(name):
    problem = mj.get_problem(name, shift=True)
    best = shifted_optimum(30, problem.lower[0], problem.upper[0])
    anywhere = random_points(problem, 200)
    f = objectives_at(problem, np.vstack([best, np.zeros(30), anywhere, best + 1e-4 * (anywhere - best)]))
    assert f[0, 0] == problem.benchmark.optimum == 0
    assert np.all(f[1:] > 0)


def test_the_shift_avoids_the_bounds_and_the_centre_and_never_repeats():
    optimum = shifted_optimum(1000, 0, 1)
    assert np.abs(optimum[:, None] - [0, 0.5, 1]).min() >= 0.15
    assert np.unique(optimum).size == 1000
    assert 0.45 < np.mean(optimum < 0.5) < 0.55


@pytest.mark.parametrize(
    ("name", "options", "gap"),
    [(name, {}, 1e-4) for name in [*ZDT, "dtlz5"]]
    + [(name, {"objectives": 2}, 1e-4) for name in ("dtlz1", "dtlz2", "dtlz6", "dtlz7")]
    + [(name, {}, 0.01) for name in ("dtlz1", "dtlz2", "dtlz7")]
    + [(name, {"objectives": 4}, 0.04) for name in ("dtlz1", "dtlz2", "dtlz7")],
)
def test_a_dense_front_fills_the_frame_and_nears_its_hypervolume(name, options, gap):
    benchmark = mj.get_problem(name, **options).benchmark
    frame, front = benchmark.frame, benchmark.front(20_000)
    scaled = (front - frame.ideal) / np.subtract(frame.nadir, frame.ideal)
    np.testing.assert_allclose(scaled.min(axis=0), 0, atol=gap)
    np.testing.assert_allclose(scaled.max(axis=0), 1, atol=gap)
    assert moocore.is_nondominated(front[::10]).all()
    hypervolume = moocore.hypervolume(scaled, ref=1.1) / 1.1 ** front.shape[1]
    assert 1 - gap < hypervolume / frame.best_known_hv <= 1


@pytest.mark.parametrize("name", [*ZDT, "dtlz5"])
def test_points_on_a_curve_are_evenly_spaced(name):
    steps = np.linalg.norm(np.diff(mj.get_problem(name).benchmark.front(200), axis=0), axis=1)
    uneven = np.abs(steps / np.median(steps) - 1) > 0.01
    assert steps.size == 199
    assert uneven.sum() <= (9 if name == "zdt3" else 0)  # four gaps, and chords of five tight bends


def test_a_lattice_has_about_as_many_points_as_asked():
    assert mj.get_problem("dtlz2").benchmark.front(90).shape == (91, 3)
    assert mj.get_problem("dtlz1", objectives=10).benchmark.front(200).shape == (220, 10)


def test_an_unknown_front_is_not_given():
    benchmark = mj.get_problem("dtlz5", objectives=4).benchmark
    assert benchmark.front is None
    assert benchmark.frame is None


def test_a_name_carries_the_options_that_are_not_the_default():
    assert mj.get_problem("zdt1", variables=30, shift=False).name == "zdt1"
    assert mj.get_problem("zdt1", shift=True).name == "zdt1(shift=True)"
    assert mj.get_problem("sphere", variables=1e2).name == "sphere(variables=100)"
    assert mj.get_problem("dtlz2", objectives=5, variables=14).name == "dtlz2(objectives=5)"
    assert mj.get_problem("dtlz2", shift=True, variables=5).name == "dtlz2(variables=5, shift=True)"


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("zdt1", {"variables": 1}, "variables must be from 2 to"),
        ("zdt1", {"variables": 10**12}, "variables must be from 2 to 100,000"),
        ("zdt1", {"objectives": 3}, "unknown option"),
        ("zdt1", {"shift": "no"}, "shift must be True or False"),
        ("dtlz2", {"objectives": 1}, "objectives must be from 2 to 32"),
        ("dtlz2", {"objectives": 5, "variables": 4}, "variables must be from 5 to"),
        ("rosenbrock", {"variables": 1}, "variables must be from 2 to"),
        ("sphere", {"variables": 2.5}, "whole number"),
        ("sphere", {"variables": float("inf")}, "whole number"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(mj.InputError, match=message):
        mj.get_problem(name, **options)


@pytest.mark.parametrize("name", ["zdt1", "dtlz2", "dtlz7"])
def test_a_front_too_large_to_hold_is_refused(name):
    with pytest.raises(mj.InputError, match="from 1 to 100,000"):
        mj.get_problem(name).benchmark.front(10**10)
