"""The folder that `mocboa run --out` writes."""

import csv
import json
import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from ..errors import InputError
from ..files import naming, remove_scratch, replacing, spreadsheet_text
from ..results import tables
from ..results.result import Result
from .picture import Painter

FORMAT, FORMAT_VERSION = "mocboa-jax run", 1
CHECKPOINT = "checkpoint"
_LOG = "evaluations.csv"
_FILES = ("result.npz", "fronts.csv", "runs.csv", "history.csv", _LOG, "fronts.png", "run.json")


def require_free(folder: Path, force: bool) -> None:
    """Refuse, before any work, a folder that cannot be written or that holds earlier results."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"--out {folder}: {nearest} is a file; expected a folder")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"--out {folder}: {nearest} is not writable")
    earlier = [name for name in _FILES if (folder / name).exists()]
    for name in earlier:
        if (folder / name).is_dir():
            raise InputError(f"--out {folder}: {name} is a folder, and a file of that name must be written")
    # run.json comes last: without it, files beside a checkpoint are those of a run cut off while writing.
    cut_off = (folder / CHECKPOINT / "settings.npz").exists() and "run.json" not in earlier
    if earlier and not force and not cut_off:
        raise InputError(
            f"{folder} holds earlier results ({earlier[-1]}); choose another --out, or add --force"
        )


def write_run(result: Result, folder: Path, painter: Painter) -> None:
    """Earlier files stay until all the new ones are whole."""
    for name in _FILES:
        remove_scratch(folder, name)
    with ExitStack() as stack:
        names = [name for name in reversed(_FILES) if name != _LOG or result.log]
        paths = {name: stack.enter_context(replacing(folder / name)) for name in names}
        stack.enter_context(painter.drawing(paths["fronts.png"], *result._plotted()))
        result.save(paths["result.npz"])
        # A benchmark's columns stay x1.. and f1.., as other tools expect them.
        _write_csv(
            paths["fronts.csv"], tables.points(result, named=not result.info["problem"]["is_benchmark"])
        )
        _write_csv(paths["runs.csv"], tables.runs(result))
        _write_csv(paths["history.csv"], tables.history(result))
        if result.log:
            _write_csv(paths[_LOG], tables.evaluations(result))
        frame = result.frame and vars(result.frame)
        described = {"format": FORMAT, "version": FORMAT_VERSION, **result.info, "frame": frame}
        described["frame_is_fixed"] = result.frame_is_fixed
        with naming(paths["run.json"]):
            paths["run.json"].write_text(json.dumps(described, indent=1) + "\n", encoding="utf-8")
        if not result.log:  # that of a replaced result would pass for this one's
            (folder / _LOG).unlink(missing_ok=True)


def _write_csv(path: Path, parts: Iterable[tables.Columns]) -> None:
    with naming(path), path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.writer(file, lineterminator="\n")
        for number, columns in enumerate(parts):
            if number == 0:
                writer.writerow(map(spreadsheet_text, columns))
            cells = [
                [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in column.tolist()]
                if column.dtype == object
                else column.tolist()
                for column in columns.values()
            ]
            writer.writerows(zip(*cells, strict=True))
