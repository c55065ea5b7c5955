"""NVIDIA cards as the operating system sees them, and why JAX may not."""

import os
import platform
import re
import shutil
import subprocess
from importlib.metadata import distributions
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

_DRIVER_FOLDER = Path("/proc/driver/nvidia")
_PCI_FOLDER = Path("/sys/bus/pci/devices")
_NVIDIA_VENDOR, _DISPLAY_CLASS = "0x10de", "0x03"
_OLDEST_DRIVER = 525  # for CUDA 12
_CUDA13_DRIVER, _CUDA13_CAPABILITY = 580, 7.5  # the oldest driver and card that JAX takes with CUDA 13
_SECONDS_TO_ANSWER = 20


class Cards(NamedTuple):
    names: list[str]
    driver: str | None  # its version; None if no driver answers
    complaint: str  # what nvidia-smi said, if it failed


def find_cards() -> Cards:
    """Ask nvidia-smi, then the driver's own files, then the PCI bus, which needs no driver."""
    asked = _ask_nvidia_smi()
    if asked.names:
        return asked
    loaded = re.search(r"\d+\.\d+(\.\d+)?", _read(_DRIVER_FOLDER / "version"))
    descriptions = "\n".join(map(_read, sorted(_DRIVER_FOLDER.glob("gpus/*/information"))))
    names = re.findall(r"^Model:\s*(.+)$", descriptions, re.MULTILINE) or [
        f"PCI device {device.name}"
        for device in sorted(_PCI_FOLDER.glob("*"))
        if _read(device / "vendor") == _NVIDIA_VENDOR and _read(device / "class").startswith(_DISPLAY_CLASS)
    ]
    return Cards(names, loaded[0] if loaded and not asked.complaint else None, asked.complaint)


def visible_cards() -> list[str]:
    """A name for each card that CUDA will show this process, in its order. Two cards never share one."""
    cards = _query("uuid")
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is None:
        return cards
    entries = [entry.strip() for entry in visible.split(",")]
    known = takewhile(lambda entry: not _names_no_card(entry, len(cards)), entries)
    return [cards[int(entry)] if entry.isdecimal() else entry for entry in known]


def fitting_extra(cards: Cards) -> str:
    """The extra with the newest CUDA that the driver and every card can run."""
    capabilities = [float(text) for text in _query("compute_cap") if re.fullmatch(r"\d+\.\d+", text)]
    has_new_driver = cards.driver is not None and int(cards.driver.split(".")[0]) >= _CUDA13_DRIVER
    return "cuda13" if has_new_driver and min(capabilities, default=0) >= _CUDA13_CAPABILITY else "cuda12"


def cuda_plugins() -> dict[str, str]:
    """The versions of JAX's installed CUDA packages, by name."""
    names = (((package.name or "").replace("_", "-"), package) for package in distributions())
    return {name: package.version for name, package in names if re.fullmatch(r"jax-cuda\d+-\w+", name)}


def remedies(cards: Cards, jaxlib_version: str) -> list[str]:
    """What to do about cards that JAX does not use."""
    if platform.system() != "Linux":
        return ["JAX uses NVIDIA cards only under Linux; on Windows, install it in WSL 2."]
    steps = []
    if (platforms := os.environ.get("JAX_PLATFORMS")) and not platforms.startswith(("cuda", "gpu")):
        steps.append(f"Unset JAX_PLATFORMS: {platforms!r} keeps JAX off the card.")
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    if visible is not None and _names_no_card(visible.split(",")[0].strip(), len(cards.names)):
        steps.append(f"Unset CUDA_VISIBLE_DEVICES: {visible!r} names no card of this machine.")
    if cards.driver is None:
        steps.append(
            f"Install NVIDIA's driver, {_OLDEST_DRIVER} or later, and restart; "
            "a container also needs `--gpus all`."
        )
    elif int(cards.driver.split(".")[0]) < _OLDEST_DRIVER:
        steps.append(f"Update NVIDIA's driver from {cards.driver} to {_OLDEST_DRIVER} or later.")
    plugins, extra = cuda_plugins(), fitting_extra(cards)
    install = f'`pip install ".[{extra}]"` in the mocboa-jax checkout'
    if not plugins:
        steps.append(f"Install JAX's CUDA plugin: run {install}.")
    elif extra == "cuda12" and (too_new := [name for name in plugins if "cuda13" in name]):
        steps.append(
            f"CUDA 13 needs driver {_CUDA13_DRIVER} and compute capability {_CUDA13_CAPABILITY}: "
            f"run `pip uninstall {' '.join(too_new)}`, then {install}."
        )
    elif stale := [name for name, version in plugins.items() if version != jaxlib_version]:
        own = stale[0].split("-")[1]  # the other extra would add a second plugin, and leave this one
        steps.append(
            f"{stale[0]} {plugins[stale[0]]} does not match jaxlib {jaxlib_version}: "
            f"run {install.replace(extra, own)}."
        )
    return steps or [
        "The CUDA plugin is installed but did not start. Unset LD_LIBRARY_PATH, which can put other CUDA "
        f"libraries before its own, and run {install.replace('install', 'install --force-reinstall')}."
    ]


def _names_no_card(entry: str, cards: int) -> bool:
    """Of CUDA_VISIBLE_DEVICES. CUDA stops at the first such entry."""
    return int(entry) >= cards if entry.isdecimal() else not entry.startswith(("GPU-", "MIG-"))


def _query(fields: str) -> list[str]:
    """A line for each card; none if nvidia-smi fails, or is too old for a field."""
    try:
        answer = _nvidia_smi(fields)
    except (OSError, subprocess.TimeoutExpired):
        return []
    return [] if answer.returncode else [line.strip() for line in answer.stdout.strip().splitlines()]


def _nvidia_smi(fields: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        ["nvidia-smi", f"--query-gpu={fields}", "--format=csv,noheader"],
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_SECONDS_TO_ANSWER,
    )


def _ask_nvidia_smi() -> Cards:
    if shutil.which("nvidia-smi") is None:
        return Cards([], None, "")
    try:
        answer = _nvidia_smi("name,driver_version")
    except subprocess.TimeoutExpired:
        return Cards([], None, f"no answer in {_SECONDS_TO_ANSWER} seconds")
    except OSError as error:
        return Cards([], None, str(error))
    found = re.findall(r"^(.+), (\d+\.[\d.]+)\s*$", answer.stdout, re.MULTILINE)
    if found:
        return Cards([name for name, _ in found], found[0][1], "")
    said = (answer.stdout + answer.stderr).strip().splitlines()
    return Cards([], None, said[0] if said else f"exit code {answer.returncode}, and no card listed")


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
