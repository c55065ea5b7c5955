"""Which plans of a study can share one compiled program, and that program's `Spec`.

A `switch` picks the problem's function. For the algorithms in `algorithms/padding.py`, points are padded
to one width, and `ask` is switched too, so that it never sees the padding.
"""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import jax

from ..algorithms.padding import PADDABLE, Shape
from ..problem.evaluation import Sizes
from ..problem.group import FunctionGroup
from ..problem.kinds import Kinds
from ..problem.tracing import TracedFunction
from .kernel import Spec
from .plan import Plan, SharedProgram

MOST_FUNCTIONS = 32  # of one program, all of which is compiled again when one of them changes
MOST_DATA_BYTES = 2**20  # of a problem; every member of its group carries room for them
_NARROWEST = 16  # problems of up to 16, 64, 256, .. variables are padded to the widest among them
# Over a call's evaluations, moving this many idle values takes about as long as compiling a program.
_MOST_IDLE_VALUES = 10**9
# Calls of this many lanes share one width of chunk. Fewer would slow the rest, and more repay their own.
_USUAL_LANES = range(8, 400)
# The built-in algorithms read these by `for_value`, so that a group can hold several values of them.
_SWITCHED = ("decomposition", "printed_boxes", "scaled", "truncation")


def can_share(plan: Plan) -> bool:
    """Whether a JAX function is all that the plan's problem runs. A callback could fail at any time."""
    if not (plan.function and plan.function.is_shareable) or plan.problem.noisy:
        return False
    data = jax.tree.leaves(plan.function.arguments[1])
    return sum(leaf.size * leaf.dtype.itemsize for leaf in data) <= MOST_DATA_BYTES


def with_shared_programs(plans: Sequence[Plan]) -> list[Plan]:
    """The same plans, each with the `shared` program of its group if it `can_share`."""
    alike = defaultdict(list)
    for plan in filter(can_share, plans):
        alike[_kind_of_program(plan)].append(plan)
    shared: dict[Plan, SharedProgram] = {}
    for members in alike.values():
        # The order of a study's problems does not decide the program, which may be in the cache.
        functions = sorted({plan.function for plan in members if plan.function}, key=lambda one: one.digest)
        count = math.ceil(len(functions) / MOST_FUNCTIONS)
        parts = {function: place % count for place, function in enumerate(functions)}
        for part in range(count):
            group = [plan for plan in members if plan.function and parts[plan.function] == part]
            shared |= dict.fromkeys(group, _program(functions[part::count], group))
    return [dataclasses.replace(plan, shared=shared[plan]) if plan in shared else plan for plan in plans]


def _is_padded(plan: Plan) -> bool:
    """Logarithms and permutations are decoded outside `ask`, and a user's code may read any column."""
    spec = plan.spec
    is_plain = spec.kinds == Kinds(unordered=spec.kinds.unordered)
    return is_plain and not spec.own_code and spec.algorithm.name in PADDABLE and not spec.takes_jacobians


def _switches(plan: Plan) -> list[str]:
    return [] if plan.spec.own_code else [name for name in _SWITCHED if hasattr(plan.algorithm, name)]


def _common_spec(plan: Plan) -> Spec:
    """The plan's spec, without all in which the members of a group may differ."""
    blank: dict[str, Any] = dict.fromkeys(_switches(plan))
    algorithm = dataclasses.replace(plan.spec.algorithm, **blank)
    spec = dataclasses.replace(plan.spec, algorithm=algorithm, function=None)
    if not _is_padded(plan):
        return spec
    # Repair is idle on these problems, and must not wake for the violation that stands for constraints.
    algorithm = dataclasses.replace(algorithm, repair=False)
    return dataclasses.replace(spec, algorithm=algorithm, sizes=Sizes(spec.sizes[0], 1, 0), kinds=Kinds())


def _kind_of_program(plan: Plan) -> Hashable:
    variables, width = plan.problem.lower.size, _NARROWEST
    while width < variables:
        width *= 4
    evaluations = plan.evaluations or plan.population * plan.spec.moves * (plan.iterations or 0)
    idle = plan.lanes * plan.runs_per_lane * evaluations * (width - variables)
    columns = range(width) if _is_padded(plan) and idle <= _MOST_IDLE_VALUES else variables
    size = _USUAL_LANES if plan.lanes in _USUAL_LANES else (plan.lanes, plan.runs_per_lane)
    return _common_spec(plan), _is_padded(plan), columns, plan.dtype, size


def _program(functions: list[TracedFunction], group: list[Plan]) -> SharedProgram:
    shapes: set[Shape] = {(plan.problem.lower.size, plan.spec.kinds) for plan in group if _is_padded(plan)}
    values = {name: sorted({getattr(plan.algorithm, name) for plan in group}) for name in _switches(group[0])}
    common = _common_spec(group[0])
    spec = dataclasses.replace(
        common,
        algorithm=dataclasses.replace(common.algorithm, **{name: own[0] for name, own in values.items()}),
        switched=tuple((name, tuple(own)) for name, own in values.items() if len(own) > 1),
        function=FunctionGroup(tuple(functions), is_padded=bool(shapes)),
        unpadded=tuple(sorted(shapes, key=lambda shape: (shape[0], shape[1].unordered))),
    )
    lanes, relations = [plan.lanes for plan in group], {plan.runs_per_lane for plan in group}
    columns = max(plan.problem.lower.size for plan in group)
    return SharedProgram(
        spec, columns, (min(lanes), max(lanes)), 1 if len(relations) > 1 else relations.pop()
    )
