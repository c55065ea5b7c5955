"""The layout of a call and its compiled loop: only the compiler knows what a chunk needs."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..errors import InputError, first_line
from .compiler import Compiled, compile_loop
from .hosts import ALONE, Hosts
from .lanes import Lanes
from .layout import Layout, choose_layout, guess_lane_bytes
from .memory import free_memory, is_out_of_memory

_FULLEST = 0.8  # of the free memory; a chunk that needs more is cut to half of it


def fit(
    lanes: Lanes, devices: tuple[Any, ...], team: Hosts = ALONE, widest: int | None = None
) -> tuple[Layout, Compiled]:
    """Chunks that fit in every process of the team. Call this inside the run's `jax.enable_x64` scope."""
    free, guess = free_memory(devices), guess_lane_bytes(lanes, devices[0].platform)
    if devices[0].platform != "cpu":  # there a chunk that is too narrow wastes the device
        guess = min(guess // 2, free)
    layout = choose_layout(lanes, devices, guess, free, team.size)
    width, tried = team.least(min(layout.width, widest or layout.width)), None
    while width != tried:
        layout, tried = dataclasses.replace(layout, width=width), width
        try:
            compiled = compile_loop(lanes.loop, lanes.inputs(np.zeros(layout.padded_width, int)), devices)
        except Exception as error:
            if not is_out_of_memory(error):  # a TPU's compiler refuses what its device cannot hold
                raise
            width = halved(layout, error)
        else:
            if compiled.memory * layout.workers > _FULLEST * free:
                lane_bytes = math.ceil(compiled.memory * len(devices) / layout.padded_width)
                layout = choose_layout(lanes, devices, lane_bytes, free, team.size)
                width = min(width, layout.width)
        width = team.least(width)
    # LAPACK waits for XLA's threads while it holds one, so a chunk on each would wait for ever.
    workers = 1 if compiled.calls_lapack else layout.workers
    return dataclasses.replace(layout, width=width, workers=workers), compiled


def halved(layout: Layout, error: Exception) -> int:
    """The width to try after `error` has shown that this layout's does not fit."""
    devices = len(layout.devices)
    if layout.width <= devices:
        raise InputError(
            f"the device has too little memory for one seed ({first_line(error)}); "
            "lower population or archive, or take fewer relations at a time"
        ) from None
    return math.ceil(layout.padded_width / devices / 2) * devices
