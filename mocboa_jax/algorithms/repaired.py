"""Repair for any algorithm: its infeasible trials take Gauss-Newton steps before it sees them."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..operators.randomness import uniforms
from ..operators.repair import Region, repair_steps
from ..problem.evaluation import Sizes
from ..problem.population import Population
from .base import Algorithm, JacobianRequest, Proposal, Task

# An equality needs Newton's method to converge; an inequality only has to be crossed.
STEPS_WITH_EQUALITIES = 6
STEPS_WITHOUT_EQUALITIES = 2
_STREAM = 1000  # clear of the streams that the inner algorithm draws from


def region_of(task: Task) -> Region:
    return Region(task.lower, task.upper, task.is_integer, task.sizes.inequalities)


class State(NamedTuple):
    inner: Any
    best: Population  # the least violated form of each trial so far
    latest: Population  # where the steps have led; violation may rise on the way
    step: Proposal


@dataclass(frozen=True, kw_only=True)
class Repaired(Algorithm):
    """Each move of `inner` is followed by `steps` rounds in which only infeasible trials are evaluated."""

    inner: Algorithm
    steps: int

    @property
    def moves(self) -> int:  # type: ignore[override]
        return self.inner.moves * (1 + self.steps)

    def takes_jacobians(self, sizes: Sizes) -> bool:
        return True

    def init(self, first: Population, task: Task) -> State:
        plain = first._replace(constraints=None)
        nobody = Proposal(first.x, jnp.zeros(len(first.x), bool))
        return State(self.inner.init(plain, self._inner_task(task)), plain, first, nobody)

    def ask_jacobian(self, state: State, task: Task) -> JacobianRequest:
        latest = state.latest
        wanted = (self._round(task) > 0) & (latest.violation > 0) & jnp.isfinite(latest.violation)
        assert latest.constraints is not None
        return JacobianRequest(latest.x, latest.constraints, wanted)

    def tell_jacobian(self, state: State, jacobian: Array, granted: Array, task: Task) -> State:
        request = self.ask_jacobian(state, task)
        (uniform,) = uniforms(task.key, granted.shape, stream=_STREAM)
        aim = jnp.zeros((len(granted), task.sizes.equalities), uniform.dtype)
        x, moved = repair_steps(region_of(task), request.x, request.constraints, jacobian, aim, uniform**2)
        return state._replace(step=Proposal(x, granted & moved))

    def ask(self, state: State, key: Array, task: Task) -> Proposal:
        def ask_inner() -> Proposal:
            asked = self.inner.ask(state.inner, key, self._inner_task(task))
            x, wanted = asked if isinstance(asked, Proposal) else (asked, jnp.ones(task.population, bool))
            return Proposal(x, wanted)

        shapes = jax.eval_shape(ask_inner)
        step = state.step._replace(x=state.step.x.astype(shapes.x.dtype))
        return jax.lax.cond(self._round(task) == 0, ask_inner, lambda: step)

    def tell(self, state: State, trials: Population, task: Task) -> State:
        # The first population arrives in the last round, and is not repaired.
        is_new = (self._round(task) == 0) | (task.iteration == 0)
        plain = trials._replace(constraints=None)
        best = state.best.replaced(is_new | (trials.violation < state.best.violation), plain)
        inner = jax.lax.cond(
            self._round(task) == self.steps,
            lambda: self.inner.tell(state.inner, best, self._inner_task(task)),
            lambda: state.inner,
        )
        return State(inner, best, trials, state.step)

    def conclude(self, state: State, task: Task) -> State:
        return state._replace(inner=self.inner.conclude(state.inner, self._inner_task(task)))

    def front(self, state: State) -> Population:
        return self.inner.front(state.inner)

    def _round(self, task: Task) -> Array:
        return task.move % (1 + self.steps)

    def _inner_task(self, task: Task) -> Task:
        return dataclasses.replace(task, move=task.move // (1 + self.steps))


def with_repair(algorithm: Algorithm, sizes: Sizes) -> Algorithm:
    """`algorithm` with its trials repaired; as it is, if there are no constraints or it sees to them."""
    if not sizes.inequalities + sizes.equalities or algorithm.takes_jacobians(sizes):
        return algorithm
    return Repaired(
        inner=algorithm, steps=STEPS_WITH_EQUALITIES if sizes.equalities else STEPS_WITHOUT_EQUALITIES
    )
