"""Reusing the large workspaces of clips, because fresh memory costs a page fault for each page."""

import weakref
from collections import deque
from contextlib import suppress

import torch
from torch import Tensor

from ptorch_ptf.kernels.cpu.layout import Floats

_SMALLEST, _LARGEST = 2**20, 2**28  # Only a workspace of about so many bytes is kept.
_spare: deque[Floats] = deque(maxlen=3)


def _taken(length: int) -> Floats:
    with suppress(IndexError):  # Another thread may take the last one.
        for _ in range(len(_spare)):
            if len(floats := _spare.popleft()) == length:
                return floats
            _spare.append(floats)
    return torch.empty(length, dtype=torch.float32, device="cpu").numpy()


def workspaces(count: int, size: int) -> Tensor:
    """So many rows of arbitrary values. Their memory is kept once the last view of them is gone."""
    floats = _taken(count * size)
    rows = floats.reshape(count, size)
    if _SMALLEST <= floats.nbytes <= _LARGEST:
        weakref.finalize(rows, _spare.append, floats)
    return torch.from_numpy(rows)
