"""Communication between the processes that torchrun starts, or within a single process."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

from torch import distributed

T = TypeVar("T")


@dataclass(frozen=True)
class World:
    """This process's rank, and the number of processes. Rank 0 plans and writes the output."""

    rank: int = 0
    size: int = 1

    def broadcast(self, value: T) -> T:
        """Return rank 0's value on every rank."""
        box = [value]
        if self.size > 1:
            distributed.broadcast_object_list(box)
        return box[0]

    def gather(self, value: T) -> list[T]:
        """Return the values of all ranks on rank 0, and an empty list on the others."""
        if self.size == 1:
            return [value]
        values: list[Any] = [None] * self.size if self.rank == 0 else []
        distributed.gather_object(value, values or None)
        return values


@contextmanager
def join_world(backend: str = "gloo", patience: timedelta | None = None) -> Iterator[World]:
    """Join the process group if torchrun's environment variables describe one.

    Gloo serves machines with GPUs too, as long as only values on the host travel. ``patience``
    is how long a process waits for another, in place of torch's half an hour.
    """
    if int(os.environ.get("WORLD_SIZE", "1")) < 2 or "MASTER_ADDR" not in os.environ:
        yield World()
        return
    distributed.init_process_group(backend, timeout=patience)
    try:
        yield World(distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()


def default_workers() -> int:
    """As many as ``OMP_NUM_THREADS`` says, or this process's share of the cores, up to eight."""
    given = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if given.isdecimal() and int(given) > 0:
        return int(given)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(8, (cores or 1) // int(os.environ.get("LOCAL_WORLD_SIZE", "1"))))
