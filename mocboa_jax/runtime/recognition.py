"""Whether a checkpoint is of this very call: the same problem, settings, function and user's code."""

import platform
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from ..arrays.jax_settings import computing
from ..core.own_code import own_parts
from ..core.plan import LIMITS, Plan
from ..errors import InputError
from ..problem.black_box.problem import BlackBoxProblem
from ..problem.fingerprint import Fingerprint
from ..problem.kinds import as_stated
from ..problem.population import total_violation
from ..problem.problem import Problem
from .first_format import first_fingerprint

_ADVICE = "give the same to go on, or choose another folder, or delete it"
_AGREEMENT = {"float64": 1e-7, "float32": 1e-2}


class Identity:
    """Of a call, with a value of the problem's data for each of its `instances`."""

    def __init__(self, plan: Plan, instances: Sequence[Any] | None = None) -> None:
        self._plan, problem = plan, plan.problem
        self._data = instances or [getattr(problem, "data", None)]
        self._reach = Fingerprint("", {}, True)
        self.lanes = len(self._data) * len(plan.grid_points) * len(plan.seeds)
        if plan.function and isinstance(problem, Problem):
            self.fingerprints = [problem.fingerprint_with(plan.function, data) for data in self._data]
        else:
            self.fingerprints = [problem.fingerprint()]
        if isinstance(problem, BlackBoxProblem):
            self._reach = problem.function_fingerprint()

    def header(self) -> dict[str, Any]:
        """What a checkpoint stores, as JSON values."""
        plan = self._plan
        return {
            "problem": plan.problem.describe(),
            "settings": plan.describe(),
            # The compiled loop and the host's store other arrays, so neither may take the other's folder.
            "fingerprint": self.fingerprints if plan.function else {"stepwise": self.fingerprints[0]},
            "parts": self._reach.parts,
            "own_code": plan.own_code_digest(),
            "jax": jax.__version__,
            "python": ".".join(platform.python_version_tuple()[:2]),
        }

    def require_same(self, stored: Mapping[str, Any], name: str) -> bool:
        """Refuse another call's header. Returns whether the stored points must still be tried."""
        plan, given = self._plan, self.header()
        stored = {**stored, "settings": dict.fromkeys(LIMITS) | stored["settings"]}
        for part in ("problem", "settings"):
            for key, was, now in _differences(stored[part], given[part]):
                raise InputError(f"{name} was made with {key} {was!r:.60}, not {now!r:.60}; {_ADVICE}")
        is_first = stored["version"] == 1
        if is_first:
            # That format knew a function by its lowering, which for `jnp.linalg` depends on the device.
            for made_on in ("cpu", "cuda", "tpu"):
                prints = [first_fingerprint(plan.problem, data, made_on) for data in self._data]
                given["fingerprint"] = prints if plan.function else {"stepwise": prints[0]}
                if given["fingerprint"] == stored["fingerprint"]:
                    break
        # A trace changes with the version of JAX, and compiled Python with that of Python.
        is_comparable = all(stored.get(tool, given[tool]) == given[tool] for tool in ("jax", "python"))
        is_traced = isinstance(plan.problem, Problem) and type(stored["fingerprint"]) is type(
            given["fingerprint"]
        )
        if stored["fingerprint"] != given["fingerprint"] and (is_comparable or not is_traced):
            changed = [key for key, _, _ in _differences(stored.get("parts", {}), self._reach.parts)]
            if stored.get("python", given["python"]) != given["python"]:
                changed = ["the version of Python"]
            cause = f" ({changed[0]} has changed)" if changed else ""
            raise InputError(f"{name} was made with another function or other data{cause}; {_ADVICE}")
        if stored.get("own_code") != given["own_code"] and own_parts(plan.algorithm, plan.relations):
            if is_comparable and not is_first:
                raise InputError(f"{name} was made with other code in your algorithm or relation; {_ADVICE}")
            warnings.warn(
                f"{name} was made under other versions, which hides whether your algorithm or relation is "
                "still the same; going on as if it is",
                stacklevel=2,
            )
        self._reach.warn_of_outside(name, plan.problem.name)
        return bool(plan.function and (is_first or not is_comparable or plan.function.has_callbacks))

    def require_own_points(self, arrays: Mapping[str, np.ndarray], first_lane: int, name: str) -> None:
        """Evaluate a front of each instance in a stored chunk again, and refuse other values."""
        plan, is_finished = self._plan, "x" in arrays
        assert plan.function is not None
        prefix, signs = (
            "" if is_finished else "runs.record.front.",
            plan.problem.signs(plan.function.sizes[0]),
        )
        x, f, violation = (arrays[prefix + field] for field in ("x", "f", "violation"))
        truth = arrays.get(prefix + "ignored_violation", violation)
        instances = (first_lane + np.arange(x.shape[1])) // (len(plan.grid_points) * len(plan.seeds))
        for instance, lane in zip(*np.unique(instances, return_index=True), strict=True):
            rows = np.isfinite(violation[0, lane])
            if instance >= len(self._data) or not rows.any():
                continue
            points = as_stated(x[0, lane][rows], plan.problem).astype(plan.dtype)
            with computing(plan.dtype == "float64"):
                values = plan.function.call_rows(points, self._data[instance])
                now = np.column_stack([values.f, total_violation(values.g, values.h, plan.problem.tolerance)])
            was = np.column_stack([f[0, lane] * (1 if is_finished else signs), truth[0, lane]])[rows]
            scale = np.abs(was).max(0) + np.eye(was.shape[1])[-1]
            if not np.isclose(now, was, rtol=0, atol=_AGREEMENT[plan.dtype] * scale).all():
                raise InputError(f"{name} was made with another function or other data; {_ADVICE}")


def _differences(stored: Mapping[str, Any], given: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    # Only stored names are compared: a later release may add a setting, and must still resume.
    for name, was in stored.items():
        if was != given.get(name):
            yield name, was, given.get(name)
