import os
import threading
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster
from simulators import beam, brittle_beam, solve
from small_runs import assert_same_runs

import mocboa_jax as mj

pytestmark = pytest.mark.usefixtures("unoptimised")


def test_threads_share_a_function_that_cannot_be_pickled_and_stay_open():
    lock = threading.Lock()
    with ThreadPoolExecutor(3) as threads:
        for batch in (False, True):
            assert_same_runs(solve(lambda x: lock and beam(x), workers=threads, batch=batch), solve(beam))
        with pytest.raises(mj.InputError, match="cannot end a call that hangs"):
            solve(beam, workers=threads, timeout=5)


def test_a_broken_executor_is_an_error_and_not_a_failed_point():
    class Broken(Executor):
        def submit(self, *_):
            future = Future()
            future.set_exception(BrokenExecutor("the pool is gone"))
            return future

    with pytest.raises(BrokenExecutor, match="the pool is gone"):
        solve(beam, workers=Broken())


@pytest.mark.filterwarnings("ignore:.*the mesh broke")
def test_a_dask_cluster_gives_the_same_fronts():
    here, run = os.getpid(), {"evaluations": 40}

    def elsewhere(x):
        assert os.getpid() != here
        return brittle_beam(x)

    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        with pytest.raises(mj.InputError, match=r"client.get_executor\(\)"):
            solve(elsewhere, workers=client)
        result = solve(elsewhere, run, workers=client.get_executor())
    assert_same_runs(result, solve(brittle_beam, run))
    assert "the mesh broke" in result.info["first_exception"]
