"""Compiled loops on disk, found without tracing them.

JAX's own cache is keyed by the traced program, and tracing takes longer than the main job runs.
This key is what the trace follows from, which is known only for the library's own algorithms.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from ..files import replacing
from .loop import Loop

folder: Path | None = None  # only the commands set it


def entry_for(loop: Loop, shapes: Any, devices: tuple[Any, ...]) -> Path | None:
    """The file of this loop, for inputs of these shapes; None if it is not to be kept."""
    program, function = loop.run.program, loop.run.function
    if folder is None or program.own_code or not function.is_shareable or jax.process_count() > 1:
        return None
    static = vars(program) | {"relations": [relation.name for relation in program.relations]}
    hardware = [platform.node(), *((device.id, device.device_kind) for device in devices)]
    settings = [os.environ.get("XLA_FLAGS"), jax.config.values, devices[0].client.platform_version]
    parts = [_code_digest(), static, function.digest, loop.data_per_lane, shapes, hardware, settings]
    return folder / f"loop-{hashlib.sha256(repr(parts).encode()).hexdigest()[:32]}"


def read(entry: Path, devices: tuple[Any, ...]) -> tuple[Any, Any] | None:
    """The executable and the facts stored with it. A missing or damaged entry is compiled again."""
    try:
        stored = entry.read_bytes()
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            return None
        (code, takes, gives), facts = pickle.loads(stored[32:])
        return deserialize_and_load(code, takes, gives, execution_devices=devices), facts
    except Exception:
        return None


def write(entry: Path, executable: Any, facts: Any) -> None:
    with contextlib.suppress(Exception), replacing(entry) as scratch:  # a cache must never fail a run
        content = pickle.dumps((serialize(executable), facts))
        scratch.write_bytes(hashlib.sha256(content).digest() + content)


@functools.cache
def _code_digest() -> str:
    digest = hashlib.sha256(repr([module.__version__ for module in (jax, jaxlib, np)]).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
