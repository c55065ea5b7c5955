"""The JAX settings under which the library computes, whatever the user's own are, and its devices."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, ParamSpec, TypeVar

import jax
import jax.experimental
import numpy as np
from jax.extend.core import JaxprEqn
from jax.sharding import Mesh

from ..errors import InputError
from .private_jax import current_mesh

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Settings = dict[str, Any]  # by JAX's name without "jax_", and the "mesh" of `jax.set_mesh`

# These forbid or report what the array code does on purpose: it pads with infinities, marks a failure
# with NaN, broadcasts, and multiplies by masks. None of them changes a number.
_OWN: Settings = {
    "debug_nans": False,
    "debug_infs": False,
    "debug_key_reuse": False,
    "disable_jit": False,
    "legacy_prng_key": "allow",
    "numpy_rank_promotion": "allow",
    "numpy_dtype_promotion": "standard",
    "transfer_guard_host_to_device": "allow",
    "transfer_guard_device_to_device": "allow",
    "transfer_guard_device_to_host": "allow",
}
# These decide the numbers of `jax.random`. Ours follow from the seed alone, and the user's from their choice.
_RANDOM: Settings = {"default_prng_impl": "threefry2x32", "threefry_partitionable": True}
_NAMES = (*_OWN, *_RANDOM, "enable_x64", "default_device", "default_matmul_precision")
_NO_MESH = Mesh(np.empty((), object), ())


class _Callers(threading.local):
    settings: Settings | None = None  # the user's own, while this thread is inside `computing`


_callers = _Callers()


@contextlib.contextmanager
def computing(x64: bool) -> Iterator[None]:
    """A scope for the library's own tracing and running, in float64 or float32. Each thread needs its own."""
    present = _present()
    own = _OWN | _RANDOM | {"enable_x64": x64}
    if present["mesh"] is not None:  # a run lays out its own arrays, and takes only the mesh's devices
        own |= {"mesh": None, "default_device": present["mesh"].local_devices[0]}
    with _changed(present, own, _callers.settings or present):
        yield


def callers_settings() -> Callable[[], AbstractContextManager[Any]]:
    """Note the user's settings, and return a scope that restores them, in any thread, around their code."""
    noted = _callers.settings or _present()
    return lambda: _changed(_present(), noted, None)


def in_own_settings(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """`function` under `computing`, in the precision that its caller has chosen."""

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        with computing(is_x64()):
            return function(*args, **kwargs)

    return wrapper


def for_another_thread(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """`function` under the user's settings in this thread, as a `with` block of JAX's reaches no other."""
    restored = callers_settings()

    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        with restored():
            return function(*args, **kwargs)

    return wrapper


def callers_environment() -> dict[str, str]:
    """The user's settings, but for their devices, as the variables that give them to a new process."""
    settings = _callers.settings or _present()
    return {
        f"JAX_{name.upper()}": str(getattr(value, "value", value))
        for name, value in settings.items()
        if value is not None and name not in ("mesh", "default_device")
    }


def local_devices() -> tuple[Any, ...]:
    """The devices on which this process runs a call. Ask in the caller's thread.

    They are those of `jax.set_mesh`, or else the one of `jax.default_device`, or else all.
    """
    settings = _callers.settings or _present()
    if settings["mesh"] is not None:
        return tuple(settings["mesh"].local_devices)
    chosen = settings["default_device"]
    return tuple(jax.local_devices(backend=chosen)) if isinstance(chosen, str | None) else (chosen,)


def default_dtype(device: Any = None) -> str:
    """The precision of a call that names none. A TPU only emulates float64."""
    return "float32" if (device or local_devices()[0]).platform == "tpu" else "float64"


def on_device(device: Any) -> Any:
    """The sharding of an array on this device alone. A newer JAX has deprecated the class for a function."""
    make = getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding
    return make(device)


def is_x64() -> bool:
    """Whether JAX computes in float64 here."""
    return _value("enable_x64")


def callers_randomness() -> Settings:
    """The user's settings of `jax.random`, where they differ from the library's."""
    settings = _callers.settings or _present()
    return {name: settings[name] for name, own in _RANDOM.items() if settings[name] != own}


def is_older_threefry(equation: JaxprEqn) -> bool:
    """Whether an operation, just traced, draws the numbers of `jax_threefry_partitionable=False`."""
    if not (_value("threefry_partitionable") or hasattr(equation.ctx, "threefry_partitionable")):
        raise InputError(  # it would be compiled under the library's setting, and draw other numbers
            f"with JAX {jax.__version__}, a problem that uses jax.random needs "
            "jax_threefry_partitionable on, which is the default"
        )
    return not getattr(equation.ctx, "threefry_partitionable", True)


def with_settings(settings: Settings) -> AbstractContextManager[Any]:
    """A scope with these settings changed, and the others as they are."""
    return _changed(_present(), settings, _callers.settings)


def _value(name: str) -> Any:
    value = getattr(jax.config, f"jax_{name}")
    return value or "allow" if name.startswith("transfer_guard") else value


def _present() -> Settings:
    return {name: _value(name) for name in _NAMES} | {"mesh": current_mesh()}


@contextlib.contextmanager
def _changed(present: Settings, wanted: Settings, callers: Settings | None) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        stack.callback(setattr, _callers, "settings", _callers.settings)
        _callers.settings = callers
        for name, value in wanted.items():
            if value != present[name]:
                stack.enter_context(_scope(name, value))
        yield


def _scope(name: str, value: Any) -> AbstractContextManager[Any]:
    if name == "mesh":
        return jax.set_mesh(_NO_MESH if value is None else value)
    home = jax if hasattr(jax, name) else jax.experimental  # where JAX 0.7 has enable_x64
    return getattr(home, name)(value)


def keeps_precision(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Let a JAX function take NumPy arrays and lists at their full precision.

    With no JAX array among the arguments it works in float64 and returns NumPy arrays, as a JAX
    float64 array would be rounded by the caller's next operation. Under `jit`, `vmap` or `grad`,
    and with float32 JAX arrays, it follows JAX's own setting.
    """

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        with computing(is_x64()):
            args = tuple(map(_list_as_array, args))
            kwargs = {name: _list_as_array(value) for name, value in kwargs.items()}
            leaves = jax.tree.leaves((args, kwargs))
            if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
                return function(*args, **kwargs)
            if all(isinstance(leaf, jax.Array) and leaf.dtype != np.float64 for leaf in leaves):
                return function(*args, **kwargs)
        with computing(True):
            returned = function(*args, **kwargs)
            if all(isinstance(leaf, jax.Array) for leaf in leaves):
                return returned
            return jax.tree.map(_on_host, returned)

    return wrapper


def _list_as_array(value: Any) -> Any:
    if type(value) not in (list, tuple):
        return value
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jax.numpy.asarray(value)
    try:
        return np.asarray(value)
    except ValueError:
        raise InputError("expected an array of numbers, got rows of unequal length") from None


def _on_host(leaf: Any) -> Any:
    # Constant arguments inside somebody's `jit` still give a tracer.
    return leaf if isinstance(leaf, jax.core.Tracer) else np.asarray(leaf)[()]
