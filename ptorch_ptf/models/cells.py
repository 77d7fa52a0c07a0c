"""The default model's measurements: pyramid levels, averaged over small square cells.

No fitted parameter acts here, so calibration measures each image once.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._grids import block_means, pad_to_multiple, scale_blocks
from ptorch_ptf.color import to_channels
from ptorch_ptf.models.base import Context
from ptorch_ptf.transforms.pyramid import pyramid_level


class Level(NamedTuple):
    """A level of the reference: each channel's mean square, and the achromatic local mean."""

    energy: Tensor
    mean: Tensor


def cell_size(index: int) -> int:
    """Coefficients along a cell's side. The two finest levels share a grid of 4 pixels."""
    return 4 if index == 0 else 2


class _Moments(torch.autograd.Function):
    """Cell means of ``error²`` and of its first channel times a constant ``pattern``."""

    @staticmethod
    def forward(ctx: Any, error: Tensor, pattern: Tensor, size: int) -> tuple[Tensor, Tensor]:
        ctx.save_for_backward(error, pattern)
        ctx.size = size
        return block_means(error.square(), size), block_means(error[:, :1] * pattern, size)

    @staticmethod
    def backward(ctx: Any, energy: Tensor, overlap: Tensor) -> tuple[Tensor, None, None]:
        (error, pattern), size = ctx.saved_tensors, ctx.size
        gradient = scale_blocks(error, energy * (2 / size**2), size)
        gradient[:, :1].add_(scale_blocks(pattern, overlap, size), alpha=1 / size**2)
        return gradient, None, None


def measure_reference(reference: Tensor, context: Context) -> tuple[list[Level], list[Tensor]]:
    """Each level's cells and its achromatic coefficients, finest first."""
    planes = to_channels(reference, context.tables["colour"])
    energies, means, details = [], [], []
    for index in range(len(context.transform.layout) - 1):
        detail, planes = pyramid_level(planes)
        detail = pad_to_multiple(detail, cell_size(index))
        energies.append(block_means(detail.square(), cell_size(index)))
        means.append(planes[:, :1])
        details.append(detail[:, :1])
    means[0] = means[1]
    return [Level(energy, mean) for energy, mean in zip(energies, means, strict=True)], details


def measure_error(
    error: Tensor, details: list[Tensor], context: Context
) -> tuple[list[Tensor], list[Tensor]]:
    """Cell means of the squared error, base band last, and of its product with ``details``."""
    planes = to_channels(error, context.tables["colour"])
    energies, overlaps = [], []
    for index, pattern in enumerate(details):
        detail, planes = pyramid_level(planes)
        size = cell_size(index)
        energy, overlap = _Moments.apply(pad_to_multiple(detail, size), pattern, size)
        energies.append(energy)
        overlaps.append(overlap)
    return [*energies, planes.square()], overlaps
