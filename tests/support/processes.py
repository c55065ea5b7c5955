"""Scripts that get signals, crash or grow: each in a process group of its own, with a timeout and a cap."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

_PRELUDE = """
import resource, signal, sys
resource.setrlimit(resource.RLIMIT_DATA, (8 * 2**30,) * 2)
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job has it ignored
sys.path.append({support!r})
from mocboa_jax.runtime import compiler
compiler._CPU_OPTIONS["xla_backend_optimization_level"] = 0
"""


@contextlib.contextmanager
def started(script, *arguments, cwd):
    path = Path(cwd, "script.py")
    path.write_text(_PRELUDE.format(support=str(Path(__file__).parent)) + script)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, path, *map(str, arguments)]
    with subprocess.Popen(command, cwd=cwd, text=True, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def run_script(script, *arguments, cwd, code=0):
    with started(script, *arguments, cwd=cwd) as process:
        output, errors = process.communicate(timeout=300)
    assert process.returncode == code, errors
    return output
