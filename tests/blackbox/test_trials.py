"""Numbered trials: `suggest` and `observe` in any order, across processes, and with a larger budget."""

import contextlib
import os
import pickle
import random
import signal
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas
import pytest
from processes import run_script, started
from simulators import BOX, RUN, beam, solve
from small_runs import assert_same_runs

import mocboa_jax as mj
from mocboa_jax.cli import main
from mocboa_jax.runtime import checkpoint

pytestmark = pytest.mark.usefixtures("unoptimised")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")
SPACE = mj.Space(**BOX)


def finished(optimizer, order=None):
    while not optimizer.done:
        trials = optimizer.suggest(5) + optimizer.suggest(50)
        for trial in order.sample(trials, len(trials)) if order else trials:
            optimizer.observe(trial.id, beam(trial.x))
    return optimizer.result()


@pytest.mark.quick
def test_any_order_gives_the_runs_of_minimize():
    assert_same_runs(finished(mj.Optimizer(SPACE, **RUN), random.Random(0)), solve(beam))


def test_answers_may_come_from_threads_and_an_optimizer_may_be_pickled():
    optimizer = mj.Optimizer(SPACE, **RUN)
    with ThreadPoolExecutor(4) as threads:
        while not (optimizer := pickle.loads(pickle.dumps(optimizer))).done:
            trials = optimizer.suggest(99)
            list(threads.map(optimizer.observe, [one.id for one in trials], [beam(one.x) for one in trials]))
    assert_same_runs(optimizer.result(), solve(beam))


def test_a_round_gives_no_more_trials_until_it_is_complete():
    optimizer = mj.Optimizer(SPACE, **RUN)
    first, rest = optimizer.suggest(3), optimizer.suggest(99)
    assert [trial.id for trial in first + rest] == list(range(16))
    assert first[0].values == dict(zip(["x1", "x2", "x3", "x4"], first[0].x, strict=True))
    assert type(first[0].values["x3"]) is int
    for trial in rest + first[1:]:
        optimizer.observe(trial.id, beam(trial.x))
    assert optimizer.suggest(4) == optimizer.suggest(4) == [] and not optimizer.done
    assert [trial.id for trial in optimizer.outstanding] == [0]
    with pytest.raises(mj.InputError, match="until the `outstanding` trials"):
        optimizer.ask()
    optimizer.observe(0, None)
    assert len(optimizer.suggest(99)) == 16 and optimizer.result().failures.sum() == 1


def test_a_wrong_answer_is_an_error_that_changes_nothing(tmp_path):
    optimizer = mj.Optimizer(SPACE, **RUN, checkpoint=tmp_path)
    one, other = optimizer.suggest(2)
    optimizer.observe(one.id, beam(one.x))
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for number, value, message in [
        (2, beam(one.x), "no trial 2 has been handed out"),
        (-1, beam(one.x), "no trial -1"),
        (10**30, beam(one.x), "no trial"),
        (one, beam(one.x), "a trial's id first"),
        (one.id, beam(other.x), "observed already, with other values"),
        (one.id, None, "observed already"),
        (one.id, beam(one.x)._replace(outputs={"mesh": 3}), "observed already"),
        (other.id, [1.0], "as before"),
    ]:
        with pytest.raises(mj.InputError, match=message):
            optimizer.observe(number, value)
    optimizer.observe(one.id, beam(one.x))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files
    optimizer.observe(other.id, beam(other.x))
    assert_same_runs(finished(optimizer), solve(beam))


def test_trials_stay_out_in_a_later_process_until_they_count_as_lost(tmp_path):
    def reopened():
        return mj.Optimizer(SPACE, **RUN, checkpoint=tmp_path)

    first = reopened().suggest(10)
    reopened().observe(first[4].id, beam(first[4].x))
    optimizer = reopened()
    assert len(optimizer.outstanding) == 9
    rest = optimizer.suggest(99)
    assert [trial.id for trial in rest] == list(range(10, 16)) and optimizer.suggest(99) == []
    again = optimizer.suggest(5) + optimizer.suggest(5)
    assert [(one.id, *one.x) for one in again] == [(one.id, *one.x) for one in first[:4] + first[5:]]
    assert optimizer.suggest(5) == optimizer.suggest(5) == []


KILLED = """
import os, random, sys
import mocboa_jax as mj
from simulators import BOX, RUN, beam

optimizer, order, answers = mj.Optimizer(mj.Space(**BOX), **RUN, checkpoint="saved"), random.Random(1), 0
while True:
    trials = optimizer.suggest(99)
    for trial in order.sample(trials, len(trials)):
        optimizer.observe(trial.id, beam(trial.x))
        if (answers := answers + 1) == 37:
            os.kill(os.getpid(), signal.SIGKILL)
"""


@posix
def test_a_shuffled_order_across_a_kill_gives_the_front_of_the_plain_order(tmp_path):
    run_script(KILLED, cwd=tmp_path, code=-signal.SIGKILL)
    optimizer = mj.Optimizer(SPACE, **RUN, checkpoint=tmp_path / "saved")
    assert len(optimizer.outstanding) == 3 * 16 - 37
    result = finished(optimizer, random.Random(2))
    assert_same_runs(result, solve(beam))
    assert len(result.to_dataframe("evaluations")) == 200


def test_the_log_alone_is_enough_to_resume(tmp_path):
    calls = []

    def counted(x):
        calls.append(x)
        return beam(x)

    solve(counted, {"checkpoint": tmp_path, "callback": lambda so_far: so_far.evaluations.max() > 40})
    next(tmp_path.glob("chunk-*")).unlink()
    assert_same_runs(solve(counted, {"checkpoint": tmp_path}), solve(beam))
    assert len(calls) == 200
    next(tmp_path.glob("calls-*")).unlink()
    with pytest.raises(mj.InputError, match="its log lacks 200 calls"):
        solve(counted, {"checkpoint": tmp_path})


@pytest.mark.parametrize("kind", ["black box", "ask and tell", pytest.param("JAX", marks=pytest.mark.quick)])
def test_a_finished_budget_can_be_raised(kind, tmp_path):
    def run(evaluations):
        options = RUN | {"evaluations": evaluations, "checkpoint": tmp_path}
        if kind == "ask and tell":
            return finished(mj.Optimizer(SPACE, **options))
        return mj.minimize((mj.Problem if kind == "JAX" else mj.BlackBoxProblem)(beam, **BOX), **options)

    first, raised = run(204), run(300)
    assert (raised.evaluations == 300).all() and raised.info["ended"] == {"budget": 2}
    if kind != "JAX":
        np.testing.assert_array_equal(raised.log.x[:408], first.log.x)
        assert raised.log.calls == 600
    assert (np.ceil(raised.history_evaluations / 30) == np.arange(1, 11)).all()
    np.testing.assert_array_equal(raised.history_f[:, :, 6], first.history_f[:, :, 9])
    np.testing.assert_allclose(beam(raised.front(seed=1).x).f, raised.front(seed=1).f, rtol=1e-14)
    assert_same_runs(run(300), raised)
    with pytest.raises(mj.InputError, match="made with evaluations 300, not 250"):
        run(250)


def test_more_iterations_go_on_as_an_unbroken_run_does(tmp_path):
    def run(iterations, **more):
        return mj.minimize(
            mj.Problem(beam, **BOX), **RUN | {"evaluations": None}, iterations=iterations, **more
        )

    run(10, checkpoint=tmp_path)
    np.testing.assert_array_equal(run(20, checkpoint=tmp_path).x, run(20).x)


def table_of(x):
    f, g, _ = beam(x)
    return pandas.DataFrame(np.hstack([x, f, g]), columns=["x1", "x2", "x3", "x4", "cost", "gain", "g1"])


@pytest.mark.parametrize(
    "told",
    [
        lambda table: {"f": table},
        lambda table: {"f": table, "g": table.g1},
        lambda table: {
            "f": mj.Evaluation(table.reset_index(drop=True), table[["g1"]].reset_index(drop=True))
        },
        lambda table: {"f": table.round({"x1": 7, "x2": 7})},
    ],
)
def test_tell_matches_the_rows_of_a_table_by_their_points(told):
    optimizer = mj.Optimizer(mj.Space(**BOX, objective_names=["cost", "gain"]), **RUN)
    while not optimizer.done:
        optimizer.tell(**told(table_of(optimizer.ask()).sort_values("gain")))
    assert_same_runs(optimizer.result(), solve(beam))


def test_tell_refuses_a_table_that_it_cannot_match():
    optimizer = mj.Optimizer(mj.Space(**BOX, objective_names=["cost", "gain"]), **RUN)
    table = table_of(optimizer.ask()).sort_values("gain")
    for f, g, message in [
        (table, table.g1.to_numpy(), "take g from the columns of that table"),
        (table.assign(x1=table.x1[::-1].to_numpy()), (), "none of the asked points"),
        (table.iloc[[0, *range(15)]], (), "one to one"),
        (table[1:], (), "one row for each of 16"),
    ]:
        with pytest.raises(mj.InputError, match=message):
            optimizer.tell(f, g=g)
    with pytest.warns(UserWarning, match="index is out of order"):
        optimizer.tell(table[["cost", "gain"]], g=table.g1)
    nameless = mj.Optimizer(SPACE, **RUN)
    with pytest.raises(mj.InputError, match="give the space objective_names"):
        nameless.tell(table_of(nameless.ask()))


def test_of_two_optimizers_on_one_folder_only_one_writes(tmp_path):
    one = mj.Optimizer(SPACE, **RUN, checkpoint=tmp_path)
    x = one.ask()
    other = mj.Optimizer(SPACE, **RUN, checkpoint=tmp_path)
    other.tell(beam(other.ask()))
    with pytest.raises(mj.InputError, match="changed by another caller"):
        one.tell(beam(x[::-1]))
    finished(other)
    assert_same_runs(mj.Optimizer(SPACE, **RUN, checkpoint=tmp_path).result(), solve(beam))


HOLDING = """
import mocboa_jax as mj
from mocboa_jax.cli import main

def waits(x):
    print("called", flush=True)
    input()

problem = mj.BlackBoxProblem(waits, [0], [1])
if __name__ == "__main__":
    main(["run", f"{__file__}:problem", "--out", "out", "--seeds", "1", "--no-cache"])
"""


@posix
def test_a_folder_that_another_process_holds_is_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(checkpoint, "_WAIT_SECONDS", 0)
    monkeypatch.setattr("mocboa_jax.cli.runtime.start", lambda _: None)
    folder = tmp_path / "out" / "checkpoint"
    with started(HOLDING, cwd=tmp_path) as process:
        assert process.stdout.readline() == "called\n", process.stderr.read()
        assert main(["run", "zdt1", "--out", str(tmp_path / "out")]) == 2
        assert "in use by another call" in capsys.readouterr().err
        with pytest.raises(mj.InputError, match="in use by another call"):
            mj.Optimizer(SPACE, **RUN, checkpoint=folder)
    assert mj.Optimizer(SPACE, **RUN, checkpoint=folder).suggest(1)  # a kill frees it


def test_a_folder_that_another_thread_holds_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_WAIT_SECONDS", 0)
    errors = []

    def intrude():
        with pytest.raises(mj.InputError) as caught:
            solve(beam, {"checkpoint": tmp_path})
        errors.append(str(caught.value))

    def meanwhile(_):
        (thread := threading.Thread(target=intrude)).start()
        thread.join()
        return True

    solve(beam, {"checkpoint": tmp_path, "callback": meanwhile})
    assert "in use by another call" in errors[0]


def test_a_folder_that_cannot_be_written_is_refused_before_any_point(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(mj.InputError, match="cannot be written"):
        mj.Optimizer(SPACE, **RUN, checkpoint=tmp_path / "file" / "saved")

    def refuse(*_, **__):  # as a folder's permissions do, which root would pass
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(checkpoint.tempfile, "TemporaryFile", refuse)
    with pytest.raises(mj.InputError, match="cannot be written: Permission denied"):
        mj.Optimizer(SPACE, **RUN, checkpoint=tmp_path)
    with pytest.raises(mj.InputError, match="cannot be written"):
        solve(lambda x: pytest.fail("called"), {"checkpoint": tmp_path})


@pytest.mark.parametrize("asks", [False, True])
def test_ctrl_c_during_any_save_loses_no_answer_and_leaves_no_scratch_file(asks, tmp_path, monkeypatch):
    replace, writes, answered = Path.replace, [0], []

    def interrupted(self, target):
        writes[0] += 1
        if writes[0] % 7 in (3, 6) and writes[0] < 60:
            raise KeyboardInterrupt
        return replace(self, target)

    def function(x):
        answered.extend(np.atleast_2d(x))
        return beam(x)

    monkeypatch.setattr(Path, "replace", interrupted)
    result, interruptions = None, -1
    while result is None:
        interruptions += 1
        with contextlib.suppress(KeyboardInterrupt):
            if asks:
                while not (optimizer := mj.Optimizer(SPACE, **RUN, checkpoint=tmp_path)).done:
                    optimizer.tell(function(optimizer.ask()))
                result = optimizer.result()
            else:
                result = solve(function, {"checkpoint": tmp_path, "checkpoint_every": 0}, version="1")
    assert interruptions > 5 and len(answered) == 200
    assert_same_runs(result, solve(beam))
    assert {path.name[:5] for path in tmp_path.iterdir()} == {"calls", "chunk", "lock", "setti"}


SWALLOWING = """
import os
import mocboa_jax as mj
from simulators import beam, solve

calls = []

def stubborn(x):
    calls.append(x)
    for _ in range(2 if len(calls) == 21 else 0):
        try:
            os.kill(os.getpid(), int(sys.argv[1]))
            print("deaf")
        except:
            pass
    return [-1e9, 1e9] if len(calls) == 21 else beam(x)

try:
    solve(stubborn, {"checkpoint": "saved"}, version="1")
except KeyboardInterrupt:
    sys.exit(130)
"""


@posix
@pytest.mark.parametrize("blow", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_that_the_function_swallows_still_saves_and_ends_the_run(blow, tmp_path):
    assert run_script(SWALLOWING, int(blow), cwd=tmp_path, code=128 + blow) == ""
    calls = []
    result = solve(
        lambda x: calls.append(x) or beam(x), {"checkpoint": tmp_path / "saved"}, version="1", name="stubborn"
    )
    assert len(calls) == 180
    assert_same_runs(result, solve(beam))


GROWING = """
import os, time
import numpy as np
from mocboa_jax.blackbox.callers import Workers
from mocboa_jax.problem.black_box.calls import Call

models = []

def simulate(x):
    if not models:
        models.append(np.ones(50_000_000))
    time.sleep(0.6)  # loky looks at a worker's memory once a second
    return os.getpid()

workers = Workers(Call(simulate, "simulate", False, (), None), 1)
print(len({answer.reply.f.item() for answer in workers.answers(np.zeros((4, 1, 1)))}))
workers.close()
"""


@posix
def test_a_worker_that_loads_a_large_model_is_kept(tmp_path):
    assert run_script(GROWING, cwd=tmp_path) == "1\n"


def test_a_black_box_says_how_many_calls_its_defaults_make():
    def stop(x):
        raise KeyboardInterrupt

    with (
        pytest.warns(UserWarning, match="evaluated 1,200,000 times, in 40 runs"),
        pytest.raises(KeyboardInterrupt),
    ):
        mj.minimize(mj.BlackBoxProblem(stop, **BOX))


@pytest.mark.parametrize("saves", [False, True])
def test_rounds_that_wholly_fail_do_not_fix_the_number_of_objectives(saves, tmp_path):
    optimizer = mj.Optimizer(SPACE, **RUN, checkpoint=tmp_path)
    for _ in range(2):
        for trial in optimizer.suggest(99):
            optimizer.observe(trial.id, None)
    while not optimizer.done:
        for trial in optimizer.suggest(9):
            optimizer = mj.Optimizer(SPACE, **RUN, checkpoint=tmp_path) if saves else optimizer
            optimizer.observe(trial.id, beam(trial.x))
    result, front = optimizer.result(), optimizer.result().front(seed=0)
    assert result.failures.tolist() == [[16, 16]] and result.evaluations.tolist() == [[100, 100]]
    np.testing.assert_array_equal(np.hstack([front.f, front.g]), np.hstack(beam(front.x)[:2]))


def test_a_maximised_name_finds_its_objective_after_a_round_of_failures():
    optimizer = mj.Optimizer(
        mj.Space(0, 1, maximize=["gain"]), "moead", seeds=1, population=4, evaluations=12
    )
    for trial in optimizer.suggest(4):
        optimizer.observe(trial.id, None)
    while not optimizer.done:
        x = optimizer.ask()[:, 0]
        optimizer.tell({"cost": 0 * x, "gain": x})
    assert optimizer.result().front().x.item() == optimizer.result().log.x[4:].max()


def test_a_lone_nan_fails_a_whole_batch_and_the_search_goes_on():
    batches = []
    result = solve(lambda x: batches.append(x) or (np.nan if len(batches) in (1, 4) else beam(x)), batch=True)
    assert result.failures.sum() == 32 and result.feasible.all()


def test_rounded_points_on_a_log_scale_are_not_mistaken_for_each_other():
    space = mj.Space(variables={"gap": mj.Real(1e-6, 1, log=True)})
    gaps = [1e-5, 1e-3, 0.123456, 0.87654]
    optimizer = mj.Optimizer(space, "moead", seeds=1, population=4, evaluations=4, initial=np.c_[gaps])
    optimizer.ask()
    optimizer.tell(pandas.DataFrame({"gap": [1e-3, 1e-5, 0.12, 0.88], "f1": [1, 0, 2, 3], "f2": 0}))
    assert optimizer.result().log.values[:, 0].tolist() == [0, 1, 2, 3]


def test_an_answer_of_the_wrong_shape_does_not_lose_those_that_came_with_it(tmp_path):
    class AtOnce(Executor):
        def submit(self, function, *arguments):
            (future := Future()).set_result(function(*arguments))
            return future

    calls = []

    def once_wrong(x):
        calls.append(x)
        return [1.0] if len(calls) == 3 else beam(x)

    with pytest.raises(mj.InputError, match="as before"):
        solve(once_wrong, {"checkpoint": tmp_path}, workers=AtOnce(), version="1")
    solve(once_wrong, {"checkpoint": tmp_path}, version="1")
    assert len(calls) == 201
