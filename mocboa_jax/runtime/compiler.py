"""Compiling the loop for a set of devices, once for each program and shape."""

import contextlib
import functools
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ..arrays.platforms import compiling_for
from ..arrays.private_jax import outside_jax_cache
from ..core.kernel import Inputs
from ..problem.tracing import shapes_of
from . import program_cache
from .loop import Batch, Loop, lane_axes

_PROGRAMS_KEPT = 32

_SKIPPED_PASSES = (
    # A chunk has one core and its operations take microseconds, so splitting them costs more than it saves.
    "cpu-parallel-task-assigner",
    "tree_reduction_rewriter",
    "cse_barrier_expander",  # it would drop the barriers of `fusion.once`
    "small-while-loop-hoisting",  # JAX 0.12 would make the whole run one kernel, which is slow to compile
)
_CPU_OPTIONS = {
    "xla_disable_hlo_passes": ",".join(_SKIPPED_PASSES),
    "xla_cpu_experimental_ynn_fusion_type": "",  # nor does it pay to hand so little to a library
    # These two halve the time to compile, and the loop runs no slower.
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_prefer_vector_width": 512,
}


@dataclass(frozen=True)
class Compiled:
    """`Loop.advance` for inputs of one shape."""

    executable: Any
    shardings: tuple[Any, Any]  # of a batch and of its inputs
    shapes: Batch
    memory: int  # bytes on each device, where the compiler tells
    calls_lapack: bool  # whether the problem or the algorithm uses `jnp.linalg` on a CPU

    def blank(self) -> Batch:
        """A batch that has not begun."""
        return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), self.shapes)

    def place(self, batch: Batch, inputs: Inputs) -> tuple[Batch, Inputs]:
        return jax.device_put((batch, inputs), self.shardings)

    def advance(self, batch: Batch, inputs: Inputs, iterations: int) -> Batch:
        return self.executable(batch, inputs, np.int32(iterations))


def compile_loop(loop: Loop, inputs: Inputs, devices: tuple[Any, ...]) -> Compiled:
    """Call this inside the run's `jax.enable_x64` scope."""
    leaves, structure = jax.tree.flatten(inputs)
    shapes = tuple((leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype)) for leaf in leaves)
    return _compile(loop, structure, shapes, devices)


@functools.lru_cache(maxsize=_PROGRAMS_KEPT)
def _compile(loop: Loop, structure: Any, leaves: tuple, devices: tuple[Any, ...]) -> Compiled:
    mesh = Mesh(np.array(devices), ("lanes",))
    by_lane = PartitionSpec("lanes")
    specs = (
        Batch(PartitionSpec(None, "lanes"), by_lane, by_lane),  # type: ignore[arg-type]
        Inputs._make(PartitionSpec() if axis is None else by_lane for axis in lane_axes(loop.data_per_lane)),
        PartitionSpec(),
    )
    shardings = jax.tree.map(lambda spec: NamedSharding(mesh, spec), specs)
    entry = program_cache.entry_for(loop, (structure, leaves), devices)
    if entry and (kept := program_cache.read(entry, devices)):
        return Compiled(kept[0], shardings[:2], *kept[1])
    # A function of its own, so that JAX's caches let go of the program when this one does.
    advance: Any = functools.partial(Loop.advance, loop)
    if len(devices) > 1:  # each device loops on its own; they never talk
        advance = jax.shard_map(advance, mesh=mesh, in_specs=specs, out_specs=specs[0], check_vma=False)
    if entry:  # XLA cannot store again what came from JAX's own cache, where this name never is
        advance.__name__ = "advance_kept"
    inputs = structure.unflatten(jax.ShapeDtypeStruct(*leaf) for leaf in leaves)
    with compiling_for(devices[0].platform):
        shapes = shapes_of(jax.eval_shape(loop.start, inputs))
        lowered = jax.jit(advance, in_shardings=shardings, out_shardings=shardings[0]).lower(
            shapes, inputs, np.int32(0)
        )
    with outside_jax_cache() if entry else contextlib.nullcontext():
        executable = compile_tuned(lowered, devices[0].platform)
    sizes = executable.memory_analysis()
    parts = ("argument", "output", "temp", "generated_code")
    memory = sum(getattr(sizes, f"{part}_size_in_bytes", 0) for part in parts)
    facts = shapes, memory, 'custom_call_target="lapack' in (executable.as_text() or "")
    if entry:
        program_cache.write(entry, executable, facts)
    return Compiled(executable, shardings[:2], *facts)


def compile_tuned(lowered: Any, platform: str) -> Any:
    """Compile with the options that suit this library's programs, less any that this XLA lacks."""
    options = dict(_CPU_OPTIONS) if platform == "cpu" else {}
    while options:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            cause = str(error).replace("opt-barrier", "xla_disable_hlo_passes")
            kept = {name: value for name, value in options.items() if name not in cause}
            options = kept if len(kept) < len(options) else {}
    return lowered.compile()
