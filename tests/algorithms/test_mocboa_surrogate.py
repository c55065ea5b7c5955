"""mocboa-surrogate through the public interface. Most tests share one shape, and so one compilation."""

import itertools
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import mocboa_jax as mj

NAME = "mocboa-surrogate"
CUBE = mj.Space([0] * 3, [1] * 3)


def drive(function, evaluations, space=CUBE, workers=1, **options):
    """The optimizer at its end, and every point that it proposed."""
    optimizer, out, points = mj.Optimizer(space, NAME, evaluations=evaluations, **options), [], []
    while out := out + optimizer.suggest(workers - len(out)):
        trial = out.pop(0)
        points.append(trial.x)
        optimizer.observe(trial.id, function(trial.x))
    assert len(np.unique(points, axis=0)) == len(points)
    return optimizer, np.array(points)


def ball(x, g=-1.0, h=0.0):
    """Without further constraints the front is f2 = 1 - f1, and its hypervolume below (1, 1) is 1/2."""
    distance = 3 * (x[1] - 0.3) ** 2 + 3 * (x[2] - 0.6) ** 2
    return mj.Evaluation([x[0] + distance, 1 - x[0] + distance], [g], [h])


def volume(optimizer):
    return mj.hypervolume(optimizer.result().front().f, [1, 1])


@pytest.mark.parametrize("workers", [1, 8])
def test_a_few_calls_give_a_well_spread_front_also_when_eight_are_out(workers):
    optimizer, _ = drive(ball, 50, workers=workers)
    assert volume(optimizer) > 0.47  # as 16 evenly spaced points of the true front would


def test_a_stored_checkpoint_goes_on_with_its_points_and_those_that_were_out(tmp_path):
    sample = Path(__file__).parents[1] / "samples" / "surrogate-checkpoint-3"  # 14 answers, and 2 trials out
    optimizer = mj.Optimizer(
        CUBE, NAME, evaluations=40, checkpoint=shutil.copytree(sample, tmp_path / "saved")
    )
    assert len(optimizer.outstanding) == 2 and optimizer.result().evaluations.item() == 14
    while trials := optimizer.outstanding or optimizer.suggest():
        optimizer.observe(trials[0].id, ball(trials[0].x))
    assert optimizer.result().log.calls == 40 and volume(optimizer) > 0.46


def test_the_front_holds_every_feasible_point_that_nothing_dominates():
    optimizer, x = drive(lambda x: ball(x, g=x[0] - 0.7), 40)
    f = np.array([ball(point).f for point in x if point[0] <= 0.7])
    best = [row.tolist() for row in f if not ((f <= row).all(1) & (f < row).any(1)).any()]
    assert sorted(optimizer.result().front().f.tolist()) == sorted(best)
    assert 0.699 < optimizer.result().front().x[:, 0].max() <= 0.7


def test_a_curved_equality_is_met_though_the_first_sample_is_infeasible():
    optimizer, _ = drive(lambda x: ball(x, h=x[1] ** 2 + np.sin(x[2]) - 0.7), 50)
    assert len(optimizer.result().front()) >= 15 and volume(optimizer) > 0.45


def test_a_small_feasible_region_is_found():
    optimizer, _ = drive(lambda x: ball(x, g=np.sum((x - [0.8, 0.2, 0.7]) ** 2) - 0.02**2), 40)
    assert len(optimizer.result().front()) >= 8


def test_a_region_where_calls_fail_is_learnt():
    """The region holds half of the front, so the objectives' models alone would keep going there."""
    optimizer, x = drive(lambda x: ball(x, g=np.nan if x[0] > 0.5 else -1.0), 60)
    assert (x[30:, 0] > 0.5).mean() < 0.35 and volume(optimizer) > 0.35  # of at most 0.375


def test_with_nothing_to_learn_the_points_still_differ():
    _, x = drive(lambda x: mj.Evaluation([1, 2], [0], [0]), 30, workers=8)
    assert pdist(x).min() > 1e-3


@pytest.mark.filterwarnings("ignore:no earlier point lies within")
def test_earlier_points_outside_the_box_teach_and_are_not_returned():
    x = np.random.default_rng(0).random((40, 3)) * [0.5, 1, 1]
    narrow = mj.Space([0.5, 0, 0], [1, 1, 1])
    optimizer, _ = drive(ball, 6, narrow, population=1, earlier=(x, [ball(point) for point in x]))
    front = optimizer.result().front()
    assert (front.x[:, 0] >= 0.5).all() and (front.f.sum(1) < 1.01).sum() >= 4


def test_a_discrete_space_is_exhausted_without_a_repeat():
    variables = {"n": mj.Integer(1, 3), "kind": mj.Choice(["a", "b"]), "order": mj.Permutation(3)}
    optimizer, x = drive(lambda x: [x[0] + x[2], x[1] - x[0]], 50, mj.Space(variables=variables), workers=3)
    orders = itertools.permutations(range(3))
    assert sorted(map(tuple, x)) == sorted(
        (n, k, *order) for order in orders for n in (1, 2, 3) for k in (0, 1)
    )
    assert optimizer.done


def test_mixed_variables_in_float32_go_on_from_a_checkpoint_past_what_the_models_hold(tmp_path):
    def cost(v):
        misfit = (v["teeth"] - 17) ** 2 / 100 + jnp.log10(v["gain"] / 3e-4) ** 2 + v["fixed"]
        return misfit + jnp.array([0.7, 0.2, 0.0, 0.9, 0.4])[v["metal"].astype(int)]

    variables = {
        "teeth": mj.Integer(5, 60),
        "gain": mj.Real(1e-6, 1, log=True),
        "metal": mj.Choice(range(5)),
        "fixed": mj.Real(1, 1),
    }
    problem = mj.Problem(cost, variables=variables)
    options = {"seeds": 2, "model_points": 64, "dtype": "float32"}
    result = mj.minimize(problem, NAME, evaluations=72, **options)
    assert all(result.front(seed=seed).f.item() < 1.005 for seed in result.seeds)
    for evaluations in (66, 72):
        resumed = mj.minimize(problem, NAME, evaluations=evaluations, checkpoint=tmp_path, **options)
    np.testing.assert_array_equal(resumed.x, result.x)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("problem", "evaluations", "message"),
    [
        (mj.get_problem("dtlz2", objectives=6), 100, "at most 5 objectives.*nsga3"),
        (mj.get_problem("zdt1", variables=51), 100, "50 variables.*mocboa-plus"),
        (mj.get_problem("zdt1"), 1001, "1,000 evaluations.*mocboa-plus"),
    ],
)
def test_past_a_limit_another_algorithm_is_named(problem, evaluations, message):
    with pytest.raises(mj.InputError, match=message):
        mj.minimize(problem, NAME, evaluations=evaluations)
