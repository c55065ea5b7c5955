"""Claimed over true hypervolume on noisy problems whose means are known, for docs/results/noise.md.

    python experiments/benchmarks/noise_honesty.py [ALGORITHM ...]

A run claims the hypervolume of its `f`. Its true hypervolume is that of the means at its `x`, where a point
whose mean breaks the constraint counts for nothing.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import mocboa_jax as mj

VARIABLES, REFERENCE = 10, 1.2
OPTIMUM = np.linspace(0.25, 0.7, VARIABLES - 2)
# The standard deviations of each kind of noise. They are data, so all share one compilation.
NOISES = {
    "slight": {"own": 0.01},
    "unshared": {"own": 0.1},
    "strong": {"own": 0.3},
    "shared": {"shared": 0.2},
    "skewed": {"skewed": 0.2},
    "inputs": {"inputs": 0.15},
}
SHAPES = ("two objectives", "constrained", "three objectives")
ALGORITHMS = ("mocboa-plus", "nsga2", "moead")  # by default


def values(shape: str, x: Any, distance: Any, numpy: Any) -> Any:
    """The objectives, and then the constraint if there is one. All are linear in `distance`."""
    if shape == "three objectives":
        up, around = x[0] * np.pi / 2, x[1] * np.pi / 2
        sphere = [numpy.cos(up) * numpy.cos(around), numpy.cos(up) * numpy.sin(around), numpy.sin(up)]
        return numpy.stack(sphere) * (1 + distance)
    f = [x[0] + distance / 2, 1 - numpy.sqrt(x[0] + 1e-9) + distance]
    return numpy.stack([*f, 0.85 - f[0] - f[1]] if shape == "constrained" else f)


def means(shape: str, x: np.ndarray) -> np.ndarray:
    return values(shape, x.T, ((x[:, 2:] - OPTIMUM) ** 2).sum(1), np).T


def split(shape: str, sample: Any) -> mj.Evaluation:
    return mj.Evaluation(f=sample[:2], g=sample[2:]) if shape == "constrained" else mj.Evaluation(f=sample)


def sizes_of(noise: str) -> dict[str, float]:
    return dict.fromkeys(("own", "shared", "skewed", "inputs"), 0.0) | NOISES[noise]


def jax_problem(shape: str) -> mj.Problem:
    def sampled(x: Any, size: dict[str, Any], key: Any) -> mj.Evaluation:
        inputs, shared, skewed, own = jax.random.split(key, 4)
        offsets = x[2:] - OPTIMUM + size["inputs"] * jax.random.normal(inputs, OPTIMUM.shape)
        sample = values(shape, x, (offsets**2 - size["inputs"] ** 2).sum(), jnp)
        # Like a chaotic simulation, this noise has nothing in common between two points on one key.
        own = jax.random.fold_in(own, (1e8 * x.sum()).astype(np.uint32))
        # This one changes smoothly with the point, and grows with the first variable.
        a, b = jax.random.exponential(skewed, (2, len(sample))) - 1
        phase = 3 * x.sum()
        sample += size["skewed"] * (0.5 + x[0]) * (a * jnp.cos(phase) + b * jnp.sin(phase))
        sample += size["own"] * jax.random.normal(own, sample.shape)
        return split(shape, sample + size["shared"] * jax.random.normal(shared, sample.shape))

    return mj.Problem(sampled, [0] * VARIABLES, [1] * VARIABLES, data=sizes_of("slight"), noisy=True)


def black_box(shape: str) -> mj.BlackBoxProblem:
    random = np.random.default_rng(0)

    def sampled(x: np.ndarray) -> mj.Evaluation:
        mean = means(shape, x)
        sample = mean + random.normal(0, NOISES["unshared"]["own"], mean.shape)
        f, g = np.split(sample, [2 if shape == "constrained" else 3], axis=1)
        return mj.Evaluation(f=f, g=g)

    return mj.BlackBoxProblem(sampled, [0] * VARIABLES, [1] * VARIABLES, batch=True, noisy=True)


def volume(f: np.ndarray) -> float:
    f = f[np.isfinite(f).all(1)]
    return moocore.hypervolume(f, ref=[REFERENCE] * f.shape[1]) if len(f) else 0.0


def true_volume(shape: str, x: np.ndarray) -> tuple[float, int]:
    """The hypervolume of the means that meet the constraint, and the number of those that do not."""
    mean = means(shape, x)
    if shape != "constrained":
        return volume(mean), 0
    return volume(mean[mean[:, 2] <= 0, :2]), int((mean[:, 2] > 0).sum())


def best_volume(shape: str) -> float:
    if shape == "three objectives":
        return REFERENCE**3 - np.pi / 6
    f1 = np.linspace(0, 1, 5000)
    return volume(np.c_[f1, np.maximum(1 - np.sqrt(f1), (0.85 - f1) * (shape == "constrained"))])


def figures(shape: str, fronts: list[mj.Front]) -> dict[str, float]:
    """Claimed over true and its standard error over the runs, and how good and how safe the fronts are."""
    claimed = np.array([volume(front.f) for front in fronts])
    true, broken = np.array([true_volume(shape, front.x) for front in fronts]).T
    ratio, points = claimed.sum() / true.sum(), sum(map(len, fronts))
    misses = [np.abs(one.f - means(shape, one.x)[:, : one.f.shape[1]]) - 2 * one.f_error for one in fronts]
    return {
        "claimed/true": ratio,
        "error": np.std(claimed - ratio * true, ddof=1) / np.sqrt(len(fronts)) / true.mean(),
        "true/best": true.mean() / best_volume(shape),
        "points": points / len(fronts),
        "broken": broken.sum() / points,
        "within 2": np.mean(np.concatenate(misses) <= 1e-12),
    }


def results(algorithm: str, shape: str, seeds: int, evaluations: int) -> Iterator[tuple[str, mj.Result]]:
    options: dict[str, Any] = {"seeds": seeds, "evaluations": evaluations, "progress": False}
    options |= {"relations": ["pareto"]} if algorithm in ("mocboa", "mocboa-plus") else {}
    if algorithm != "mocboa-surrogate":
        each = mj.minimize_each(jax_problem(shape), map(sizes_of, NOISES), algorithm, **options)
        yield from zip(NOISES, each, strict=True)
    if algorithm in ("mocboa-plus", "mocboa-surrogate"):
        yield "black box", mj.minimize(black_box(shape), algorithm, **options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("algorithms", nargs="*", default=ALGORITHMS)
    parser.add_argument("--shapes", nargs="+", default=SHAPES, choices=SHAPES)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--evaluations", type=int, default=20_000)
    given = parser.parse_args()
    print("algorithm,shape,noise,claimed/true,error,true/best,points,broken,within 2,combined claimed/true")
    for algorithm in given.algorithms:
        for shape in given.shapes:
            for noise, result in results(algorithm, shape, given.seeds, given.evaluations):
                row = figures(shape, [result.front(seed=seed) for seed in result.seeds])
                combined = result.combined_front()
                numbers = *row.values(), volume(combined.f) / true_volume(shape, combined.x)[0]
                print(algorithm, shape, noise, *(f"{number:.4f}" for number in numbers), sep=",", flush=True)


if __name__ == "__main__":
    main()
