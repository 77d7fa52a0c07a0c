"""Planes as rows of 64 DCT coefficients in zigzag order, and chroma at half size."""

from functools import cache

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.grids import crop_to, grid_shape, pad_to_multiple
from ptorch_ptf._core.modes import exact_matmul
from ptorch_ptf.models.published import DCT
from ptorch_ptf.transforms.pyramid import reduce


def _along_diagonals(index: int) -> tuple[int, int]:
    row, column = divmod(index, 8)
    return row + column, row if (row + column) % 2 else column


ZIGZAG = sorted(range(64), key=_along_diagonals)
_SHARPENINGS, _SHARPENING_STEP = 6, 1.5


@cache
def _basis() -> Tensor:
    """``(64, 64)``: each pixel's part in each coefficient."""
    impulses = torch.eye(64, dtype=torch.float32).view(64, 1, 8, 8)
    return DCT.split(impulses)[0].view(64, 64)[:, ZIGZAG].contiguous()


def as_rows(plane: Tensor) -> Tensor:
    """The pixels of a ``(1, 1, H, W)`` plane as ``(blocks, 64)``."""
    padded = pad_to_multiple(plane, 8)
    return padded.reshape(-1, 8, padded.shape[3] // 8, 8).transpose(1, 2).reshape(-1, 64)


def dct(rows: Tensor) -> Tensor:
    """From ``(blocks, 64)`` pixels to their coefficients."""
    return exact_matmul(rows, _basis())


def inverse_dct(blocks: Tensor) -> Tensor:
    """The inverse of :func:`dct`."""
    return exact_matmul(blocks, _basis().T)


def as_plane(rows: Tensor, size: tuple[int, int]) -> Tensor:
    """The inverse of :func:`as_rows`."""
    height, width = grid_shape(size, 8)
    plane = rows.view(height, width, 8, 8).transpose(1, 2).reshape(1, 1, 8 * height, 8 * width)
    return crop_to(plane, *size)


def _there_and_back(small: Tensor) -> Tensor:
    """``reduce(expand(small))``, which is the filter (3, 10, 3) / 16 along each axis."""
    padded = F.pad(small, (1, 1, 1, 1), mode="replicate")
    rows = torch.add(padded[..., :-2, :] + padded[..., 2:, :], padded[..., 1:-1, :], alpha=10 / 3)
    return torch.add(rows[..., :-2] + rows[..., 2:], rows[..., 1:-1], alpha=10 / 3) * (3 / 16) ** 2


def halved(planes: Tensor) -> Tensor:
    """The half-size planes that come nearest once a decoder has enlarged them bilinearly."""
    small = wanted = reduce(pad_to_multiple(planes, 2))
    for _ in range(_SHARPENINGS):
        small = torch.add(small, wanted - _there_and_back(small), alpha=_SHARPENING_STEP)
    return small
