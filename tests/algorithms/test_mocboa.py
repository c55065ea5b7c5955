"""Whole runs against section 4 of the paper, written for one agent at a time with the same random numbers."""

import math

import definitions
import jax
import numpy as np
import pytest
from small_runs import problem

import mocboa_jax as mj
from mocboa_jax.operators.randomness import uniforms

pytestmark = pytest.mark.usefixtures("unoptimised")

AGENTS, ITERATIONS, EPSILON, KAPPA = 12, 12, 0.06, 0.5
RELATIONS = {
    "pareto": lambda z, rows: rows,
    "epsilon": lambda z, rows: definitions.epsilon_survivors((1 + np.array(z)).tolist(), rows, EPSILON),
    "cone-epsilon": lambda z, rows: definitions.cone_epsilon_survivors(z, rows, EPSILON, KAPPA),
    "sdr": definitions.strengthened_survivors,
}


def evaluated(x):
    x = np.clip(x, problem.lower, problem.upper)
    f, g, _ = problem.evaluate(x)
    return {"x": x, "f": f.tolist(), "violation": max(g.item(), 0)}


def beats(a, b):
    if a["violation"] or b["violation"]:
        return a["violation"] < b["violation"]
    return definitions.pareto_dominates(a["f"], b["f"])


def columns(points):
    return [point["f"] for point in points], [point["violation"] for point in points]


def select_and_archive(archive, agents, selected, relation):
    pool = archive + agents + selected
    best = sorted(range(len(pool)), key=definitions.merits(*columns(pool)).__getitem__)[:AGENTS]
    offered = [pool[row] for row in sorted({*range(len(archive)), *best})]
    distinct = [offered[row] for row in definitions.first_copies(*columns(offered))]
    front = [point for point in distinct if not any(beats(other, point) for other in distinct)]
    f = np.array(columns(front)[0])
    z = (f - f.min(axis=0)) / np.where(np.ptp(f, axis=0) > 0, np.ptp(f, axis=0), 1)
    front = [front[row] for row in RELATIONS[relation](z.tolist(), list(range(len(front))))]
    crowding = definitions.crowding(columns(front)[0])
    widest = sorted(range(len(front)), key=lambda row: -crowding[row])[:AGENTS]
    return [pool[row] for row in best], [front[row] for row in widest]


def plain_run(first, seed, relation):
    selected, archive = select_and_archive([], [evaluated(x) for x in first], [], relation)
    for t in range(1, ITERATIONS + 1):
        agents, chefs = list(selected), max(1, math.floor(0.2 * AGENTS * (1 - t / ITERATIONS) + 0.5))
        for move in range(3):
            with jax.enable_x64(True):
                key = jax.numpy.array([seed, 3 * t + move], np.uint32)
                r, which, pick = map(np.asarray, uniforms(key, first.shape, (AGENTS,), (AGENTS,)))
            for i in range(chefs if move == 2 else 0, AGENTS):
                x, a, q = agents[i]["x"].copy(), archive[int(pick[i] * len(archive))]["x"], int(which[i] * 3)
                if move == 0:
                    x += r[i] * (a - (1 if which[i] < 0.5 else 2) * x)  # Eqs. 25 and 29
                elif i < chefs:
                    x += a  # Eq. 27
                else:
                    x[q] = a[q] if move == 1 else x[q] + a[q]  # Eqs. 31 and 33
                if beats(trial := evaluated(x), agents[i]):
                    agents[i] = trial
        selected, archive = select_and_archive(archive, agents, selected, relation)
    return sorted(columns(archive)[0])


@pytest.mark.parametrize("relation", RELATIONS)
def test_runs_are_those_of_the_plain_definition(relation):
    first = np.random.default_rng(0).uniform(-1, 2, (AGENTS, 3))
    result = mj.minimize(
        problem, seeds=[5, 6], population=AGENTS, iterations=ITERATIONS, initial=first, epsilon=EPSILON
    )
    for seed in result.seeds:
        np.testing.assert_allclose(
            result.front(relation, seed).f, plain_run(first, seed, relation), rtol=1e-9
        )
