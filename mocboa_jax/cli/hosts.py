"""Joining the other processes of a job, and sharing a host's cards among those that run on it."""

import argparse
import json
import math
import os
import platform
from typing import Any

from ..errors import InputError
from . import nvidia


def add_arguments(parser: argparse.ArgumentParser) -> None:
    hosts = parser.add_argument_group("several hosts (found automatically under Slurm's srun)")
    hosts.add_argument("--coordinator", metavar="HOST:PORT", help="the address of process 0")
    hosts.add_argument("--processes", type=int, metavar="N", help="how many processes there are")
    hosts.add_argument("--process-id", type=int, metavar="I", help="this one's number, from 0")


def join(arguments: argparse.Namespace) -> int:
    """Join the other processes, if any, and return this one's number. Call it before JAX first computes."""
    if not (job := _job(arguments)):
        return 0
    import jax

    from ..runtime.hosts import Hosts

    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    jax.config.update("jax_cpu_collectives_implementation", None)  # the devices never talk
    jax.distributed.initialize(**job)
    with Hosts() as hosts:
        own = json.dumps([platform.node(), cards := nvidia.visible_cards()]).encode()
        sharing = [rank for rank, seen in enumerate(hosts.gather(own)) if seen == own]
    if "JAX_LOCAL_DEVICE_IDS" not in os.environ:
        _take_cards(len(cards), sharing.index(hosts.rank), len(sharing))
    return hosts.rank


def _job(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `jax.distributed.initialize`; none for a process on its own."""
    address, processes, number = given = arguments.coordinator, arguments.processes, arguments.process_id
    if given == (None, None, None):
        # JAX reads the tasks of the job, and a step may have fewer.
        tasks = int(os.environ.get("SLURM_STEP_NUM_TASKS", "1"))
        return {"num_processes": tasks, "cluster_detection_method": "slurm"} if tasks > 1 else {}
    if None in given:
        raise InputError("--coordinator, --processes and --process-id go together")
    host, _, port = address.rpartition(":")
    if not host or not port.isdigit():
        raise InputError(f"--coordinator must be HOST:PORT, got {address!r}")
    if not 0 <= number < processes:
        raise InputError(f"--process-id must be from 0 to {processes - 1}, got {number}")
    return {
        "coordinator_address": address,
        "num_processes": processes,
        "process_id": number,
        "coordinator_bind_address": address if host == "127.0.0.1" else None,
    }


def _take_cards(cards: int, place: int, processes: int) -> None:
    """Take the share of the one at `place`, of the `processes` that all see the same `cards`.

    Under Slurm, JAX itself gives a host's n-th process the n-th card and no other. That leaves cards
    idle where a process has several, and names a card that is not there where each sees only its own.
    """
    import jax

    from ..runtime.memory import SHARE_OF_A_CARD

    if not cards:  # they may be of another make, and then JAX's choice stands
        return
    own = range(place % cards, cards, processes)
    jax.config.update("jax_cuda_visible_devices", ",".join(map(str, own)))
    if processes > cards and not {"XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION"} & {
        *os.environ
    }:
        os.environ["XLA_CLIENT_MEM_FRACTION"] = f"{SHARE_OF_A_CARD / math.ceil(processes / cards):.3f}"
