import jax
import numpy as np
import pytest
from point_sets import quickly

from mocboa_jax.algorithms.base import Task
from mocboa_jax.algorithms.moead import Moead, State
from mocboa_jax.operators.weights import subproblems
from mocboa_jax.problem.evaluation import Sizes
from mocboa_jax.problem.population import Population

pytestmark = pytest.mark.usefixtures("unoptimised")

AGENTS = 13


def cost(f, weight, decomposition):
    if decomposition == "tchebycheff":
        return max(f * np.maximum(weight, 1e-6))
    unit = weight / np.linalg.norm(weight)
    return f @ unit + 5 * np.linalg.norm(f - (f @ unit) * unit)


@pytest.mark.parametrize(("decomposition", "scaled"), [("pbi", False), ("tchebycheff", True)])
def test_placing_a_generation_at_once_equals_offering_each_child_in_turn(decomposition, scaled):
    rng = np.random.default_rng(0)
    f = rng.random((8, 2 * AGENTS, 3)) * [1, 10, 0.1] - 5
    violation = rng.random(f.shape[:2]) * (rng.random(f.shape[:2]) < np.linspace(0, 0.6, len(f))[:, None])
    earlier_ideal = np.array([-5.1, np.inf, -4.9])

    def tell(f, violation):
        known = {"sizes": Sizes(3, 1, 0), "population": AGENTS, "iteration": 1}
        task = Task(**dict.fromkeys(Task.__dataclass_fields__) | known)
        pool = Population(jax.numpy.arange(2 * AGENTS), f, violation)
        agents, children = pool.take(np.arange(AGENTS)), pool.take(np.arange(AGENTS) + AGENTS)
        algorithm = Moead(neighbours=4, decomposition=decomposition, scaled=scaled)
        return algorithm.tell(State(agents, earlier_ideal), children, task).agents.x

    weights, neighbours, _ = subproblems(AGENTS, 3, 4)
    for values, violated, rows in zip(f, violation, quickly(jax.vmap(tell), f, violation), strict=True):
        z = values - np.minimum(earlier_ideal, values[violated == 0].min(0))
        z /= z[:AGENTS][violated[:AGENTS] == 0].max(0) if scaled else 1
        holders = list(range(AGENTS))
        for child, offered_to in enumerate(neighbours, AGENTS):
            for own in offered_to:
                rivals = child, holders[own]
                holders[own] = min((violated[r], cost(z[r], weights[own], decomposition), r) for r in rivals)[
                    2
                ]
        assert list(rows) == holders
