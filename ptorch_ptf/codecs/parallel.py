"""Sharing a codec's compiled loops among torch's threads."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import torch

from ptorch_ptf.kernels.cpu.threads import share

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_parallel(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The function of each item. The items are started in order, so put the longest first."""
    results: dict[int, Result] = {}

    def task(index: int, _: int) -> None:
        results[index] = function(items[index])

    share(task, len(items), torch.get_num_threads())
    return [results[index] for index in range(len(items))]
