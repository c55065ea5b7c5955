"""The `mocboa` command. This file imports almost nothing, so that Ctrl-C is caught from the start."""

import sys
from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit code is 0 if done, 2 for bad input, 143 after SIGTERM, and otherwise 1."""
    try:
        from .dispatch import run_command

        return run_command(argv)
    except BaseException as error:
        if not _is_from_ctrl_c(error):
            raise
        print("mocboa: interrupted; with --out, the same command goes on from here", file=sys.stderr)
        return 1


def _is_from_ctrl_c(error: BaseException | None) -> bool:
    """Whether Ctrl-C caused an error. Code that is being imported may turn it into another one."""
    while error is not None and not isinstance(error, KeyboardInterrupt | SystemExit):
        error = error.__context__ or error.__cause__
    return isinstance(error, KeyboardInterrupt)
