"""Cutting a call's lanes into chunks of one shape that fit the devices."""

import math
from dataclasses import dataclass
from typing import Any

from ..core.kernel import HISTORY_POINTS
from ..errors import InputError
from .cores import usable_cores
from .lanes import Lanes
from .loop import takes_relations_in_turn

# On a CPU a wider chunk gains nothing once it outgrows the caches.
_CPU_RUNS = 20
_CPU_BYTES = 128 * 2**20
_ACCELERATOR_RUNS = 16_384


@dataclass(frozen=True)
class Layout:
    """Chunks of `width` lanes, each sharded over `devices`, of which `workers` run at a time."""

    lanes: int
    width: int
    devices: tuple[Any, ...]
    workers: int

    @property
    def chunks(self) -> int:
        return math.ceil(self.lanes / self.width)

    @property
    def padded_width(self) -> int:
        return math.ceil(self.width / len(self.devices)) * len(self.devices)

    def lanes_of(self, chunk: int) -> range:
        return range(self.lanes)[chunk * self.width : (chunk + 1) * self.width]


def choose_layout(
    lanes: Lanes, devices: tuple[Any, ...], lane_bytes: int, free: int, processes: int
) -> Layout:
    """The layout for lanes of `lane_bytes` each, on devices that each have `free` bytes."""
    if lane_bytes > free:
        raise InputError(
            f"one seed needs about {lane_bytes / 1e9:,.1f} GB, and the device has {free / 1e9:,.1f} GB free; "
            "lower population or archive, or take fewer relations at a time"
        )
    if devices[0].platform == "cpu":
        workers = min(usable_cores(), free // lane_bytes) if len(devices) == 1 else 1
        most = min(_CPU_RUNS // lanes.relations, _CPU_BYTES // lane_bytes)
    else:
        workers, most = 1, _ACCELERATOR_RUNS // lanes.relations
    most = max(min(most, free // 2 // workers // lane_bytes), 1)
    at_once = workers * len(devices) * processes
    rounds = math.ceil(len(lanes) / (at_once * most))
    return Layout(len(lanes), math.ceil(len(lanes) / (at_once * rounds)) * len(devices), devices, workers)


def guess_lane_bytes(lanes: Lanes, platform: str | None = None) -> int:
    """A count of one lane's largest arrays, from which to choose the first shape to compile."""
    program, variables = lanes.program, lanes.plan.problem.lower.size
    objectives, constraints = program.sizes.objectives, sum(program.sizes[1:])
    pool = program.archive + 2 * program.population
    values = (
        6 * pool * (variables + objectives + constraints) + 3 * HISTORY_POINTS * program.archive * objectives
    )
    if program.takes_jacobians:
        values += 3 * program.population * constraints * (variables + min(variables, constraints))
    at_once = 1 if takes_relations_in_turn(program, platform) else lanes.relations
    return lanes.relations * 8 * values + at_once * (objectives + 2) * pool**2 // 2
