"""The processes that torchrun starts, or this one alone."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from torch import distributed

T = TypeVar("T")


@dataclass(frozen=True)
class World:
    """This process's place among those that share the work. Rank 0 leads."""

    rank: int = 0
    size: int = 1

    def broadcast(self, value: T) -> T:
        """The leader's value, for everyone."""
        box = [value]
        if self.size > 1:
            distributed.broadcast_object_list(box)
        return box[0]

    def gather(self, value: T) -> list[T]:
        """Everyone's values for the leader, and none for the others."""
        if self.size == 1:
            return [value]
        values: list[Any] = [None] * self.size if self.rank == 0 else []
        distributed.gather_object(value, values or None)
        return values


@contextmanager
def join_world(backend: str = "gloo") -> Iterator[World]:
    """Join the other processes, if the environment names any.

    Gloo serves machines with GPUs too, as long as only values on the host travel.
    """
    if int(os.environ.get("WORLD_SIZE", "1")) < 2 or "MASTER_ADDR" not in os.environ:
        yield World()
        return
    distributed.init_process_group(backend)
    try:
        yield World(distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()


def default_workers() -> int:
    """This process's share of the machine's cores, up to eight."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(8, (cores or 1) // int(os.environ.get("LOCAL_WORLD_SIZE", "1"))))
