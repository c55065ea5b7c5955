import pytest

from mocboa_jax.arrays.platforms import compiling_for
from mocboa_jax.engine import program_cache


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Commands under test share compiled programs with each other, and not with the user's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MOCBOA_CACHE", str(tmp_path_factory.mktemp("compiled")))
        yield


@pytest.fixture(autouse=True)
def no_loops_from_disk(monkeypatch):
    """A command that ran in this process must not save a later test its trace."""
    monkeypatch.setattr(program_cache, "folder", None)


@pytest.fixture(params=[None, "cuda"], ids=["cpu", "accelerator"])
def platform(request):
    """Each platform's bodies of the array operations, all run on this machine."""
    with compiling_for(request.param):
        yield request.param
