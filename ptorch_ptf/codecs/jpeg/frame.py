"""A JPEG's quantized coefficients and tables, which determine its pixels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptorch_ptf._core.compiled import compiled

Levels = NDArray[np.int16]
Indices = NDArray[np.int64]
PADDING = -1  # Stands for a block that only fills a minimum coded unit at the image's edge.


class Blocks(NamedTuple):
    """Blocks of levels, without the zeros that most of them are.

    Attributes:
        dc: Each block's DC level.
        starts: Where each block's entries start, and at last where the final block's end.
        entries: For each AC level that is not zero, 64 times the level plus its zigzag position.
    """

    dc: Levels
    starts: Indices
    entries: NDArray[np.int32]


@compiled
def _collect(levels: Levels, starts: Indices, entries: NDArray[np.int32]) -> None:
    count = 0
    for block in range(len(levels)):
        for position in range(1, 64):
            entries[count] = 64 * levels[block, position] + position
            count += levels[block, position] != 0
        starts[block + 1] = count


def sparse(levels: Levels) -> Blocks:
    """From ``(blocks, 64)`` levels in zigzag order."""
    starts, entries = np.zeros(len(levels) + 1, np.int64), np.empty(levels.size, np.int32)
    _collect(levels, starts, entries)
    return Blocks(levels[:, 0].copy(), starts, entries[: starts[-1]].copy())


def dense(blocks: Blocks) -> Levels:
    """The inverse of :func:`sparse`."""
    levels = np.zeros((len(blocks.dc), 64), np.int16)
    owners = np.repeat(np.arange(len(levels)), np.diff(blocks.starts))
    levels[:, 0], levels[owners, blocks.entries & 63] = blocks.dc, blocks.entries >> 6
    return levels


def joined(parts: Sequence[Blocks]) -> Blocks:
    """One run of blocks from several."""
    offsets = np.cumsum([0, *(len(part.entries) for part in parts)])
    starts = [part.starts[:-1] + offset for part, offset in zip(parts, offsets, strict=False)]
    dc, _, entries = zip(*parts, strict=True)
    return Blocks(
        np.concatenate(dc), np.concatenate([*starts, offsets[-1:]]), np.concatenate(entries)
    )


def in_units(grid: Indices, factor: int) -> Indices:
    """A grid of blocks as rows of ``factor ** 2``, one for each minimum coded unit."""
    rows, columns = (-side % factor for side in grid.shape)
    grid = np.pad(grid, ((0, rows), (0, columns)), constant_values=PADDING)
    return (
        grid.reshape(len(grid) // factor, factor, -1, factor).swapaxes(1, 2).reshape(-1, factor**2)
    )


class Frame(NamedTuple):
    """One image.

    Attributes:
        size: Its height and width.
        factor: Pixels per chroma sample along each axis: 1 is 4:4:4, and 2 is 4:2:0.
        steps: ``(components, 64)`` in zigzag order, from 1 to 255.
        blocks: Those of Y, and then of any Cb and Cr, each row by row.
    """

    size: tuple[int, int]
    factor: int
    steps: NDArray[np.uint8]
    blocks: Blocks

    def grids(self) -> list[Indices]:
        """For each component, the numbers of its blocks in rows and columns."""
        grids, first = [], 0
        for component in range(len(self.steps)):
            rows, columns = (
                -(-side // (8 * self.factor if component else 8)) for side in self.size
            )
            grids.append(np.arange(first, first + rows * columns).reshape(rows, columns))
            first += rows * columns
        return grids

    def interleaved(self) -> tuple[Indices, Indices]:
        """The blocks of each minimum coded unit, and the component of each of its places."""
        luma, *chroma = self.grids()
        units = np.hstack([in_units(luma, self.factor), *(in_units(grid, 1) for grid in chroma)])
        return units, np.array([0] * self.factor**2 + [1, 2][: len(chroma)])
