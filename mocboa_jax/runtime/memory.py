"""How much memory a device or the host can still give, and the error that says it was too little."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import psutil

_OWN_GROUPS, _GROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of cgroups: the limit's file, the usage's file, and the prefix of the keys in memory.stat.
_GROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
SHARE_OF_A_CARD = 0.75  # what JAX takes, unless it is told otherwise


def free_memory(devices: tuple[Any, ...]) -> int:
    """Bytes that each of these devices can still give. An absent one counts as empty."""
    return min(_free_on(device) or free_on_host() // len(devices) for device in devices)


def free_on_host() -> int:
    return min([psutil.virtual_memory().available, *_free_in_groups()])


def is_out_of_memory(error: Exception) -> bool:
    # JAX raises either kind, and the CPU wraps the cause in another status.
    is_from_xla = isinstance(error, jax.errors.JaxRuntimeError | ValueError)
    return is_from_xla and any(words in str(error) for words in ("RESOURCE_EXHAUSTED", "Out of memory"))


def _free_on(device: Any) -> int | None:
    """None where the device does not tell."""
    if device.platform == "cpu":
        return None
    try:
        stats = device.memory_stats() or {}
    except jax.errors.JaxRuntimeError:  # it is absent
        stats = {}
    share = _share_of_a_card() if device.platform == "gpu" else 1
    limit = stats.get("bytes_limit") or int(share * getattr(device, "device_memory_bytes_limit", 0))
    return max(limit - stats.get("bytes_in_use", 0), 1) if limit > 0 else None


def _share_of_a_card() -> float:
    chosen = os.environ.get("XLA_CLIENT_MEM_FRACTION") or os.environ.get("XLA_PYTHON_CLIENT_MEM_FRACTION")
    return float(chosen or SHARE_OF_A_CARD)


def _free_in_groups() -> Iterator[int]:
    """A container, a Slurm job and its step may each have a limit, and all of them hold."""
    with contextlib.suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            for kind in _GROUP_FILES.keys() & controllers.split(","):
                own = Path(path.lstrip("/"))
                for group in (own, *own.parents):
                    with contextlib.suppress(OSError, ValueError):  # no such group here, or no limit
                        yield _free_in_group(_GROUP_ROOT / kind / group, *_GROUP_FILES[kind])


def _free_in_group(group: Path, limit_file: str, usage_file: str, prefix: str) -> int:
    limit, used = int((group / limit_file).read_text()), 0
    with contextlib.suppress(OSError):
        stats = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        # Cached files count as used, but give way.
        cached = sum(int(stats.get(prefix + key, 0)) for key in ("active_file", "inactive_file"))
        used = int((group / usage_file).read_text()) - cached
    return max(limit - used, 0)
