"""Local statistics of a Laplacian pyramid, in small square cells of its coefficients.

The bands are the pyramid's levels from the finest, then the gradient of its base, and last the base
itself. The gradient carries the slowest variations, to which the eye's response falls in proportion
to frequency, and tells them from a uniform shift.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.grids import block_means
from ptorch_ptf.transforms.pyramid import Level
from ptorch_ptf.vision.pooling import amplitude


class ReferenceCells(NamedTuple):
    """One band of the reference. Each field is ``(B, C, h, w)``, with one value for each cell.

    Attributes:
        mean: The local mean.
        energy: The mean square of the band's coefficients.
        surround: The square of their mean amplitude over the cell and its eight neighbours. An
            isolated edge or dot raises this far less than a texture does.
        finer: The next finer band's energy. The finest band repeats its own, and the last has none.
    """

    mean: Tensor
    energy: Tensor
    surround: Tensor
    finer: Tensor


class ErrorCells(NamedTuple):
    """One band of the error.

    Attributes:
        energy: Its mean square.
        overlap: The mean of its product with the reference's band.
        retinal: Its mean square behind the eye's optics.
    """

    energy: Tensor
    overlap: Tensor
    retinal: Tensor


Cells = TypeVar("Cells", ReferenceCells, ErrorCells)


def cell_strides(levels: int) -> list[int]:
    """The cells' sides in pixels, for each band.

    A cell is 4 by 4 coefficients in the finest level, 2 by 2 in the others, and one in the base.
    """
    return [4, *(2 * 2**level for level in range(1, levels)), 2**levels, 2**levels]


def _bands(levels: list[Level], base: Tensor) -> list[Tensor]:
    """Each band as ``(B, C, components, h, w)``. Only the gradient has two components."""
    padded = F.pad(levels[-1].low_pass, (1, 1, 1, 1), mode="replicate")
    down = padded[..., 2:, 1:-1] - padded[..., :-2, 1:-1]
    across = padded[..., 1:-1, 2:] - padded[..., 1:-1, :-2]
    gradient = torch.stack([down, across], 2) / 2
    return [*(level.band_pass[:, :, None] for level in levels), gradient, base[:, :, None]]


def patterns_of(levels: list[Level]) -> list[Tensor]:
    """The reference's bands without its mean luminance, which is no contrast, as mean colour is."""
    base = levels[-1].low_pass
    return _bands(levels, torch.cat([torch.zeros_like(base[:, :1]), base[:, 1:]], 1))


def _mean_product(first: Tensor, second: Tensor, index: int, levels: int) -> Tensor:
    """The cells' means of the product of two copies of band ``index``."""
    size = cell_strides(levels)[index] // 2 ** min(index, levels)
    # The components and a cell's rows are summed first, because a CPU does that in vectors.
    rows = (first.unflatten(3, (-1, size)) * second.unflatten(3, (-1, size))).sum((2, 4))
    return reduce(torch.add, rows.unflatten(3, (-1, size)).unbind(4)) / size**2


def _surround(energy: Tensor) -> Tensor:
    amplitudes = F.pad(amplitude(energy), (1, 1, 1, 1), mode="replicate")
    rows = amplitudes[:, :, :-2] + amplitudes[:, :, 1:-1] + amplitudes[:, :, 2:]
    return ((rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]) / 9).square()


def reference_cells(levels: list[Level], patterns: list[Tensor]) -> list[ReferenceCells]:
    """Measure each band of the reference."""
    strides = cell_strides(len(levels))
    cells: list[ReferenceCells] = []
    for index, pattern in enumerate(patterns):
        energy = _mean_product(pattern, pattern, index, len(levels))
        if index == 0:
            finer = energy
        elif index <= len(levels):
            finer = block_means(cells[-1].energy, strides[index] // strides[index - 1])
        else:
            finer = torch.zeros_like(energy)
        # This low-pass image has one sample for each of the band's cells.
        mean = levels[min(max(index, 1), len(levels) - 1)].low_pass
        cells.append(ReferenceCells(mean, energy, _surround(energy), finer))
    return cells


def error_cells(
    levels: list[Level], patterns: list[Tensor], retinal: Sequence[Tensor] = ()
) -> list[ErrorCells]:
    """Measure each band of the error. ``retinal`` holds the levels behind the eye's optics."""
    cells = []
    for index, error in enumerate(_bands(levels, levels[-1].low_pass)):
        mean_product = partial(_mean_product, index=index, levels=len(levels))
        energy = seen = mean_product(error, error)
        if index < len(retinal):
            seen = mean_product(retinal[index][:, :, None], retinal[index][:, :, None])
        cells.append(ErrorCells(energy, mean_product(error, patterns[index]), seen))
    return cells


def joined(bands: Sequence[Cells]) -> Cells:
    """All the bands' cells in one row, so that one operator can serve them all."""
    rows = ([grid.flatten(2) for grid in field] for field in zip(*bands, strict=True))
    return type(bands[0])(*(torch.cat(row, 2)[:, :, None] for row in rows))
