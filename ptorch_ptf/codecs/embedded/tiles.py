"""The way from coefficients to 8-bit pixels and back, redone only in the tiles that change.

Each level of the wavelet is tiled by itself, so a tile needs a margin of a few samples however
many levels there are. The numbers are those of the whole transform. Depth 0 is the base band, and
depth 1 the coarsest details.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ptorch_ptf._core.grids import grid_shape
from ptorch_ptf.codecs.planes import to_pixels, to_planes, ycbcr_colours
from ptorch_ptf.transforms import Wavelet97

SIDE = 256
_MARGIN = 8  # Even, and beyond the reach of one level's filters.
_ONE_LEVEL = Wavelet97(levels=1)

Marks = NDArray[np.bool_]
"""``(h, w)`` flags, each for one place in all planes and bands of a depth."""


class Window(NamedTuple):
    """A rectangle of a grid. It starts on an even row and column wherever it is halved."""

    rows: slice
    columns: slice

    def of(self, planes: Tensor) -> Tensor:
        """A view of this part of the last two axes."""
        return planes[..., self.rows, self.columns]

    def halved(self) -> "Window":
        """The same place one level coarser."""
        return Window(*(slice(span.start // 2, (span.stop + 1) // 2) for span in self))


class _Tile(NamedTuple):
    own: Window
    wide: Window  # With the margin.
    kept: Window  # Where `own` lies within `wide`.


def _tiles(planes: Tensor) -> Iterator[_Tile]:
    def spans(size: int) -> Iterator[tuple[slice, slice, slice]]:
        for start in range(0, size, SIDE):
            stop, first = min(start + SIDE, size), max(start - _MARGIN, 0)
            wide = slice(first, min(stop + _MARGIN, size))
            yield slice(start, stop), wide, slice(start - first, stop - first)

    for rows, columns in product(spans(planes.shape[-2]), spans(planes.shape[-1])):
        yield _Tile(*map(Window, rows, columns))


def _store(planes: Tensor, window: Window, new: Tensor, changed: Marks) -> None:
    """Write a tile, and mark where it differs from what was there."""
    changed[window] |= (window.of(planes).numpy() != new.numpy()).any((0, 1))
    window.of(planes).copy_(new)


def _low_bands(image: Tensor, levels: int) -> list[Tensor]:
    """Room for the low band of each level, coarsest first, and then the image itself."""
    shapes = (grid_shape(image.shape, 2**level) for level in range(levels, 0, -1))
    return [
        *(torch.zeros(*image.shape[:2], *shape, dtype=torch.float32) for shape in shapes),
        image,
    ]


class Synthesis:
    """The decoder's picture, kept up to date as coefficients change.

    Attributes:
        pixels: ``(1, C, H, W)`` uint8.
    """

    def __init__(self, shape: tuple[int, ...], levels: int) -> None:
        self.pixels = torch.zeros(shape, dtype=torch.uint8)
        self._lows = _low_bands(self.pixels, levels)
        self._colours = ycbcr_colours(shape[1])

    def update(self, values: Callable[[int, Window], Tensor], stale: list[Marks]) -> Marks:
        """Follow the coefficients that are marked in each depth, and mark the pixels that change.

        ``values`` gives the ``(1, C, bands, h, w)`` coefficients in a window of a depth.
        """
        changed = stale[0]
        for tile in _tiles(self._lows[0]):
            tile.own.of(self._lows[0]).copy_(values(0, tile.own)[:, :, 0])
        for depth, planes in enumerate(self._lows[1:], 1):
            sources, changed = changed | stale[depth], np.zeros(planes.shape[2:], bool)
            for tile in _tiles(planes):
                window = tile.wide.halved()
                if sources[window].any():
                    groups = [window.of(self._lows[depth - 1])[:, :, None], values(depth, window)]
                    height, width = tile.wide.of(planes).shape[2:]
                    new = tile.kept.of(_ONE_LEVEL.merge(groups, (height, width)))
                    if planes is self.pixels:
                        new = to_pixels(new, self._colours)
                    _store(planes, tile.own, new, changed)
        return changed


class Analysis:
    """The coefficients of a ``(1, C, H, W)`` image that may change in place."""

    def __init__(self, image: Tensor, levels: int) -> None:
        self._lows = _low_bands(image, levels)
        self._colours = ycbcr_colours(image.shape[1])

    def update(self, changed: Marks, wanted: list[Marks]) -> Iterator[tuple[int, Window, Tensor]]:
        """Yield the depth, window and coefficients of some tiles, finest first.

        They are those that the changed pixels reach, and those with a mark in ``wanted``.
        """
        for depth in range(len(self._lows) - 1, 0, -1):
            planes, low_band = self._lows[depth], self._lows[depth - 1]
            sources, changed = changed, np.zeros(low_band.shape[2:], bool)
            for tile in _tiles(planes):
                window, kept = tile.own.halved(), tile.kept.halved()
                if sources[tile.wide].any() or wanted[depth][window].any():
                    part = tile.wide.of(planes)
                    if planes is self._lows[-1]:
                        part = to_planes(part, self._colours)
                    low, details = map(kept.of, _ONE_LEVEL.split(part))
                    _store(low_band, window, low[:, :, 0], changed)
                    yield depth, window, details
        for tile in _tiles(self._lows[0]):
            yield 0, tile.own, tile.own.of(self._lows[0])[:, :, None]
