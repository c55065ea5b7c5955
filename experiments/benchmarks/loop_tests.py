"""How often an iteration really tests a loop's condition: an accelerator's bodies, run on the CPU."""

import functools
import itertools
from typing import Any

import jax
import numpy as np
from jax.extend.core import JaxprEqn, jaxpr_as_fun

from mocboa_jax.arrays.platforms import compiling_for
from mocboa_jax.core.plan import make_plan
from mocboa_jax.problem.tracing import entered, rewritten
from mocboa_jax.runtime.compiler import advance_batch, start_batch


def loop_tests(algorithm: str, problem: str) -> float:
    """The mean over the iterations of 10 seeds in one batch. A loop waits for its slowest run."""
    plan, ticks = make_plan(problem, algorithm), itertools.count()

    def ticking(equation: JaxprEqn) -> JaxprEqn | None:
        if equation.primitive.name != "while":
            return None
        equation = entered(equation, ticking)
        condition = equation.params["cond_jaxpr"]

        def test(*arguments: Any) -> Any:
            jax.debug.callback(lambda: next(ticks) and None)
            return jaxpr_as_fun(condition)(*arguments)

        return equation.replace(
            params=equation.params | {"cond_jaxpr": jax.make_jaxpr(test)(*condition.in_avals)}
        )

    with jax.enable_x64(True), compiling_for("cuda"):
        inputs = plan.inputs(np.arange(plan.lanes))
        arguments = jax.jit(functools.partial(start_batch, plan.spec))(inputs), inputs, np.int32(10**6)
        traced = jax.make_jaxpr(functools.partial(advance_batch, plan.spec))(*arguments)
        *_, iterations, _ = jax.jit(jaxpr_as_fun(with_effects(rewritten(traced, ticking))))(
            *jax.tree.leaves(arguments)
        )
        count = int(iterations[0])
        jax.effects_barrier()
    return next(ticks) / count


def with_effects(traced: Any) -> Any:
    """Traced again from the inside out, so that each level counts the callbacks among its effects."""

    def again(value: Any) -> Any:
        if isinstance(value, tuple) and value and hasattr(value[0], "in_avals"):
            return tuple(map(again, value))
        return with_effects(value) if hasattr(value, "in_avals") else value

    equations = [
        one.replace(params={k: again(v) for k, v in one.params.items()}) for one in traced.jaxpr.eqns
    ]
    return jax.make_jaxpr(jaxpr_as_fun(traced.replace(jaxpr=traced.jaxpr.replace(eqns=equations))))(
        *traced.in_avals
    )
