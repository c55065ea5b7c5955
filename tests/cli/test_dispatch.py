"""Ctrl-C while a command is still loading. Each process sends it to itself, at a chosen moment."""

import subprocess
import sys

import pytest

SCRIPT = """
import resource, signal, sys
resource.setrlimit(resource.RLIMIT_DATA, (4 << 30, 4 << 30))
signal.signal(signal.SIGINT, signal.default_int_handler)

def press():
    signal.raise_signal(signal.SIGINT)

class Destructor:
    def __del__(self):
        press()

def turned_into_another_error():
    try:
        press()
    except KeyboardInterrupt:
        raise ImportError("cannot load") from None

def listen(event, arguments):
    # A compiled module is announced a second time, with its file, as it is about to be loaded.
    if event == "import" and arguments[0] == {module!r} and bool(arguments[1]) == {compiled}:
        {action}()

sys.addaudithook(listen)
from mocboa_jax.cli import main
sys.exit(main())
"""


@pytest.mark.parametrize(
    ("module", "action"),
    [
        pytest.param("argparse", "press", marks=pytest.mark.quick),
        ("difflib", "press"),
        ("numpy", "Destructor"),
        ("numpy", "turned_into_another_error"),
        ("jaxlib._jax", "press"),
    ],
)
def test_ctrl_c_while_loading_gives_one_line(module, action):
    script = SCRIPT.format(module=module, action=action, compiled=module == "jaxlib._jax")
    command = [sys.executable, "-c", script, "list"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, start_new_session=True)
    assert done.returncode == 1 and done.stderr.count("\n") == 1, done.stderr
    assert done.stderr.startswith("mocboa: interrupted")
