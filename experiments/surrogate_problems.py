"""The problems of surrogate.toml: the suite `expensive`, scaled so that the best published mean scores 1."""

import csv
import dataclasses
from pathlib import Path

import numpy as np
from mocboa_problems.expensive import PROBLEMS, Expensive

import mocboa_jax as mj

LINES = Path(__file__).with_name("surrogate_published.csv").read_text(encoding="utf-8").splitlines()
BEST = {row["problem"]: float(row["best"]) for row in csv.DictReader(one for one in LINES if one[0] != "#")}


def scaled(one: Expensive) -> mj.Problem:
    """A frame's reference point is 1.1 spans from its ideal, so this box has sides of 1 and ends there."""
    name, plain, ideal = one.function.__name__, one.build(), np.subtract(one.reference, 1.0)
    frame = mj.Frame(tuple(ideal.tolist()), tuple((ideal + 1 / 1.1).tolist()), BEST[name])
    benchmark = dataclasses.replace(plain.benchmark, frame=frame)
    return mj.Problem(plain.function, plain.lower, plain.upper, name=name, benchmark=benchmark)


globals().update({problem.name: problem for problem in map(scaled, PROBLEMS)})
