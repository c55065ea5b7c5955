"""A progress bar on stderr, with the time left."""

import sys
from typing import Any

from tqdm import tqdm

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"


def progress_bar(label: str, shown: bool | None) -> Any:
    """A bar over the shares 0 to 1. With `shown` None, it appears for a long call that a person watches."""
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return tqdm(
        total=1.0,
        desc=label,
        bar_format=_FORMAT,
        disable=not (watched if shown is None else shown),
        delay=2 if shown is None else 0,
        mininterval=0.2 if watched else 10,  # a log file gets few lines
        miniters=0,
        smoothing=0,
        leave=None,  # a bar below a study's goes when it is done
    )


def show_share(bar: Any, share: float) -> None:
    bar.update(min(share, 1.0) - bar.n)
