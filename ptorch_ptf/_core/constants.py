"""Fixed tensors that follow their input's device and precision."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

import torch
from torch import Tensor
from torch._subclasses.fake_tensor import is_fake

from ptorch_ptf._core.modes import has_dispatch_mode, in_plain_thread, is_eager


@contextmanager
def building() -> Iterator[None]:
    """Make ordinary host tensors, whatever default device or inference mode is in force."""
    # The host is named only here: some accelerators have no float64 to derive tables in.
    with torch.inference_mode(False), torch.no_grad(), torch.device("cpu"):
        yield


def remembered(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """Cache a function whose first argument, a tensor, only gives a device and a dtype."""

    @lru_cache(maxsize=32)
    def cached(device: torch.device, dtype: torch.dtype, *arguments: object) -> Tensor:
        like = torch.empty(0, device=device, dtype=dtype)
        return in_plain_thread(partial(function, like, *arguments))

    def call(like: Tensor, *arguments: object) -> Tensor:
        if is_eager(like) and not has_dispatch_mode():
            return cached(like.device, like.dtype, *arguments)
        return function(like, *arguments)

    return call


class Constants:
    """Named float64 tensors, copied once to each device and dtype that asks for them.

    They are not module buffers on purpose. ``.half()`` on a parent would round a buffer, and
    DistributedDataParallel would broadcast it at every step.
    """

    def __init__(self, **values: Tensor) -> None:
        self._values = values
        self._copies: dict[tuple[torch.device, torch.dtype], dict[str, Tensor]] = {}

    def on(self, device: torch.device, dtype: torch.dtype) -> dict[str, Tensor]:
        """The tensors on a device. The floating-point ones also take the dtype."""
        if torch.compiler.is_compiling():
            return self._copy(device, dtype)
        if (device, dtype) not in self._copies:
            self._copies[device, dtype] = in_plain_thread(partial(self._copy, device, dtype))
        return self._copies[device, dtype]

    def like(self, other: Tensor) -> dict[str, Tensor]:
        """The tensors for ``other``'s device and dtype."""
        if torch.compiler.is_compiling() or not is_fake(other):
            return self.on(other.device, other.dtype)
        # A fake tensor neither mixes with real ones nor may stay in the cache.
        return {
            name: other.new_tensor(value.tolist(), dtype=_dtype(value, other.dtype))
            for name, value in self._values.items()
        }

    def _copy(self, device: torch.device, dtype: torch.dtype) -> dict[str, Tensor]:
        # The copy blocks. On MPS, one that does not may read a temporary after it is freed.
        return {
            name: value.to(_dtype(value, dtype)).to(device) for name, value in self._values.items()
        }

    def __getstate__(self) -> dict[str, Any]:
        return {"_values": self._values, "_copies": {}}


def _dtype(value: Tensor, dtype: torch.dtype) -> torch.dtype:
    return dtype if value.is_floating_point() else value.dtype
