"""The processes of a job, which talk through the store of keys that `jax.distributed` keeps.

A collective operation would need as many devices on every host, and no signal can end a wait in one.
"""

import itertools
import time
from typing import Any

import jax

from ..arrays.private_jax import distributed_state
from ..errors import InputError, first_line
from .signals import Terminated

_BLOCK_BYTES = 16 * 2**20
_LONGEST_PAUSE = 0.1
_jobs = itertools.count()


class Hosts:
    """All processes make the same calls in the same order. An error that leaves one's `with` stops all."""

    def __init__(self, *, alone: bool = False) -> None:
        self._store: Any
        self.size, self.rank, self._store = (1, 0, None) if alone else distributed_state()
        self._prefix = f"mocboa/{next(_jobs)}" if self.size > 1 else ""
        self._rounds = 0

    def __enter__(self) -> "Hosts":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if error is None:
            self.wait()
        elif self.size > 1:
            cause = str(error) if isinstance(error, InputError) else first_line(error)
            is_ended = isinstance(error, Terminated | SystemExit)
            self._put("stopped", b"" if is_ended else f"process {self.rank} stopped: {cause}".encode())

    def gather(self, message: bytes) -> list[bytes]:
        """Every process's message, by rank."""
        if self.size == 1:
            return [message]
        lengths = [int(length) for length in self._exchange(b"%d" % len(message))]
        starts = range(0, max(lengths), _BLOCK_BYTES)
        blocks = [self._exchange(message[start : start + _BLOCK_BYTES]) for start in starts]
        return [b"".join(block[rank] for block in blocks) for rank in range(self.size)]

    def least(self, number: int) -> int:
        return min(map(int, self.gather(b"%d" % number)))

    def wait(self) -> None:
        """Return once every process has come this far."""
        self.gather(b"")

    def claim(self, name: str) -> bool:
        """True for the one process that asks first."""
        return self.size == 1 or self._put(f"claimed/{name}", b"%d" % self.rank)

    def check(self) -> None:
        """Raise if another process has stopped."""
        if self.size > 1 and (cause := self._get("stopped")) is not None:
            raise ConnectionAbortedError(cause.decode()) if cause else Terminated

    def _exchange(self, block: bytes) -> list[bytes]:
        self._rounds += 1
        self._put(f"{self._rounds}/{self.rank}", block)
        blocks = [self._await(f"{self._rounds}/{rank}") for rank in range(self.size)]
        # All have written this round, so all have read the last.
        self._store.key_value_delete(f"{self._prefix}/{self._rounds - 1}/{self.rank}")
        return blocks

    def _await(self, key: str) -> bytes:
        pause = 0.001
        while (value := self._get(key)) is None:
            self.check()
            time.sleep(pause)
            pause = min(1.5 * pause, _LONGEST_PAUSE)
        return value

    def _put(self, key: str, value: bytes) -> bool:
        """False if the key is taken."""
        try:
            self._store.key_value_set_bytes(f"{self._prefix}/{key}", value)
        except jax.errors.JaxRuntimeError as error:
            if "ALREADY_EXISTS" not in str(error):
                raise
            return False
        return True

    def _get(self, key: str) -> bytes | None:
        try:
            return self._store.key_value_try_get_bytes(f"{self._prefix}/{key}")
        except jax.errors.JaxRuntimeError as error:
            if "NOT_FOUND" not in str(error):
                raise
            return None


ALONE = Hosts(alone=True)
