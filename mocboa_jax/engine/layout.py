"""Cutting a call's lanes into chunks of one shape that fit the devices."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import psutil

from ..errors import InputError
from ..search.program import HISTORY_POINTS
from .lanes import Lanes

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
    lanes: Lanes, devices: tuple[Any, ...], lane_bytes: int, width: int | None = None
) -> Layout:
    """The layout for lanes of `lane_bytes` each. A resumed call gives its `width`."""
    free = free_memory(devices)
    if lane_bytes > free:
        raise InputError(
            f"one seed needs about {lane_bytes / 1e9:,.1f} GB, and the device has {free / 1e9:,.1f} GB free; "
            "lower population or archive, or take fewer relations at a time"
        )
    if devices[0].platform == "cpu":
        workers = min(_cores(), free // lane_bytes) if len(devices) == 1 else 1
        most = min(_CPU_RUNS // lanes.relations, _CPU_BYTES // lane_bytes)
    else:
        workers, most = 1, min(_ACCELERATOR_RUNS // lanes.relations, free // 2 // lane_bytes)
    at_once = workers * len(devices) * jax.process_count()
    rounds = math.ceil(len(lanes) / (at_once * max(most, 1)))
    even = math.ceil(len(lanes) / (at_once * rounds)) * len(devices)
    return Layout(len(lanes), _agreed(width or 0, even), devices, workers)


def estimate_lane_bytes(lanes: Lanes) -> int:
    """What one lane needs on a device, before compiling: a generous count of the largest arrays."""
    program, variables = lanes.program, lanes.plan.problem.lower.size
    objectives, constraints = program.sizes.objectives, sum(program.sizes[1:])
    pool = program.archive + 2 * program.population
    values = (
        6 * pool * (variables + objectives + constraints) + 3 * HISTORY_POINTS * program.archive * objectives
    )
    if program.takes_jacobians:
        values += 3 * program.population * constraints * (variables + min(variables, constraints))
    return lanes.relations * (8 * values + (objectives + 2) * pool**2 // 2)


def free_memory(devices: tuple[Any, ...]) -> int:
    """Bytes that each of these devices can still give."""
    if devices[0].platform != "cpu" and devices[0] not in jax.local_devices():
        return getattr(devices[0], "device_memory_bytes_limit", 0) or 2**62
    if stats := devices[0].memory_stats():
        return stats["bytes_limit"] - stats["bytes_in_use"]
    free = psutil.virtual_memory().available
    limit = Path("/sys/fs/cgroup/memory.max")  # a container's
    if limit.is_file() and (text := limit.read_text().strip()).isdigit():
        free = min(free, int(text))
    return free // len(devices)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _agreed(stored: int, proposed: int) -> int:
    """One width for all processes, whose memory and checkpoints may differ."""
    if jax.process_count() == 1:
        return stored or proposed
    from jax.experimental.multihost_utils import process_allgather

    widths = process_allgather(np.array([stored, proposed]))
    return int(widths[:, 0].max() or widths[:, 1].min())
