"""Planes as rows of 64 DCT coefficients in zigzag order, and chroma at half size."""

import torch
from torch import Tensor

from ptorch_ptf._grids import block_means, pad_to_multiple
from ptorch_ptf.models.published import DCT
from ptorch_ptf.transforms.pyramid import expand, reduce


def _along_diagonals(index: int) -> tuple[int, int]:
    row, column = divmod(index, 8)
    return row + column, row if (row + column) % 2 else column


ZIGZAG = sorted(range(64), key=_along_diagonals)
UNZIGZAG = sorted(range(64), key=ZIGZAG.__getitem__)
_SHARPENINGS = 4


def as_rows(bands: Tensor) -> Tensor:
    """``(64, h, w)`` bands as ``(h, w, 64)`` in zigzag order."""
    return bands[ZIGZAG].permute(1, 2, 0).contiguous()


def to_blocks(plane: Tensor) -> Tensor:
    """The ``(h, w, 64)`` coefficients of a ``(1, 1, H, W)`` plane."""
    return as_rows(DCT.split(plane)[0][0, 0])


def from_blocks(blocks: Tensor, size: tuple[int, int]) -> Tensor:
    """The inverse of :func:`to_blocks`."""
    return DCT.merge([blocks.permute(2, 0, 1)[UNZIGZAG][None, None]], size)


def halved(plane: Tensor) -> Tensor:
    """The half-size plane that comes nearest once a decoder has enlarged it bilinearly."""
    plane = pad_to_multiple(plane, 2)
    small = block_means(plane, 2)
    for _ in range(_SHARPENINGS):
        small = torch.add(small, reduce(plane - expand(small)), alpha=1.5)
    return small
