"""The default model's measurements: pyramid levels, averaged over small square cells.

No fitted parameter acts here, so calibration measures each image once. Images arrive through
:func:`aligned`, so that no level has a ragged cell.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._grids import (
    add_scaled_blocks_,
    block_means,
    block_products,
    mirror_to_multiple,
    scale_blocks,
    stored,
)
from ptorch_ptf.color import mix_channels, to_channels
from ptorch_ptf.models.base import Context
from ptorch_ptf.transforms.pyramid import reduce, split_level_, subtract_expanded_

Shapes = list[tuple[int, int]]


class Cells(NamedTuple):
    """The reference's cells, level after level along one axis, so that one operation serves all.

    The base band comes last, on the grid of the coarsest level.

    Attributes:
        energy: ``(B, C, n)`` mean squares; the base band's are zero.
        mean: ``(B, 1, n)`` the achromatic local mean.
        shapes: Each level's grid.
    """

    energy: Tensor
    mean: Tensor
    shapes: Shapes


def joined(grids: Sequence[Tensor]) -> Tensor:
    """``(B, C, h, w)`` grids as one ``(B, C, n)`` tensor."""
    return stored(torch.cat([stored(grid).flatten(2) for grid in grids], 2))


def parted(values: Tensor, shapes: Shapes) -> list[Tensor]:
    """The inverse of :func:`joined`."""
    parts = stored(values).split([height * width for height, width in shapes], 2)
    return [part.unflatten(2, shape) for part, shape in zip(parts, shapes, strict=True)]


def per_cell(table: Tensor, shapes: Shapes) -> Tensor:
    """A ``(levels, rows, 1)`` table as ``(rows, n)``."""
    columns = zip(table.unbind(), shapes, strict=True)
    return stored(torch.cat([column.expand(-1, h * w) for column, (h, w) in columns], 1))


def cell_size(index: int) -> int:
    """Coefficients along a cell's side. The two finest levels share a grid of 4 pixels."""
    return 4 if index == 0 else 2


def aligned(image: Tensor, context: Context) -> Tensor:
    """The image mirrored out to whole cells of the coarsest level."""
    return mirror_to_multiple(image, context.transform.layout[0][0].stride)


def cell_shapes(details: Sequence[Tensor]) -> Shapes:
    """The grids of cells over each level's coefficients, and the base band's."""
    shapes = [
        (d.shape[2] // cell_size(i), d.shape[3] // cell_size(i)) for i, d in enumerate(details)
    ]
    return [*shapes, shapes[-1]]


def measure_reference(reference: Tensor, context: Context) -> tuple[Cells, list[Tensor]]:
    """The cells, and each level's achromatic coefficients, finest first.

    Colour does not mask itself at the finest level. Its thresholds there are high already, and
    so the reference's colour is needed at half resolution only.
    """
    colour, channels = context.tables["colour"], reference.shape[1]
    planes = to_channels(reference, colour[:1])
    energies, means, details = [], [], []
    for index in range(len(context.transform.layout) - 1):
        detail, planes = split_level_(planes)
        energies.append(block_products(detail, detail, cell_size(index)))
        means.append(planes[:, :1].clone() if index else planes)  # The next level overwrites it.
        details.append(detail[:, :1])
        if index == 0 and channels == 3:
            planes = torch.cat([planes, to_channels(block_means(reference, 2), colour[1:])], 1)
            energies[0] = F.pad(energies[0], (0, 0, 0, 0, 0, 2))
    energies.append(torch.zeros_like(energies[-1]))
    shapes = cell_shapes(details)
    return Cells(joined(energies), joined([means[1], *means[1:], means[-1]]), shapes), details


class _ErrorCells(torch.autograd.Function):
    """The whole pyramid of an error, in place, with its transpose written out.

    Autograd would allocate a full-size gradient for every strided slice. After the energies and
    the overlaps it returns the coefficients, base band last: the backward pass uses those, so a
    second derivative has to flow through them.
    """

    @staticmethod
    def forward(ctx: Any, error: Tensor, colour: Tensor, *patterns: Tensor) -> tuple[Tensor, ...]:
        planes = to_channels(error, colour)
        energies, overlaps, details = [], [], []
        for index, pattern in enumerate(patterns):
            detail, planes = split_level_(planes)
            size = cell_size(index)
            energies.append(block_products(detail, detail, size))
            overlaps.append(block_products(detail[:, :1], pattern, size))
            details.append(detail)
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(colour, *patterns, *details, planes)
        energy = joined([*energies, planes.square()])
        return energy, joined([*overlaps, torch.zeros_like(overlaps[-1])]), *details, planes

    @staticmethod
    def backward(ctx: Any, energy: Any, overlap: Any, *direct: Tensor | None) -> tuple[Any, ...]:
        colour, *saved, base = ctx.saved_tensors
        count = len(saved) // 2
        patterns, details = saved[:count], saved[count:]
        shapes = cell_shapes(details)
        zero = base.new_zeros(()).expand(*base.shape[:2], sum(h * w for h, w in shapes))
        # The factors are the derivatives of a square and of a mean of four.
        energies = parted(zero if energy is None else energy / 2, shapes)
        overlaps = parted(zero[:, :1] if overlap is None else overlap / 4, shapes)
        energies[0], overlaps[0] = energies[0] / 4, overlaps[0] / 4
        coarse = 4 * energies[-1] * base
        if direct[-1] is not None:
            coarse = coarse + direct[-1]
        for index in reversed(range(count)):
            size, of_detail = cell_size(index), direct[index]
            planes = scale_blocks(details[index], energies[index], size)
            add_scaled_blocks_(planes[:, :1], patterns[index], overlaps[index], size)
            if of_detail is not None:
                planes.add_(of_detail)
            coarse = subtract_expanded_(planes, reduce(planes).sub_(coarse, alpha=0.25))
        error = coarse * colour[0].sum() if coarse.shape[1] == 1 else mix_channels(coarse, colour.T)
        return error, None, *[None] * count


def measure_error(error: Tensor, details: list[Tensor], context: Context) -> tuple[Tensor, Tensor]:
    """Joined cell means of the squared error, and of its achromatic part times ``details``."""
    energy, overlap, *_ = _ErrorCells.apply(error, context.tables["colour"], *details)
    return energy, overlap
