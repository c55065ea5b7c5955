"""The sequential work of an iteration, which a GPU pays for in launches and waits. Counted on a CPU."""

import argparse
import collections
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from measure import show

from mocboa_jax.algorithms.catalogue import ALGORITHMS
from mocboa_jax.engine.compiler import compile_loop
from mocboa_jax.engine.lanes import Lanes
from mocboa_jax.engine.plan import make_plan

SEEDS = 10


def with_ticks(program: ClosedJaxpr, tick: Callable[[int], None], depth: int = 0) -> ClosedJaxpr:
    """The same program, which calls `tick(depth)` whenever a `while` loop tests its condition."""

    def rewritten(value: Any, name: str, in_loop: bool) -> Any:
        if isinstance(value, tuple) and value and isinstance(value[0], ClosedJaxpr):
            return tuple(rewritten(branch, name, in_loop) for branch in value)
        if not isinstance(value, ClosedJaxpr):
            return value
        inner = with_ticks(value, tick, depth + in_loop)
        if name != "cond_jaxpr":
            return inner

        def test(*arguments: Any) -> Any:
            jax.debug.callback(functools.partial(tick, depth))
            return jaxpr_as_fun(inner)(*arguments)

        return jax.make_jaxpr(test)(*inner.in_avals)

    equations = [
        equation.replace(
            params={
                n: rewritten(v, n, equation.primitive.name == "while") for n, v in equation.params.items()
            }
        )
        for equation in program.jaxpr.eqns
    ]
    # Traced again, so that the callbacks count among its effects.
    changed = program.replace(jaxpr=program.jaxpr.replace(eqns=equations))
    return jax.make_jaxpr(jaxpr_as_fun(changed))(*program.in_avals)


def count(problem: str, algorithm: str) -> dict[str, Any]:
    plan = make_plan(problem, algorithm, seeds=SEEDS)
    lanes = Lanes.of(plan)
    loop, inputs = lanes.loop, lanes.inputs(np.arange(SEEDS))
    tests: collections.Counter = collections.Counter()
    with jax.enable_x64(True):
        compiled = compile_loop(loop, inputs, (jax.devices()[0],))
        arguments = (compiled.blank(), inputs, np.int32(10**6))
        ticking = with_ticks(jax.make_jaxpr(loop.advance)(*arguments), lambda depth: tests.update([depth]))
        jax.block_until_ready(jax.jit(jaxpr_as_fun(ticking))(*jax.tree.leaves(arguments)))
        jax.effects_barrier()
    return {
        "algorithm": algorithm,
        "problem": problem,
        "iterations": tests[0] - 1,
        "kernels in the program": compiled.executable.as_text().count(" fusion("),
        "loop tests an iteration": tests.total() / (tests[0] - 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problem", default="rwmop8")
    problem = parser.parse_args().problem
    show([count("sphere" if algorithm == "cboa" else problem, algorithm) for algorithm in ALGORITHMS])


if __name__ == "__main__":
    main()
