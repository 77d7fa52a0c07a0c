"""How far coding moves the mean colour of a block, as the eye sees it.

A transform keeps the mean of the code values, but the eye's optics average light. The display's
curve is convex, so a block that loses texture in a primary also loses some of that primary's light.
Clipping moves the mean too. An encoder cancels both by subtracting the drift from its local means.

The curve is taken to be sRGB's, which is near enough to those of the other SDR colour spaces.
"""

from functools import cache

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ptorch_ptf._core.compiled import compiled
from ptorch_ptf._core.grids import block_means, grid_shape
from ptorch_ptf._core.threads import in_parallel
from ptorch_ptf.codecs.planes import MID_GREY
from ptorch_ptf.color import linear_to_srgb, mix_channels, srgb_to_linear

Floats = NDArray[np.float32]

SIDE = 8  # Light is averaged over blocks of this many pixels a side.
_PARTS = 16  # The table of light has this many entries for each code value.
_TASK = 16  # Threads take this many rows of blocks at a time.


@cache
def _light_table() -> Floats:
    return srgb_to_linear(torch.linspace(0, 1, 255 * _PARTS + 1, dtype=torch.float32)).numpy()


@compiled
def _average(
    planes: Floats, colours: Floats, light: Floats, rows: tuple[int, int], out: Floats
) -> None:
    channels, height, width = planes.shape
    codes, sums = np.empty((2, width), np.float32)
    for row in range(*rows):
        top, bottom = SIDE * row, min(SIDE * row + SIDE, height)
        for channel in range(channels):
            sums[:] = 0
            for y in range(top, bottom):
                codes[:] = _PARTS * MID_GREY + 0.5
                for plane in range(channels):
                    gain, line = np.float32(_PARTS * colours[channel, plane]), planes[plane, y]
                    for x in range(width):
                        codes[x] += gain * line[x]
                for x in range(width):
                    sums[x] += light[np.uint32(min(max(int(codes[x]), 0), 255 * _PARTS))]
            for column in range(out.shape[2]):
                left, right, total = SIDE * column, min(SIDE * column + SIDE, width), 0.0
                for x in range(left, right):
                    total += sums[x]
                out[channel, row, column] = total / ((bottom - top) * (right - left))


def block_light(planes: Tensor, colours: Tensor) -> Tensor:
    """``(1, C, h, w)``: each block's mean light in each primary, after clipping.

    Args:
        planes: ``(1, C, H, W)`` in the basis ``colours``, in code values about mid-grey.
        colours: Each column is what a unit in one plane adds to the image's channels.
    """
    arrays = planes[0].contiguous().numpy(), colours.contiguous().numpy(), _light_table()
    rows, columns = grid_shape(planes.shape, SIDE)
    out = np.empty((len(colours), rows, columns), np.float32)
    tasks = [(first, min(first + _TASK, rows)) for first in range(0, rows, _TASK)]
    in_parallel(lambda task: _average(*arrays, task, out), tasks)
    return torch.from_numpy(out)[None]


def drift(light: Tensor, wanted: Tensor, colours: Tensor, factor: int = 1) -> Tensor:
    """The difference of two results of :func:`block_light`, as code values in each plane.

    The light is first averaged over ``factor`` by ``factor`` blocks.
    """
    found, wanted = (linear_to_srgb(block_means(each, factor)) for each in (light, wanted))
    return mix_channels(255 * (found - wanted), colours.inverse())
