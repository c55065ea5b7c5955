"""One small problem and one shape of batch, so that many tests share a compilation."""

import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import mocboa_jax as mj

SMALL = {"seeds": 2, "population": 12, "evaluations": 1500}
FILE = Path(__file__).resolve()


def bowls(x, least_sum):
    f = jnp.array([(x**2).sum(), ((x - 1) ** 2).sum()])
    return mj.Evaluation(f, g=least_sum - x.sum())


def make(least_sum=0.5, **options):
    return mj.Problem(bowls, [-1, -1, -1], [2, 2, 2], data=least_sum, **options)


problem = make()


def assert_same_runs(first, second):
    for field in dataclasses.fields(mj.Result):
        if field.name not in ("info", "declared", "log"):
            np.testing.assert_array_equal(getattr(first, field.name), getattr(second, field.name), field.name)


def start_command(*words, first="", **environment):
    """`mocboa` in a process of its own, which runs the code `first` before it."""
    # A shell starts a background job with Ctrl-C ignored, and its children would inherit that.
    script = "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler); "
    command = [sys.executable, "-c", script + first + "\nfrom mocboa_jax.cli import main; sys.exit(main())"]
    return subprocess.Popen(
        [*command, *map(str, words)],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    try:
        output, errors = process.communicate(timeout=600)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output
