"""A folder in which a call saves as it goes, and the test of whether a folder is that very call's.

It holds `settings.npz`, which describes the call, a `chunk-` file with the state of each chunk of lanes,
the `calls-` files of a black box's log, and `lock`.
"""

import contextlib
import functools
import itertools
import os
import platform
import re
import tempfile
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

import jax
import numpy as np

from ..arrays.jax_settings import computing
from ..core.own_code import own_parts
from ..core.plan import Plan
from ..core.stopping import LIMITS
from ..errors import InputError
from ..files import locked, remove_scratch
from ..problem.black_box.problem import BlackBoxProblem
from ..problem.kinds import as_stated
from ..problem.population import total_violation
from ..problem.problem import Problem
from ..results.storage import read_arrays, write_arrays
from .constraint_values import mean_of_samples
from .old_formats import CHANGED_ALGORITHMS, first_fingerprint, present_name

FORMAT, FORMAT_VERSION = "mocboa-jax checkpoint", 3
SETTINGS, _LOCK = "settings.npz", "lock"
_CHUNK = re.compile(r"chunk-\d+(-\d+)?\.npz")
_WAIT_SECONDS = 2.0  # for a writer that holds the folder only for one save
_ADVICE = "give the same to go on, or choose another folder, or delete it"
_AGREEMENT = {"float64": 1e-7, "float32": 1e-2}

Tree = TypeVar("Tree")
Arrays = dict[str, np.ndarray]


class Saved(NamedTuple):
    """What a checkpoint holds of some lanes that were saved together."""

    lanes: range
    arrays: Arrays  # none for lanes that have not begun
    is_finished: bool = False
    smaller_budget: int | None = None  # the one that they were saved under, if this call has raised it


class _File(NamedTuple):
    """Another device cuts other chunks, so files may overlap; for each lane the latest counts."""

    serial: int
    lanes: range
    path: Path
    budget: int


@contextlib.contextmanager
def holding(folder: Path) -> Iterator[IO[bytes] | None]:
    """Be the only writer of this folder during the block, which gets the lock's file if it could be made.

    A folder in which nothing was saved is removed again.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"checkpoint {folder} is a file; expected a folder")
    made = list(itertools.takewhile(lambda path: not path.exists(), (folder, *folder.absolute().parents)))
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(locked(folder / _LOCK, _WAIT_SECONDS))
        except BlockingIOError:
            raise InputError(
                f"checkpoint {folder} is in use by another call; wait, or choose another"
            ) from None
        except OSError:  # `require_writable` reports it, unless there is nothing left to write
            file = None
        try:
            yield file
        finally:
            with contextlib.suppress(OSError):
                if made and file and not (folder / SETTINGS).exists():
                    (folder / _LOCK).unlink(missing_ok=True)
                    for path in made:
                        path.rmdir()


class Checkpoint:
    """Opening it reads and verifies all that is there. Create and use it while `holding` its folder.

    Threads may share it.
    """

    def __init__(self, folder: str | os.PathLike, plan: Plan) -> None:
        self.folder, self._plan, self._name = Path(folder), plan, f"checkpoint {folder}"
        self._header = _header_of(plan)  # now, before the function has changed any state of its own
        self._budget = plan.evaluations or plan.iterations or 0
        self._opened, self.seconds_before = time.monotonic(), 0.0  # spent by earlier calls
        self.stored: dict[str, Any] = {}  # the header of the call that began it
        self.unrecorded: list[str] = []  # values that a black box reads, and that format 2 did not record
        self._latest = np.full(plan.lanes, None)
        self._serials = itertools.count(1)
        # A wide file is read once for all the narrow chunks that are cut from it.
        self._contents = functools.lru_cache(2)(_read_chunk)
        chunks = [path for path in sorted(self.folder.glob("chunk-*.npz")) if _CHUNK.fullmatch(path.name)]
        if (self.folder / SETTINGS).exists():
            self.stored, _ = read_arrays(self.folder / SETTINGS, FORMAT, FORMAT_VERSION)
            self._open(chunks)
        elif chunks or any(self.folder.glob("calls-*.npz")):
            raise InputError(f"{self._name} is damaged: it lacks {SETTINGS}")

    def require_writable(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=self.folder):
                pass
        except OSError as error:
            raise InputError(f"{self._name} cannot be written: {error.strerror}") from None

    def begin(self) -> None:
        """Write the settings, unless they are there."""
        if not self.stored:
            self.require_writable()
            write_arrays(self.folder / SETTINGS, FORMAT, FORMAT_VERSION, self._header, {})
            self.stored = self._header | {"version": FORMAT_VERSION}

    def adopt_function(self) -> None:
        """Record the function as this format knows it, once the `unrecorded` values have proved harmless."""
        known = {name: self._header[name] for name in ("fingerprint", "parts", "function")}
        header = {name: value for name, value in self.stored.items() if name not in ("format", "version")}
        write_arrays(self.folder / SETTINGS, FORMAT, FORMAT_VERSION, header | known, {})

    def save(self, lanes: range, tree: Any, *, finished: bool) -> None:
        """Store the state of these lanes, a pytree of arrays."""
        arrays = {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(tree)}
        path = self.folder / f"chunk-{lanes.start:06}-{lanes[-1]:06}.npz"
        file = _File(next(self._serials), lanes, path, self._budget)
        header = {
            "finished": finished,
            "serial": file.serial,
            "lanes": (lanes.start, lanes.stop),
            "budget": self._budget,
            "seconds": self.seconds_before + time.monotonic() - self._opened,
        }
        write_arrays(path, FORMAT, FORMAT_VERSION, header, arrays)
        self._note(file)

    def save_calls(self, block: int, arrays: Mapping[str, np.ndarray]) -> None:
        """Store a block of a black box's log. Only the last is ever written again."""
        write_arrays(self.folder / f"calls-{block:06}.npz", FORMAT, FORMAT_VERSION, {}, arrays)

    def read(self, lanes: range) -> Saved:
        """The first of these lanes that were saved together."""
        files = self._latest[lanes.start : lanes.stop]
        file = files[0]
        lanes = lanes[: sum(1 for _ in itertools.takewhile(lambda other: other is file, files))]
        if file is None:
            return Saved(lanes, {})
        header, arrays = self._contents(file)
        if lanes != file.lanes:
            arrays = lanes_of(arrays, slice(lanes.start - file.lanes.start, lanes.stop - file.lanes.start))
        if file.budget < self._budget:
            return Saved(lanes, arrays, False, file.budget)
        return Saved(lanes, arrays, header["finished"])

    def restore(self, arrays: Arrays, like: Tree, fresh: Callable[[], Tree] | None = None) -> Tree:
        """The arrays that `read` gave, as a pytree with the structure and shapes of `like`.

        What a later release has added to an algorithm's state or a `Monitor` starts as in `fresh()`.
        """
        names = [_name(path) for path, _ in jax.tree.leaves_with_path(like)]
        if added := [
            name for name in names if name not in arrays and re.search(r"\.(algorithm|monitor)\.", name)
        ]:
            start = dict(zip(names, jax.tree.leaves(fresh() if fresh else like), strict=True))
            arrays = {**arrays, **{name: np.asarray(start[name]) for name in added}}

        def stored(path: Any, leaf: Any) -> np.ndarray:
            array = arrays.get(_name(path))
            if array is None or (array.shape, array.dtype) != (leaf.shape, leaf.dtype):
                raise InputError(f"{self._name} holds another algorithm's state: see {_name(path)}")
            return array

        return jax.tree.map_with_path(stored, like)

    def _open(self, chunks: list[Path]) -> None:
        is_in_doubt, settings, files = self._require_same_call(), self.stored["settings"], []
        unit = "iterations" if settings["evaluations"] is None else "evaluations"
        finished = set()
        for path in chunks:
            header, arrays = _read_chunk(_File(0, range(0), path, 0))
            if header["version"] == 1:  # its chunks are numbered, and all of one width
                first = int(path.stem.partition("-")[2]) * self.stored["width"]
                header |= {"serial": 0, "lanes": (first, first + self.stored["width"])}
            files.append(
                _File(header["serial"], range(*header["lanes"]), path, header.get("budget", settings[unit]))
            )
            if files[-1].budget > self._budget:
                raise self._refusal(f"{unit} {files[-1].budget}, not {self._budget}")
            if header["finished"] and files[-1].budget == self._budget:
                finished.add(files[-1])
            self.seconds_before = max(self.seconds_before, header.get("seconds", 0))
            if is_in_doubt:
                self._require_own_points(arrays, files[-1].lanes.start)
        for file in sorted(files, key=lambda file: file.serial):
            self._note(file)
        self._serials = itertools.count(1 + max((file.serial for file in files), default=0))
        has_changed = self.stored["version"] < 3 and settings["algorithm"] in CHANGED_ALGORITHMS
        if has_changed and files and not finished.issuperset(self._latest):
            warnings.warn(
                f"{self._name} was begun by version 0.1.0, whose {settings['algorithm']} searched "
                "differently; it goes on by the present method, so start anew if you compare its runs",
                stacklevel=2,
            )

    def _note(self, file: _File) -> None:
        self._latest[file.lanes.start : file.lanes.stop].fill(file)

    def _refusal(self, difference: str, advice: str = _ADVICE) -> InputError:
        return InputError(f"{self._name} was made with {difference}; {advice}")

    def _require_same_call(self) -> bool:
        """Refuse another call's folder. Returns whether the stored points must still be tried."""
        plan, stored, given, version = self._plan, self.stored, self._header, self.stored["version"]
        reuse = (
            _ADVICE
            if plan.function or plan.problem.noisy
            else "give the same to go on, or start anew with it as earlier="
        )
        settings = dict.fromkeys(LIMITS) | stored["settings"]
        for unit in ("evaluations", "iterations"):  # a budget may be raised
            if None not in (settings[unit], given["settings"][unit]):
                settings[unit] = max(settings[unit], given["settings"][unit])
        if "function" not in stored and not plan.function:
            del settings["initial"]  # it held the best earlier points too, which the log vouches for
        for was, now in (
            ({"limits": None, "noisy": None} | stored["problem"], given["problem"]),
            (settings, given["settings"]),
        ):
            for key in _differences(was, now):
                if key == "variables":  # their names agree, and the start of a long description says little
                    for one, other in zip(was[key], now.get(key, ()), strict=False):
                        if one != other:
                            raise self._refusal(f"another declaration of the variable {one['name']!r}", reuse)
                raise self._refusal(f"{key} {was[key]!r:.60}, not {now.get(key)!r:.60}", reuse)
        # A trace changes with the version of JAX, and compiled Python with that of Python.
        is_comparable = all(stored.get(tool, given[tool]) == given[tool] for tool in ("jax", "python"))
        is_same = self._require_same_function(is_comparable)
        if stored.get("own_code") != given["own_code"] and own_parts(plan.algorithm, plan.relations):
            if is_comparable and version == FORMAT_VERSION:
                raise self._refusal("other code in your algorithm or relation")
            warnings.warn(
                f"{self._name} was made under other versions, which hides whether your algorithm or relation "
                "is still the same; going on as if it is",
                stacklevel=2,
            )
        if isinstance(plan.problem, BlackBoxProblem):
            plan.problem.function_fingerprint().warn_of_outside(self._name, plan.problem.name)
        return bool(plan.function and (version == 1 or not is_same or plan.function.has_callbacks))

    def _require_same_function(self, is_comparable: bool) -> bool:
        """Refuse a function that is surely another. Returns whether it is surely the same."""
        plan, stored, given = self._plan, self.stored, self._header
        prints: Any = [given["fingerprint"]]
        if stored["version"] == 1:  # it knew a function by its lowering, which may depend on the device
            each = plan.instances or [getattr(plan.problem, "data", None)]
            prints = ([first_fingerprint(plan.problem, d, on) for d in each] for on in ("cpu", "cuda", "tpu"))
            prints = (one if plan.function else {"stepwise": one[0]} for one in prints)
        if stored["fingerprint"] in prints and stored.get("function", given["function"]) == given["function"]:
            return is_comparable
        # Format 2 left out of a fingerprint whatever the function wrote to.
        is_second = stored["version"] == 2
        is_traced = isinstance(plan.problem, Problem) and type(stored["fingerprint"]) is type(
            given["fingerprint"]
        )
        if is_traced and (not is_comparable or (is_second and plan.function and plan.function.hides_code)):
            return False
        was, now = stored.get("parts", {}), given["parts"]
        changed = [*_differences(was, now), *sorted(now.keys() - was.keys())]
        if stored.get("python", given["python"]) != given["python"]:
            changed = ["the version of Python"]
        elif (
            is_second
            and changed
            and not any(re.match("the (code of|file) |version$", one) for one in changed)
        ):
            self.unrecorded = changed
            return False
        cause = f" ({changed[0]} has changed)" if changed and was else ""
        raise self._refusal(f"another function or other data{cause}")

    def _require_own_points(self, arrays: Arrays, first_lane: int) -> None:
        """Evaluate a front of each instance in a stored chunk again, and refuse other values."""
        plan, has_results = self._plan, "x" in arrays
        assert plan.function is not None and isinstance(plan.problem, Problem)
        prefix = "" if has_results else "runs.record.front."
        signs, each = plan.problem.signs(plan.function.sizes[0]), plan.instances or [plan.problem.data]
        x, f, violation = (arrays[prefix + field] for field in ("x", "f", "violation"))
        truth = arrays.get(prefix + "ignored_violation", violation)
        instances = (first_lane + np.arange(x.shape[1])) // (len(plan.grid_points) * len(plan.seeds))
        for instance, lane in zip(*np.unique(instances, return_index=True), strict=True):
            rows = np.isfinite(violation[0, lane])
            if instance >= len(each) or not rows.any():
                continue
            points = x[0, lane][rows] if has_results else as_stated(x[0, lane][rows], plan.problem)
            was = np.column_stack([f[0, lane] * (1 if has_results else signs), truth[0, lane]])[rows]
            scale = np.abs(was).max(0) + np.eye(was.shape[1])[-1]
            if plan.problem.noisy:  # the means of its first point, on the keys that measured it
                stream, samples, constraints = (
                    arrays[f"runs.record.measurement.{name}"][0, lane]
                    for name in ("stream", "samples", "constraints")
                )
                keys = plan.seeds[(first_lane + lane) % len(plan.seeds)], stream, samples[rows][0]
                now = mean_of_samples(plan.function, points[0], each[instance], *keys)
                was = np.concatenate([was[0, :-1], constraints[rows][0]])
                scale = 1 + np.abs(was)
            else:
                with computing(plan.dtype == "float64"):
                    values = plan.function.call_rows(points.astype(plan.dtype), each[instance])
                    excess = total_violation(values.g, values.h, plan.problem.tolerance)
                    now = np.column_stack([values.f, excess])
            if not np.isclose(now, was, rtol=0, atol=_AGREEMENT[plan.dtype] * scale).all():
                raise self._refusal("another function or other data")


def _header_of(plan: Plan) -> dict[str, Any]:
    """What identifies a call, as JSON values."""
    problem, prints = plan.problem, plan.fingerprints()
    return {
        "problem": problem.describe(),
        "settings": plan.describe(),
        # The two drivers store other arrays, so neither may take the other's folder.
        "fingerprint": prints if plan.function else {"stepwise": prints[0]},
        "parts": problem.function_fingerprint().parts if isinstance(problem, BlackBoxProblem) else {},
        "function": plan.function_digest(),
        "own_code": plan.own_code_digest(),
        "jax": jax.__version__,
        "python": ".".join(platform.python_version_tuple()[:2]),
    }


def _differences(stored: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    # Only stored names are compared: a later release may add a setting, and must still resume.
    return [name for name, was in stored.items() if was != given.get(name)]


def _read_chunk(file: _File) -> tuple[dict[str, Any], Arrays]:
    header, arrays = read_arrays(file.path, FORMAT, FORMAT_VERSION)
    return header, {present_name(name): array for name, array in arrays.items()}


def read_calls(folder: Path) -> Iterator[Arrays]:
    """The blocks of a black box's log, in order."""
    paths = sorted(
        path for path in folder.glob("calls-*.npz") if re.fullmatch(r"calls-\d{6}\.npz", path.name)
    )
    for number, path in enumerate(paths):
        if path.name != (expected := f"calls-{number:06}.npz"):
            raise InputError(f"checkpoint {folder} is damaged: it lacks {expected}")
        yield read_arrays(path, FORMAT, FORMAT_VERSION)[1]


def last_write(lock: IO[bytes] | None) -> bytes:
    """The mark in the lock's file, by which a caller that let go of the folder sees another's write."""
    if lock is None:
        return b""
    lock.seek(0)
    return lock.read()


def mark_write(lock: IO[bytes] | None) -> None:
    if lock is not None:
        lock.seek(0)
        lock.write(uuid.uuid4().hex.encode())


def lanes_of(arrays: Mapping[str, np.ndarray], lanes: slice) -> Arrays:
    """These lanes of a batch's arrays by name. Each starts with (relations, lanes), or is (lanes,)."""
    return {name: array[lanes] if array.ndim == 1 else array[:, lanes] for name, array in arrays.items()}


def remove_checkpoint(folder: Path) -> None:
    """Delete a checkpoint's own files, and the folder if that empties it."""
    remove_scratch(folder, "*.npz")
    for pattern in ("chunk-*.npz", "calls-*.npz", SETTINGS):
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        (folder / _LOCK).unlink(missing_ok=True)
        folder.rmdir()


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")
