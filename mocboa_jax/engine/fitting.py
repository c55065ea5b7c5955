"""The layout of a call and its compiled loop, which depend on each other."""

import dataclasses
from typing import Any

import numpy as np

from .compiler import Compiled, compile_loop
from .lanes import Lanes
from .layout import Layout, choose_layout, estimate_lane_bytes, free_memory


def fit(lanes: Lanes, devices: tuple[Any, ...], width: int | None = None) -> tuple[Layout, Compiled]:
    """Call this inside the run's `jax.enable_x64` scope."""
    layout = choose_layout(lanes, devices, estimate_lane_bytes(lanes), width)
    compiled = _compile(lanes, layout)
    # Only the compiler knows what the problem's own function needs.
    if compiled.memory * layout.workers > free_memory(devices):
        layout = choose_layout(lanes, devices, compiled.memory * len(devices) // layout.padded_width, width)
        compiled = _compile(lanes, layout)
    if compiled.calls_lapack:
        # It waits for XLA's threads while it holds one, so a chunk on each would wait for ever.
        layout = dataclasses.replace(layout, workers=1)
    return layout, compiled


def _compile(lanes: Lanes, layout: Layout) -> Compiled:
    return compile_loop(lanes.loop, lanes.inputs(np.zeros(layout.padded_width, int)), layout.devices)
