import shutil
from pathlib import Path

import numpy as np
import pytest
from simulators import BOX, RUN, beam, solve
from small_runs import assert_same_runs

import mocboa_jax as mj

pytestmark = pytest.mark.usefixtures("unoptimised")

SAMPLES = Path(__file__).parents[1] / "samples"


def finished(optimizer):
    while not optimizer.done:
        optimizer.tell(beam(optimizer.ask()))
    return optimizer.result()


def test_misuse_is_named_loses_nothing_and_the_result_is_that_of_minimize():
    optimizer = mj.Optimizer(mj.Space(**BOX), **RUN)

    def refused(message, method, *arguments):
        with pytest.raises(mj.InputError, match=message):
            method(*arguments)

    refused("no result yet", optimizer.result)
    refused("each tell follows one ask", optimizer.tell, [[1, 2]])
    x = optimizer.ask()
    f, g, _ = beam(x)
    refused("the last ask has no answer", optimizer.ask)
    refused(r"shape \(15, 2\); expected one row for each of 16", optimizer.tell, f[1:])
    refused("tell takes no points", optimizer.tell, x, f)
    refused("maximize holds index 1", optimizer.tell, f[:, 0])
    np.testing.assert_array_equal(optimizer.pending, x)
    optimizer.tell(f.tolist(), g=g[:, 0])
    assert optimizer.pending is None and (optimizer.result().evaluations == 8).all()
    f, g, _ = beam(optimizer.ask())
    refused("0 inequalities and 0 equalities; expected 2, 1, 0", optimizer.tell, f)
    optimizer.tell(f, g=g)
    assert_same_runs(finished(optimizer), solve(beam))
    refused("the budget is spent", optimizer.ask)


def test_a_new_optimizer_for_each_ask_goes_on_from_the_checkpoint(tmp_path):
    while not (optimizer := mj.Optimizer(mj.Space(**BOX), **RUN, checkpoint=tmp_path)).done:
        optimizer.tell(beam(optimizer.ask()))
    assert_same_runs(optimizer.result(), solve(beam))
    with pytest.raises(mj.InputError, match="was made with seeds"):
        mj.Optimizer(mj.Space(**BOX), **RUN | {"seeds": 3}, checkpoint=tmp_path)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_format_still_resumes(version, tmp_path):
    folder = shutil.copytree(SAMPLES / f"ask-tell-checkpoint-{version}", tmp_path / "saved")  # after 3 tells
    optimizer = mj.Optimizer(mj.Space(**BOX), **RUN, checkpoint=folder)
    assert (optimizer.result().evaluations == 24).all()
    assert len(optimizer.outstanding) == 4 * (version == 3)  # there, one of five more trials has its answer
    # Format 1 kept no log, so the constraints at its points are not known.
    assert (optimizer.result().g is None) == ("has no log" in optimizer.result().summary()) == (version == 1)
    result = finished(optimizer)
    assert (result.evaluations == 100).all()
    assert len(result.to_dataframe("evaluations")) == 200 - 48 * (version == 1)
    np.testing.assert_array_equal(beam(result.front(seed=0).x).f, result.front(seed=0).f)


@pytest.mark.parametrize(
    ("space", "options", "message"),
    [
        ([0, 0], {}, r"takes Space\(lower, upper\)"),
        (mj.Space(0, 1), {"progress": True}, "takes no progress"),
        (mj.Space(0, 1), {"seconds": 5}, "takes no seconds"),
        (mj.Space(0, 1), {"callback": print}, "takes no callback"),
        (mj.Space(0, [1] * 10**5), {"seeds": 10**5}, "GB is free"),
    ],
)
def test_bad_arguments_are_named(space, options, message):
    with pytest.raises(mj.InputError, match=message):
        mj.Optimizer(space, **options)
