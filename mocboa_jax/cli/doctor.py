"""`mocboa doctor`: check the installation and name the device in use."""

import argparse
import logging
import os
import platform
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from .. import __version__
from ..errors import first_line
from ..runtime.cores import usable_cores
from . import nvidia

_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "optax", "moocore", "matplotlib")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit code is 1 if JAX cannot compute here, and 0 if it can, on any device."


def execute(arguments: argparse.Namespace) -> int:
    import psutil

    _show("mocboa-jax", __version__)
    _show("python", f"{platform.python_version()} on {platform.system()} {platform.machine()}")
    for package, installed in ({name: _version(name) for name in _PACKAGES} | nvidia.cuda_plugins()).items():
        _show(package, installed)
    _show("cores", f"{usable_cores()} usable of {os.cpu_count()}")
    memory = psutil.virtual_memory()
    _show("memory", f"{memory.available / 1e9:.1f} GB available of {memory.total / 1e9:.1f} GB")

    with _plugin_failures() as failures:
        devices = _check_jax()
    on_gpu = any(device.platform == "gpu" for device in devices)
    cards = nvidia.find_cards()
    driver = f"driver {cards.driver}" if cards.driver else "no working driver"
    _show("nvidia", f"{_counted(cards.names)}; {driver}" if cards.names else "no card found")
    if cards.complaint:
        _show("nvidia-smi", cards.complaint)
    if cards.names and cards.driver:
        _show("extra", f"{nvidia.fitting_extra(cards)} fits this driver and card")
    for failure in () if on_gpu else failures:
        _show("plugin", failure)

    if cards.names and not on_gpu:
        print("\nThis machine has an NVIDIA card that JAX does not use.")
        for step in nvidia.remedies(cards, _version("jaxlib")):
            print(f"- {step}")
    elif on_gpu and os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE", "").lower() not in ("false", "0"):
        print(
            "\nJAX reserves a share of each card's memory as it starts, by default 75%. On a shared machine, "
            "set\nXLA_PYTHON_CLIENT_PREALLOCATE=false, and choose your cards with CUDA_VISIBLE_DEVICES."
        )
    elif not devices and os.environ.get("JAX_PLATFORMS"):
        print(f"\nJAX_PLATFORMS is {os.environ['JAX_PLATFORMS']!r}; unset it, and JAX takes what it finds.")
    elif not devices:
        print("\nJAX does not start. Run `pip install --force-reinstall .` in the mocboa-jax checkout.")
    return 0 if devices else 1


def _check_jax() -> list[Any]:
    """Show what JAX can do, and return its devices; none if it cannot compute."""
    try:
        import jax

        devices = jax.devices()
        jax.jit(lambda one: one + one)(1.0).block_until_ready()
    except Exception as error:  # whatever is broken, the rest of the report is still wanted
        _show("devices", f"none: {first_line(error)}")
        return []
    from .runtime import cache_folder

    _show("devices", _counted([device.device_kind for device in devices]))
    _show("float64", "works" if _has_float64() else "does not work on this device; use float32")
    _show("cache", str(cache_folder() or "off"))
    return devices


def _has_float64() -> bool:
    import jax

    from ..arrays.jax_settings import computing

    try:
        with computing(True):
            return float(jax.jit(lambda one, step: one + step)(1.0, 2.0**-52)) > 1
    except jax.errors.JaxRuntimeError:
        return False


@contextmanager
def _plugin_failures() -> Iterator[list[str]]:
    """Collect, a line each, the tracebacks that JAX logs when a plugin does not start."""
    failures: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.exc_info and record.exc_info[1]:
            failures.append(first_line(record.exc_info[1]))
        elif record.levelno >= logging.WARNING:
            failures.append(record.getMessage().partition("\n")[0])
        return False

    logger = logging.getLogger("jax._src.xla_bridge")
    logger.addFilter(collect)
    try:
        yield failures
    finally:
        logger.removeFilter(collect)


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


def _counted(names: list[str]) -> str:
    return ", ".join(f"{count} x {name}" for name, count in Counter(names).items())


def _show(label: str, value: str) -> None:
    print(f"{label:<12} {value}", flush=True)  # at once, in case the next step crashes
