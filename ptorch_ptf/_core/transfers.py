"""Copies between the host and a GPU that overlap the GPU's work."""

from functools import cache

import torch
from torch import Tensor


@cache
def _copying_stream(device: torch.device) -> torch.cuda.Stream:
    return torch.cuda.Stream(device)


def upload(values: Tensor, device: torch.device) -> Tensor:
    """A host tensor on a device. The current stream waits for the copy, and the host does not."""
    if device.type != "cuda":
        return values.to(device)
    copying, working = _copying_stream(device), torch.cuda.current_stream(device)
    with torch.cuda.stream(copying):
        copy = values.pin_memory().to(device, non_blocking=True)
    working.wait_stream(copying)
    copy.record_stream(working)  # Its memory must not be reused until that work is done.
    return copy


class Download:
    """A copy to the host, which is waited for only when its result is asked for."""

    def __init__(self, values: Tensor) -> None:
        self._copy = values.to("cpu", non_blocking=values.is_cuda)
        stream = torch.cuda.current_stream(values.device) if values.is_cuda else None
        self._done = stream and stream.record_event()

    def result(self) -> Tensor:
        """The values on the host."""
        if self._done is not None:
            self._done.synchronize()
        return self._copy
