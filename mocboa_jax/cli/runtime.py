"""What the commands that compute share: the compilation cache."""

import argparse
import os
import re
from pathlib import Path

_ANY_ENTRY = re.compile(r"loop-[0-9a-f]{32}|.+-[0-9a-f]{64}-cache")  # ours and JAX's


def cache_folder() -> Path | str | None:
    """Where compiled programs are kept: a folder, a URL such as gs://bucket, or None if set and empty."""
    chosen = os.environ.get("MOCBOA_CACHE", os.environ.get("JAX_COMPILATION_CACHE_DIR"))
    if chosen is not None:
        return chosen if "://" in chosen else Path(chosen) if chosen else None
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "mocboa-jax"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-cache", action="store_true", help="neither read nor write compiled programs")


def start(arguments: argparse.Namespace) -> None:
    """Set JAX up for this process. The library itself never changes a global setting."""
    import jax

    from ..runtime import program_cache

    # Source lines in the compiled program serve only a debugger, and slow its lowering.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    program_cache.folder = None
    folder = None if arguments.no_cache else cache_folder()
    if folder is None or (isinstance(folder, Path) and not _is_writable(folder)):
        jax.config.update("jax_enable_compilation_cache", False)
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    if isinstance(folder, Path):  # a URL is for JAX alone
        program_cache.folder = folder
        # A folder that was given to JAX also holds other programs, and JAX has a limit of its own for them.
        is_of_jax = "JAX_COMPILATION_CACHE_DIR" in os.environ and "MOCBOA_CACHE" not in os.environ
        program_cache.trim(folder, program_cache.OWN_ENTRY if is_of_jax else _ANY_ENTRY)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)
