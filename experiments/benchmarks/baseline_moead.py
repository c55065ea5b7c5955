"""Measure MOEA/D's choices: a generation at once against one child at a time, and the decomposition.

It writes experiments/results/baseline_moead.csv: the mean relative hypervolume of 10 seeds, at
50 agents and 30,000 evaluations.
"""

from dataclasses import dataclass
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax import Array

import mocboa_jax as mj
from mocboa_jax.algorithms.base import Proposal
from mocboa_jax.algorithms.moead import Moead, State

TABLE = Path(__file__).parents[1] / "results" / "baseline_moead.csv"
POPULATION = 50


@dataclass(frozen=True)
class OneAtATime(Moead):
    """The original order of work: each child is placed before the next one's parents are chosen."""

    moves = POPULATION

    def ask(self, state: State, key: Array, task: mj.Task) -> Proposal:
        return Proposal(super().ask(state, key, task), jnp.arange(POPULATION) == task.move)


FORMS = {
    "default": Moead(),
    "one_at_a_time": OneAtATime(),
    "scaled_tchebycheff": Moead(decomposition="tchebycheff", scaled=True),
}


def main() -> None:
    rows = [",".join(["problem", *FORMS])]
    for problem in ("zdt1", "zdt3", "dtlz2", "rwmop1"):
        results = (mj.minimize(problem, form, seeds=10, population=POPULATION) for form in FORMS.values())
        rows.append(",".join([problem, *(f"{np.mean(result.hypervolume):.4f}" for result in results)]))
        print(rows[-1], flush=True)
    TABLE.write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    main()
