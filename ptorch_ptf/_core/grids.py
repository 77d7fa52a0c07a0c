"""Borders, windows and changes of resolution on the last two axes of a tensor."""

import math
from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.parameters import as_number


def grid_shape(size: Sequence[int], stride: int) -> tuple[int, int]:
    """The rows and columns of a grid that covers an image, whose shape ends in ``size``."""
    return (size[-2] + stride - 1) // stride, (size[-1] + stride - 1) // stride


def pad_to(planes: Tensor, height: int, width: int) -> Tensor:
    """Repeat the last row and column until the planes have this size."""
    rows, columns = height - planes.shape[-2], width - planes.shape[-1]
    if rows == columns == 0:
        return planes
    padded = F.pad(planes.flatten(0, -3), (0, columns, 0, rows), mode="replicate")
    return padded.unflatten(0, planes.shape[:-2])


def crop_to(planes: Tensor, height: int, width: int) -> Tensor:
    """The first rows and columns."""
    if planes.shape[-2:] == (height, width):
        return planes
    return planes.narrow(-2, 0, height).narrow(-1, 0, width)


def crop_to_image(grid: Tensor, stride: int, size: Sequence[int]) -> Tensor:
    """A grid without the samples that lie wholly beyond an image of this size."""
    return crop_to(grid, *grid_shape(size, stride))


def pad_to_multiple(planes: Tensor, multiple: int) -> Tensor:
    """Repeat the last row and column until both sides divide by ``multiple``."""
    height, width = ((side + multiple - 1) // multiple * multiple for side in planes.shape[-2:])
    return pad_to(planes, height, width)


def mirror_to_multiple(planes: Tensor, multiple: int) -> Tensor:
    """Reflect ``(B, C, H, W)`` about its last row and column until the sides divide evenly."""
    height, width = planes.shape[2:]
    rows, columns = ((n + multiple - 1) // multiple * multiple - n for n in (height, width))
    if rows == columns == 0:
        return planes
    if height >= multiple and width >= multiple:
        return F.pad(planes, (0, columns, 0, rows), mode="reflect")
    for dim, size, extra in ((2, height, rows), (3, width, columns)):
        period = max(2 * size - 2, 1)
        index = torch.arange(size + extra, device=planes.device) % period
        planes = planes.index_select(dim, index.minimum(period - index))
    return planes


def block_means(planes: Tensor, size: int) -> Tensor:
    """Means of ``size`` by ``size`` blocks; a ragged block repeats its last row and column."""
    if size == 1:
        return planes
    planes = pad_to_multiple(planes, size)
    for dim in (-2, -1):  # On a CPU this is several times as fast as torch's pooling.
        blocks = planes.unflatten(dim, (-1, size))
        planes = reduce(torch.add, blocks.unbind(dim)) if size <= 4 else blocks.sum(dim)
    return planes / size**2


def block_variances(planes: Tensor, size: int) -> Tensor:
    """Variances of the blocks that :func:`block_means` averages."""
    planes = pad_to_multiple(planes, size)
    means = resample(block_means(planes, size), size, 1, planes.shape)
    return block_means((planes - means).square(), size)


def resample(planes: Tensor, stride: int, to_stride: int, shape: tuple[int, ...]) -> Tensor:
    """Move planes between grids, by block means or by repetition.

    Args:
        planes: Values ``stride`` pixels apart.
        stride: Their spacing.
        to_stride: The spacing wanted.
        shape: A shape that ends in the height and width wanted.
    """
    common = math.gcd(stride, to_stride)
    if stride > common:
        for dim in (-1, -2):
            planes = planes.repeat_interleave(stride // common, dim)
    planes = block_means(planes, to_stride // common)
    return pad_to(planes[..., : shape[-2], : shape[-1]], shape[-2], shape[-1])


def _running_sum(values: Tensor, length: int, dim: int) -> Tensor:
    # Sums of doubling spans. Differences of a cumulative sum would be shorter to write, but
    # their cancellation leaves noise that a Minkowski root then magnifies.
    count = values.shape[dim] - length + 1
    total = values.narrow(dim, 0, count)
    start, span = 1, 1
    while 2 * span <= length:
        kept = values.shape[dim] - span
        values = values.narrow(dim, 0, kept) + values.narrow(dim, span, kept)
        span *= 2
        if length & span:
            total = total + values.narrow(dim, start, count)
            start += span
    return total


def box_sum(planes: Tensor, width: float | Tensor) -> Tensor:
    """Sum over a centred square ``width`` samples wide, with zero beyond the borders.

    A sample that the square's edge cuts counts in proportion.
    """
    if width <= 1:
        return planes
    radius = int((as_number(width) - 1) / 2)
    fraction = (width - 1) / 2 - radius
    for dim, sides in ((-2, (0, 0, radius + 1, radius + 1)), (-1, (radius + 1, radius + 1))):
        size = planes.shape[dim]
        padded = F.pad(planes, sides)
        inner = _running_sum(padded.narrow(dim, 1, size + 2 * radius), 2 * radius + 1, dim)
        if not isinstance(fraction, Tensor) and fraction == 0:
            planes = inner
            continue
        ends = padded.narrow(dim, 0, size) + padded.narrow(dim, 2 * radius + 2, size)
        if isinstance(fraction, Tensor):
            planes = inner + fraction * ends
        else:
            planes = torch.add(inner, ends, alpha=fraction)
    return planes


def box_mean(planes: Tensor, width: float | Tensor) -> Tensor:
    """Mean over the part of a centred square that lies inside the planes."""
    if width <= 1:
        return planes

    def inside(size: int) -> Tensor:
        before = torch.arange(size, device=planes.device, dtype=planes.dtype) + 0.5
        return before.clamp_max(width / 2) + (size - before).clamp_max(width / 2)

    return box_sum(planes, width) / torch.outer(*map(inside, planes.shape[-2:]))
