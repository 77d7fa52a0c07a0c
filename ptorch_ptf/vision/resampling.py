"""Resizing planes, and sampling them along a flow, in plain torch operators.

A flow is ``(N, 2, h, w)``, on a grid of any size that spans the frame. It points from a place in a
frame to where that place was in the frame before, across and then down. As in ``grid_sample``, the
frame is 2 units wide and 2 units high.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.constants import remembered
from ptorch_ptf._core.modes import is_differentiated


def resized(planes: Tensor, shape: Sequence[int]) -> Tensor:
    """Planes on another grid that spans the frame, through a triangular window."""
    if shape[1] == 1 < shape[0]:  # For one column, torch's antialiasing repeats the first row.
        return resized(planes.mT, shape[::-1]).mT
    is_reduced = shape[0] < planes.shape[2] or shape[1] < planes.shape[3]
    return F.interpolate(planes, tuple(shape), mode="bilinear", antialias=is_reduced)


@remembered
def _places(like: Tensor, height: int, width: int) -> Tensor:
    """The ``(1, 2, h, w)`` positions of a grid's samples."""
    down, across = (
        torch.linspace(1 / side - 1, 1 - 1 / side, side, dtype=like.dtype, device=like.device)
        for side in (height, width)
    )
    return torch.stack(torch.meshgrid(across, down, indexing="xy"))[None]


def _gathered(planes: Tensor, places: Tensor) -> Tensor:
    """Bilinear sampling by ``gather``, whose derivatives are complete and deterministic."""
    height, width = planes.shape[2:]
    taps = []
    for position, side in zip(places.flatten(2).unbind(1), (width, height), strict=True):
        position = (position * (side / 2) + (side + 1) / 2).clamp(0, side + 1)
        whole, share = position.long(), position.frac()
        taps.append((torch.stack([whole, whole + 1], 1), torch.stack([1 - share, share], 1)))
    (columns, across), (rows, down) = taps
    index = (rows[:, :, None] * (width + 3) + columns[:, None]).flatten(1)[:, None]
    values = F.pad(planes, (1, 2, 1, 2)).flatten(2).gather(2, index.expand(-1, planes.shape[1], -1))
    weights = (down[:, :, None] * across[:, None]).flatten(1, 2)[:, None]
    return (values.unflatten(2, (4, -1)) * weights).sum(2).view(planes.shape)


def change_along(flow: Tensor, earlier: Tensor, planes: Tensor) -> Tensor:
    """Earlier planes where a flow leads, less these. What just entered the frame has no change."""
    places = _places(flow, *planes.shape[2:]) + resized(flow, planes.shape[2:])
    earlier = F.pad(earlier, (0, 0, 0, 0, 0, 1), value=1.0)
    if is_differentiated(earlier):
        found = _gathered(earlier, places)
    else:
        found = F.grid_sample(earlier, places.movedim(1, 3), align_corners=False)
    return torch.addcmul(found[:, :-1], found[:, -1:].detach(), planes, value=-1)


class Resampler(NamedTuple):
    """:func:`resized` and :func:`change_along`, or a kernel's forms of them.

    Only the planes of the latter need a gradient.
    """

    resized: Callable[[Tensor, Sequence[int]], Tensor]
    change_along: Callable[[Tensor, Tensor, Tensor], Tensor]


PLAIN = Resampler(resized, change_along)
