"""Costs of a loss that can be counted rather than timed."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.multiprocessing.reductions import StorageWeakRef
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

Loss = Callable[[Tensor, Tensor], Tensor]


class OperatorCounter(TorchDispatchMode):
    """Counts the operators other than views, and the bytes that they touch."""

    count = traffic = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        results = func(*args, **(kwargs or {}))
        if not (func.is_view or "_unsafe_view" in func.__name__):
            tensors = (x for x in tree_leaves((args, results)) if isinstance(x, Tensor))
            self.traffic += sum(min(x.nbytes, x.untyped_storage().nbytes()) for x in tensors)
            self.count += 1
        return results


def _step(loss: Loss, test: Tensor, reference: Tensor) -> OperatorCounter:
    test = test.detach().requires_grad_()
    loss(test, reference)
    with OperatorCounter() as counter:
        loss(test, reference).backward()
    return counter


def launches(loss: Loss, test: Tensor, reference: Tensor) -> int:
    """The operators other than views in one forward and backward pass, after the first."""
    return _step(loss, test, reference).count


def traffic(loss: Loss, test: Tensor, reference: Tensor) -> int:
    """The bytes that those operators read and write, if each touches each of its values once."""
    return _step(loss, test, reference).traffic


def kept_for_backward(loss: Loss, test: Tensor, reference: Tensor) -> float:
    """The memory behind every tensor that autograd saves, over the size of ``test``."""
    storages = {}

    def note(tensor: Tensor) -> Tensor:
        storages[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage()
        return tensor.detach()

    with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
        loss(test.detach().requires_grad_(), reference)
    return sum(storage.nbytes() for storage in storages.values()) / test.nbytes


class _Tracker(TorchDispatchMode):
    """Follows the bytes in live tensors, by looking at every operator's results."""

    def __init__(self) -> None:
        super().__init__()
        self.live: dict[StorageWeakRef, int] = {}
        self.peak = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        results = func(*args, **(kwargs or {}))
        inputs, outputs = (
            {
                StorageWeakRef(x.untyped_storage()): x.untyped_storage().nbytes()
                for x in tree_leaves(tree)
                if isinstance(x, Tensor)
            }
            for tree in ((args, kwargs), results)
        )
        self.live = {storage: size for storage, size in self.live.items() if not storage.expired()}
        self.live.update(
            {storage: size for storage, size in outputs.items() if storage not in inputs}
        )
        self.peak = max(self.peak, sum(self.live.values()))
        return results


def peak_memory(job: Callable[[], object]) -> int:
    """The most bytes that the job's own tensors hold at once, on any device.

    Scratch space inside an operator is not seen.
    """
    with _Tracker() as tracker:
        job()
    return tracker.peak
