"""Noisy problems from end to end. All runs share a few small programs; the figures are a benchmark's."""

import dataclasses
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from small_runs import assert_same_runs

import mocboa_jax as mj
from mocboa_jax.arrays.jax_settings import computing
from mocboa_jax.core.kernel import sample_key
from mocboa_jax.runtime import driver

pytestmark = pytest.mark.usefixtures("unoptimised")
SAMPLES = Path(__file__).parents[1] / "samples"
RUN = {"population": 8, "evaluations": 1200}


@dataclasses.dataclass(frozen=True)
class Lucky(mj.Algorithm):
    """Left to itself, it would keep nothing but lucky draws."""

    name = "lucky"

    def ask(self, state, key, task):
        return state.x + 0.2 * jax.random.normal(key, state.x.shape)

    def tell(self, state, trials, task):
        return state.replaced(trials.dominates(state), trials)


def means(x):
    return jnp.stack([x[..., 0] + x[..., 1], x[..., 0] - x[..., 1], 0.2 - x[..., 1]], -1)


def sampled(x, key):
    own = jax.random.fold_in(key, (1e8 * x.sum()).astype(np.uint32))
    a, b, g = means(x) + 0.1 * jax.random.normal(own, (3,))
    return mj.Evaluation(f={"a": a, "b": b}, g={"floor": g}, outputs={"twice": 2 * a})


problem = mj.Problem(sampled, [0, 0], [1, 1], maximize=["b"], noisy=True)


def test_a_jax_problem_reports_fresh_means_and_resumes(tmp_path, monkeypatch):
    run = RUN | {"seeds": 8}
    result = mj.minimize(problem, Lucky, **run)
    assert (result.evaluations == 1200).all() and result.feasible.all()
    used, true = result.violation == 0, np.asarray(means(result.x))
    misses = ((result.f - true[..., :2]) / result.f_error * result.signs)[used]
    assert np.abs(misses.mean(0)).max() < 0.5 and 0.7 < misses.std() < 1.4
    assert -0.15 < true[used][:, 2].max() < 0  # the constraint binds, and holds in the mean
    assert np.isfinite(result.history_f[0, :, 4]).any((1, 2)).mean() > 0.5

    point, count = result.front(seed=3)[0], result.samples[0, 3, 0]
    seed, stream = np.array([3, 0], np.uint32), int(result.stream[0, 3])
    keys = jax.vmap(sample_key, (None, None, 0))(seed, stream, np.arange(count, dtype=np.int32))
    with computing(True):
        again = np.hstack(jax.device_get(jax.jit(jax.vmap(problem.evaluate, (None, 0)))(point.x, keys)))
    np.testing.assert_allclose(np.r_[point.f, point.g], again.mean(0))
    np.testing.assert_allclose(np.r_[point.f_error, point.g_error], again.std(0, ddof=1) / count**0.5)
    assert point.outputs["twice"] == pytest.approx(2 * point.f[0]) and "+/-" in str(point)

    # Whatever the fresh samples had been, the same designs are chosen.
    other = dataclasses.replace(result, f=result.f + np.random.default_rng(0).normal(size=result.f.shape))
    assert sorted(other.combined_front().x.tolist()) == sorted(result.combined_front().x.tolist())
    assert other.compromise().x.tolist() == result.compromise().x.tolist()

    result.save(tmp_path / "result.npz")
    assert_same_runs(result, mj.load(tmp_path / "result.npz"))
    for table in (result.to_dataframe(), result.front(seed=0).to_dataframe()):
        assert table["b_error"][0] == result.f_error[0, 0, 0, 1]
        assert table["floor_error"][0] == result.g_error[0, 0, 0, 0]

    run["checkpoint"] = tmp_path / "runs"
    monkeypatch.setattr(driver, "_FIRST_SEGMENT", 100)
    stopped = mj.minimize(problem, Lucky, **run, callback=lambda so_far: so_far.evaluations.max() > 0)
    assert stopped.evaluations.max() < 1200 and stopped.feasible.any()
    assert_same_runs(result, mj.minimize(problem, Lucky, **run))
    longer = mj.minimize(problem, Lucky, **run | {"evaluations": 1500})
    assert (longer.evaluations == 1500).all() and (longer.stream > result.stream).all()


def test_a_stored_result_of_format_3_has_its_standard_errors():
    front = mj.load(SAMPLES / "noisy-result-3.npz").front()
    assert len(front) and (np.abs(front.f - means(front.x)[:, :2]) < 5 * front.f_error).all()


@pytest.mark.slow
def test_a_stored_checkpoint_of_format_3_goes_on_with_a_larger_budget(tmp_path):
    stored = mj.load(SAMPLES / "noisy-result-3.npz")
    folder = shutil.copytree(SAMPLES / "noisy-checkpoint-3", tmp_path / "runs")
    longer = mj.minimize(problem, "nsga2", **RUN | {"evaluations": 1500}, seeds=1, checkpoint=folder)
    assert (longer.evaluations == 1500).all() and (longer.stream > stored.stream).all()
    np.testing.assert_array_equal(longer.history_f[:, :, 0], stored.history_f[:, :, 0])


def test_a_black_boxs_last_calls_measure_its_front_and_choose_nothing():
    def run(evaluations=300, spoilt_from=np.inf, **options):
        random, calls = np.random.default_rng(0), []

        def simulate(x):
            f = np.array([x[0], 1 - x[0] + x[1]]) + random.normal(0, 0.03, 2)
            calls.append((x, f + (len(calls) >= spoilt_from) * np.sin(99 * x[0])))
            return calls[-1][1]

        box = mj.BlackBoxProblem(simulate, [0, 0], [1, 1], noisy=True, version="1")
        result = mj.minimize(box, Lucky, seeds=1, population=8, evaluations=evaluations, stall=0.5, **options)
        assert len(calls) == result.evaluations.item() <= evaluations
        return result, calls

    result, calls = run()
    front, last = result.front(), len(calls) - result.samples.sum()
    assert len(front) > 2 and len(calls) == 300
    for point in front:
        np.testing.assert_allclose(point.f, np.mean([f for x, f in calls[last:] if (x == point.x).all()], 0))
    spoilt = run(spoilt_from=last)[0].front()
    assert sorted(spoilt.x.tolist()) == sorted(front.x.tolist()) and spoilt.f.sum() != front.f.sum()

    for ending, options in {"stall": {"evaluations": 2000}, "seconds": {"seconds": 1e-6}}.items():
        early = run(**options)[0]
        assert early.info["ended"] == {ending: 1} and early.samples.max() >= 2


def test_a_noisy_function_that_names_numpy_and_jax_random_is_compiled_once():
    first, second = problem.traced(), problem.traced()
    assert not first.fingerprint.is_complete and first == second


def numpy_box(**options):
    return mj.BlackBoxProblem(lambda x: mj.Evaluation(f=x, g=x[0]), [0], [1], noisy=True, **options)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: mj.Problem(lambda x: x, [0], [1], noisy=True), r"must take \(x, key\)"),
        (lambda: mj.Problem(sampled, [0], [1], data=1.0, noisy=True), r"must take \(x, data, key\)"),
        (lambda: mj.Space([0], [1], noisy="yes"), "noisy must be True or False"),
        (lambda: problem.evaluate([0, 0]), "needs a key"),
        (lambda: problem.evaluate([0, 0], 7), "one JAX key"),
        (lambda: mj.Problem(lambda x: x, [0], [1]).evaluate([0], jax.random.key(0)), "takes no key"),
        (lambda: numpy_box(remember=True), "no remember=True"),
        (lambda: mj.minimize(problem, population=8, evaluations=15), "needs 16 evaluations or more"),
        (lambda: mj.minimize(numpy_box(), "mocboa-plus", repair=True), "would be all noise"),
        (lambda: mj.minimize(numpy_box(), seeds=1, earlier=([[0.0]], [[0.0]])), "no earlier"),
        (lambda: mj.robustness(problem, [[0, 0]]), "is noisy"),
        (lambda: mj.polish(problem, mj.Front(np.zeros((1, 2)), np.zeros((1, 2)), np.zeros(1))), "is noisy"),
    ],
)
def test_what_cannot_be_honest_is_refused(mistake, message):
    with pytest.raises(mj.InputError, match=message):
        mistake()
