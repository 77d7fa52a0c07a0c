"""Wavelet coefficients in one flat array, and the trees that link them across levels."""

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from ptorch_ptf._core.compiled import compiled, compiled_step

Floats = NDArray[np.float32]
Bands = NDArray[np.int64]
"""One row a band, coarse to fine and within that plane by plane, with these columns:"""
START, HEIGHT, WIDTH, PLANE, DEPTH, PARENT, CHILD = range(7)


def band_table(channels: int, size: tuple[int, int], levels: int) -> Bands:
    """Build the table of subbands.

    The children of a low-pass band are the next three bands of its plane. Any other band has one
    child band, or -1 at the finest level.
    """
    rows, start, count = [], 0, 1 + 3 * levels
    for number in range(count):
        depth = (number + 2) // 3
        height, width = (-(-side >> levels + 1 - max(depth, 1)) for side in size)
        parent, child = max(number - 3, 0), number + 3 if number else 1
        for plane in range(channels):
            related = (parent * channels + plane, child * channels + plane if child < count else -1)
            rows.append([start, height, width, plane, depth, *related])
            start += height * width
    return np.array(rows, np.int64)


def count_of(bands: Bands) -> int:
    """How many coefficients there are."""
    return int(bands[-1, START] + bands[-1, HEIGHT] * bands[-1, WIDTH])


def grouped(values: Tensor, bands: Bands) -> list[Tensor]:
    """``(1, C, bands, h, w)`` views of each depth of values that are in the table's order."""
    groups, channels = [], int(bands[-1, PLANE]) + 1
    for depth in range(bands[-1, DEPTH] + 1):
        rows = bands[bands[:, DEPTH] == depth]
        part = values[rows[0, START] : count_of(rows)]
        groups.append(part.view(-1, channels, *rows[0, HEIGHT : WIDTH + 1]).transpose(0, 1)[None])
    return groups


@compiled_step
def parent_of(bands: Bands, band: int, y: int, x: int) -> int:
    """The index of a detail coefficient's parent."""
    above, shift = bands[band, PARENT], int(bands[band, DEPTH] > 1)
    return int(bands[above, START] + (y >> shift) * bands[above, WIDTH] + (x >> shift))


@compiled_step
def parent_count(bands: Bands) -> int:
    """How many coefficients have children. They come before all those of the finest level."""
    return int(bands[len(bands) - 3 * (bands[-1, PLANE] + 1), START])


@compiled_step
def beyond(residual: float, limit: float) -> float:
    """A residual, or zero if it is within its limit."""
    return residual if abs(residual) > limit else 0.0


@compiled
def find_largest_below(
    exact: Floats, values: Floats, limits: Floats, bands: Bands, largest: Floats
) -> None:
    """Fill in, for each parent, the largest residual beyond its limit among its descendants."""
    largest[:] = 0
    for band in range(len(bands) - 1, -1, -1):
        if bands[band, DEPTH] == 0:
            return
        index = bands[band, START]
        for y in range(bands[band, HEIGHT]):
            for x in range(bands[band, WIDTH]):
                size = abs(beyond(exact[index] - values[index], limits[index]))
                if index < len(largest):
                    size = max(size, largest[index])
                if size:
                    parent = parent_of(bands, band, y, x)
                    largest[parent] = max(largest[parent], size)
                index += 1
