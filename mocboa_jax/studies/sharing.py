"""Letting the cells of like problems share one compiled program, as compiling is most of a study's time."""

import dataclasses
from collections import defaultdict
from collections.abc import Hashable, Sequence

import jax

from ..modelling.problem import Problem
from ..modelling.siblings import Siblings, condensed_sizes
from .cells import Cell

_MOST_SIBLINGS = 8  # a process that runs one of them compiles them all


def with_shared_programs(cells: Sequence[Cell]) -> list[Cell]:
    """The same cells, with those of like problems in a row, since only the last few programs are kept."""
    if jax.default_backend() != "cpu":  # choosing the problem would add a wait to every move
        return list(cells)
    alike = defaultdict(list)
    for cell in cells:
        alike[_likeness(cell)].append(cell)
    shared: dict[Cell, Cell] = {}
    place: dict[Hashable, int] = {}
    for group in alike.values():
        functions = list(dict.fromkeys(cell.plan.function for cell in group))
        for cell in group:
            first = functions.index(cell.plan.function) // _MOST_SIBLINGS * _MOST_SIBLINGS
            siblings = Siblings(tuple(functions[first : first + _MOST_SIBLINGS]))  # type: ignore[arg-type]
            if len(siblings.functions) > 1:
                shared[cell] = dataclasses.replace(
                    cell, plan=dataclasses.replace(cell.plan, siblings=siblings)
                )
    for cell in cells:
        place.setdefault(_shape(cell), len(place))
    return [shared.get(cell, cell) for cell in sorted(cells, key=lambda cell: place[_shape(cell)])]


def _shape(cell: Cell) -> Hashable:
    function = cell.plan.function
    return function and (cell.plan.problem.lower.size, condensed_sizes(function.sizes))


def _likeness(cell: Cell) -> Hashable:
    """All that a cell's program depends on but for the function; the cell itself if it can share none."""
    plan = cell.plan
    if not (plan.function and isinstance(plan.problem, Problem)) or plan.problem.data is not None:
        return cell
    program = plan.run.program
    # A user's algorithm may read how many constraints there are.
    if program.takes_jacobians or program.own_code or not plan.function.is_shareable:
        return cell
    program = dataclasses.replace(program, sizes=condensed_sizes(program.sizes))
    return program, _shape(cell), plan.dtype, len(plan.relations), cell.runs
