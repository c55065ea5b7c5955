import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest

from mocboa_jax.cli import main, nvidia

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the fake nvidia-smi is a shell script")

T4 = "echo 'Tesla T4, 550.54.15'"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine with no card, no driver and no CUDA plugin, until a test adds one."""
    if jax.default_backend() != "cpu":
        pytest.skip("JAX has found a real device")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(nvidia, "_DRIVER_FOLDER", tmp_path / "driver")
    monkeypatch.setattr(nvidia, "_PCI_FOLDER", tmp_path / "pci")
    monkeypatch.setattr(nvidia, "cuda_plugins", dict)
    return tmp_path


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def add_nvidia_smi(folder, script):
    write(folder / "nvidia-smi", f"#!/bin/sh\n{script}\n")
    (folder / "nvidia-smi").chmod(0o755)


def doctor(capsys):
    assert main(["doctor"]) == 0
    return " ".join(capsys.readouterr().out.split())


def doctor_in_new_process(**environment):
    return subprocess.run(
        [sys.executable, "-c", "from mocboa_jax.cli import main; raise SystemExit(main(['doctor']))"],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )


def test_a_machine_without_a_card_needs_nothing(machine, capsys):
    report = doctor(capsys)
    for fact in (
        f"jax {jax.__version__}",
        "x cpu",
        "float64 works",
        "GB available",
        "cache",
        "no card found",
    ):
        assert fact in report
    assert "pip install" not in report


def test_an_unused_card_is_noticed(machine, capsys):
    add_nvidia_smi(machine, f"{T4}; {T4}")
    report = doctor(capsys)
    assert "2 x Tesla T4; driver 550.54.15" in report
    assert 'pip install ".[cuda12]"' in report


@pytest.mark.parametrize(
    ("driver", "capability", "extra"),
    [("580.65.06", 7.5, "cuda13"), ("580.65.06", 7.0, "cuda12"), ("575.57.08", 9.0, "cuda12")],
)
def test_the_extra_fits_the_driver_and_the_card(machine, monkeypatch, capsys, driver, capability, extra):
    add_nvidia_smi(machine, f'case $1 in *compute_cap) echo {capability};; *) echo "Card, {driver}";; esac')
    assert f'pip install ".[{extra}]"' in doctor(capsys)
    monkeypatch.setattr(nvidia, "cuda_plugins", lambda: {"jax-cuda13-plugin": jax.lib.__version__})
    assert ("pip uninstall jax-cuda13-plugin" in doctor(capsys)) == (extra == "cuda12")


def test_people_with_a_gpu_are_told_what_jax_reserves(machine, monkeypatch, capsys):
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    monkeypatch.setattr(jax, "devices", lambda: [SimpleNamespace(platform="gpu", device_kind="Card")])
    assert "75%" in doctor(capsys)
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    assert "75%" not in doctor(capsys)


@pytest.mark.parametrize(
    ("variable", "value", "hides"),
    [
        ("JAX_PLATFORMS", "cpu", True),
        ("JAX_PLATFORMS", "cuda,cpu", False),
        ("CUDA_VISIBLE_DEVICES", "", True),
        ("CUDA_VISIBLE_DEVICES", "-1", True),
        ("CUDA_VISIBLE_DEVICES", "1", True),
        ("CUDA_VISIBLE_DEVICES", "0", False),
    ],
)
def test_a_variable_that_hides_the_card_is_named(machine, monkeypatch, capsys, variable, value, hides):
    add_nvidia_smi(machine, T4)
    monkeypatch.setenv(variable, value)
    assert (f"Unset {variable}" in doctor(capsys)) == hides


def test_an_old_driver_and_a_stale_plugin_are_named(machine, monkeypatch, capsys):
    add_nvidia_smi(machine, "echo 'Tesla T4, 470.82.01'")
    monkeypatch.setattr(nvidia, "cuda_plugins", lambda: {"jax-cuda12-plugin": "0.4.30"})
    report = doctor(capsys)
    assert "Update NVIDIA's driver from 470.82.01" in report
    assert "jax-cuda12-plugin 0.4.30 does not match jaxlib" in report


def test_a_card_is_found_through_its_driver(machine, capsys):
    write(
        machine / "driver/version", "NVRM version: NVIDIA UNIX x86_64 Kernel Module  535.104.05  Sat Aug 19"
    )
    write(machine / "driver/gpus/0000:00:04.0/information", "Model: \t\t NVIDIA L4\nIRQ: 11\n")
    assert "1 x NVIDIA L4; driver 535.104.05" in doctor(capsys)


def test_a_card_without_a_driver_is_found_on_the_bus(machine, capsys):
    add_nvidia_smi(machine, "echo 'NVIDIA-SMI has failed'; exit 9")
    for device, vendor, kind in [
        ("a", "0x10de", "0x030200"),
        ("b", "0x10de", "0x040300"),
        ("c", "0x8086", "0x03"),
    ]:
        write(machine / "pci" / device / "vendor", vendor + "\n")
        write(machine / "pci" / device / "class", kind + "\n")
    report = doctor(capsys)
    assert "nvidia 1 x PCI device a; no working driver nvidia-smi NVIDIA-SMI has failed" in report
    assert "Install NVIDIA's driver" in report


def test_a_plugin_that_fails_to_start_is_quoted(machine):
    add_nvidia_smi(machine, T4)
    write(machine / "jax_plugins/broken.py", "def initialize():\n    raise RuntimeError('cuDNN not found')\n")
    metadata = f"Name: jax_cuda12_plugin\nVersion: {jax.lib.__version__}\n"
    write(machine / "jax_cuda12_plugin-0.dist-info/METADATA", metadata)
    done = doctor_in_new_process(PYTHONPATH=str(machine))
    assert done.returncode == 0
    assert "RuntimeError: cuDNN not found" in done.stdout
    assert "installed but did not start" in done.stdout
    assert "Traceback" not in done.stderr


def test_a_jax_that_cannot_start_is_a_failure(machine):
    done = doctor_in_new_process(JAX_PLATFORMS="abacus")
    assert done.returncode == 1
    assert "JAX_PLATFORMS" in done.stdout.splitlines()[-1]
    assert "Traceback" not in done.stderr
