"""Fixed tensors that follow their input's device and precision."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor


@contextmanager
def building() -> Iterator[None]:
    """Make ordinary host tensors, whatever default device or inference mode is in force."""
    # The host is named only here: some accelerators have no float64 to derive tables in.
    with torch.inference_mode(False), torch.no_grad(), torch.device("cpu"):
        yield


class Constants:
    """Named float64 tensors, copied once to each device and dtype that asks for them.

    They are not module buffers on purpose. ``.half()`` on a parent would round a buffer, and
    DistributedDataParallel would broadcast it at every step.
    """

    def __init__(self, **values: Tensor) -> None:
        self._values = values
        self._copies: dict[tuple[torch.device, torch.dtype], dict[str, Tensor]] = {}

    def like(self, other: Tensor) -> dict[str, Tensor]:
        """The tensors on ``other``'s device; the floating-point ones also take its dtype."""
        if torch.compiler.is_compiling():
            return self._copy(other)
        if type(other) is not Tensor:
            # A fake tensor neither mixes with real ones nor may stay in the cache.
            return {
                name: other.new_tensor(value.tolist(), dtype=_dtype(value, other))
                for name, value in self._values.items()
            }
        key = (other.device, other.dtype)
        if key not in self._copies:
            with torch.inference_mode(False):
                self._copies[key] = self._copy(other)
        return self._copies[key]

    def _copy(self, other: Tensor) -> dict[str, Tensor]:
        return {
            name: value.to(_dtype(value, other)).to(other.device, non_blocking=True)
            for name, value in self._values.items()
        }

    def __getstate__(self) -> dict[str, Any]:
        return {"_values": self._values, "_copies": {}}


def _dtype(value: Tensor, other: Tensor) -> torch.dtype:
    return other.dtype if value.is_floating_point() else value.dtype
