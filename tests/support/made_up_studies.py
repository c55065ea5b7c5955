"""Study outcomes built from given scores, with no optimizer run."""

import numpy as np

from mocboa_jax.studies.outcome import Distances, ProblemOutcome, RunFront, StudyOutcome, Variant

AWKWARD_NAMES = [
    "<script>alert(1)</script>",
    "=SUM(A1) & 50% $x_$ #1",
    "_a|b* [c](d) \\end{x} ~^",
    "a-very-long-name-" * 8,
]


def made_up_problem(name, scores, variants, *, family="made up", objectives=2, scored=True, sign=1.0):
    """`scores` is (variants, seeds). NaN is a missing run; 0 (one objective: inf) an infeasible one."""
    scores = np.array(scores, dtype=float)
    done, single = ~np.isnan(scores), objectives == 1
    feasible = np.isfinite(scores) if single else scores > 0
    steps = np.arange(1, 11)

    def read_front(variant, seed):
        points = 1 if single else 50 * int(feasible[variant, seed])
        f = abs(np.random.default_rng([variant, seed]).normal(size=(points, objectives)))
        f *= (2 - scores[variant, seed]) / np.linalg.norm(f, axis=1, keepdims=True)
        return RunFront(f, f, np.zeros(points))

    def read_sets(history):
        for run in map(tuple, np.argwhere(done)):
            f = read_front(*run).f * sign
            yield run, f + 0.5 ** steps[:, None, None] if history else f

    def true_front():
        f = abs(np.random.default_rng(0).normal(size=(200, objectives)))
        return sign * f / np.linalg.norm(f, axis=1, keepdims=True)

    best = np.where(feasible, scores, np.nan)
    hypervolume = np.where(done, feasible, np.nan) if single else scores
    return ProblemOutcome(
        name=name,
        family=family,
        scored=scored,
        objective_names=tuple(f"f{index + 1}" for index in range(objectives)),
        signs=(sign,) * objectives,
        variants=tuple(variants),
        seeds=tuple(range(scores.shape[1])),
        frame=None,
        frame_is_fixed=True,
        done=done,
        feasible=feasible,
        evaluations=1000 * done,
        hypervolume=hypervolume,
        history_evaluations=100 * steps * done[..., None],
        history_hypervolume=hypervolume[..., None] * (1 - 0.5**steps),
        read_front=read_front,
        distances=Distances(scores.shape, read_sets, true_front),
        best=best if single else None,
        history_best=best[..., None] + sign * 0.1 ** (steps - 3.0) if single else None,
    )


def made_up_study(problems, variants=None, gaps=()):
    variants = variants or [Variant(name, name, None) for name in problems[0].variants]
    return StudyOutcome("A study", {"population": 50}, {"jax": "0"}, tuple(variants), tuple(problems), gaps)


def noisy_study(variants, problems, seeds=10, objectives=(2, 3, 5)):
    """Later variants are worse. `variants` holds names or Variants; `problems` is a count."""
    variants = [Variant(v, v, None) if isinstance(v, str) else v for v in variants]
    names, random = [variant.name for variant in variants], np.random.default_rng(0)
    made = []
    for index in range(problems):
        means = np.linspace(0.9, 0.7, len(names)) + random.normal(0, 0.04, len(names))
        scores = means[:, None] + random.normal(0, 0.02, (len(names), seeds))
        count = objectives[index % len(objectives)]
        scores[-1, : index % 4] = np.inf if count == 1 else 0
        made.append(
            made_up_problem(f"p{index + 1}", scores, names, family=f"family {index // 10}", objectives=count)
        )
    return made_up_study(made, variants)


def grid_variants(relations, values):
    return [
        Variant(f"{relation}[epsilon={value:g}]", "mocboa", relation, {"epsilon": value})
        for relation in relations
        for value in values
    ]
