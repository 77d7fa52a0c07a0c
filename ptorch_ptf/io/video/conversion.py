"""From a frame's planes to an upright picture."""

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf._core.compiled import compiled
from ptorch_ptf.io.colour.spaces import HDR_SPACES
from ptorch_ptf.io.interpret import ORIENTATIONS, in_space
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.stored import Samples, Unreadable
from ptorch_ptf.io.video.frames import RGB_MATRIX, Description, Frame, Tags
from ptorch_ptf.io.video.tags import coding_of

# The shares of red and of blue in luma, for each code point of ITU-T H.273.
_SHARES = {1: (0.2126, 0.0722), 4: (0.3, 0.11), 5: (0.299, 0.114), 6: (0.299, 0.114)}
_SHARES |= {7: (0.212, 0.087), 9: (0.2627, 0.0593)}
_Y_CG_CO = 8
_BLACK, _LUMA_SPAN, _CHROMA_SPAN = 16, 219, 224  # Of limited range, at 8 bits.
# How far a chroma sample lies down and across, from the first to the last of its luma samples.
_SITINGS = {"left": (0.5, 0.0), "center": (0.5, 0.5), "topleft": (0.0, 0.0), "top": (0.0, 0.5)}
_SITINGS |= {"bottomleft": (1.0, 0.0), "bottom": (1.0, 0.5)}


def _to_rgb(tags: Tags, bits: int) -> Samples:
    """The ``(3, 4)`` matrix from three samples and a 1 to red, green and blue in [0, 1]."""
    unit, top = 2 ** (bits - 8), 2**bits - 1
    black, span = (0, top) if tags.is_full else (_BLACK * unit, _LUMA_SPAN * unit)
    zeros, spans = [black] * 3, [span] * 3
    if tags.matrix == RGB_MATRIX:
        matrix = np.eye(3)
    elif tags.matrix == _Y_CG_CO:
        matrix, zeros[1:] = np.array([[1.0, -1, 1], [1, 1, 0], [1, -1, -1]]), [128 * unit] * 2
    elif tags.matrix in _SHARES:
        red, blue = _SHARES[tags.matrix]
        luma = np.array([red, 1 - red - blue, blue])
        rows = luma, ([0, 0, 1] - luma) / (2 - 2 * blue), ([1, 0, 0] - luma) / (2 - 2 * red)
        matrix, zeros[1:] = np.linalg.inv(rows), [128 * unit] * 2
        spans[1:] = [top if tags.is_full else _CHROMA_SPAN * unit] * 2
    else:
        raise Unreadable(f"its matrix, number {tags.matrix}, is unsupported. Convert it to YCbCr")
    return np.c_[matrix / spans, -(matrix / spans) @ zeros].astype(np.float32)


def _taps(length: int, count: int, siting: float) -> tuple[Samples, Samples, Samples]:
    """For each luma sample, the two chroma samples around it and the weight of the second."""
    factor = 1 if count == length else 2 if count == -(-length // 2) else 4
    places = ((np.arange(length) - siting * (factor - 1)) / factor).clip(0, count - 1)
    first = places.astype(np.uint32)
    return first, np.minimum(first + 1, count - 1).astype(np.uint32), (places - first).astype("f4")


@compiled
def _convert(
    planes: tuple[Samples, Samples, Samples],
    down: tuple[Samples, Samples, Samples],
    across: tuple[Samples, Samples, Samples],
    matrix: Samples,
    result: Samples,
) -> None:
    """Enlarge the chroma bilinearly, and apply the matrix."""
    height, width = planes[0].shape
    blended, chroma = np.empty(planes[1].shape[1], np.float32), np.empty((2, width), np.float32)
    for y in range(height):
        for index, plane in enumerate(planes[1:]):
            upper, lower, share, row = (
                plane[down[0][y]],
                plane[down[1][y]],
                down[2][y],
                chroma[index],
            )
            for x in range(len(blended)):
                blended[x] = (
                    np.float32(upper[x]) * (np.float32(1) - share) + np.float32(lower[x]) * share
                )
            for x in range(width):
                left = blended[across[0][x]]
                row[x] = left + across[2][x] * (blended[across[1][x]] - left)
        luma, first, second = planes[0][y], chroma[0], chroma[1]
        for channel in range(3):
            (a, b, c, d), row = matrix[channel], result[channel, y]
            for x in range(width):
                row[x] = a * np.float32(luma[x]) + b * first[x] + c * second[x] + d


def _code_values(frame: Frame, tags: Tags, bits: int) -> Tensor:
    luma, *chroma = frame.planes
    if bits == 8 and tags.is_full and (tags.matrix == RGB_MATRIX or not chroma):
        return torch.from_numpy(np.stack(frame.planes))
    if not chroma:
        gain, *_, offset = _to_rgb(tags._replace(matrix=RGB_MATRIX), bits)[0]
        return torch.from_numpy(luma.astype(np.float32) * gain + offset)[None]
    sides = zip(luma.shape, chroma[0].shape, _SITINGS[tags.siting or "left"], strict=True)
    down, across = (_taps(*side) for side in sides)
    result = np.empty((3, *luma.shape), np.float32)
    _convert((luma, chroma[0], chroma[1]), down, across, _to_rgb(tags, bits), result)
    return torch.from_numpy(result)


def upright_size(frame: Frame, description: Description) -> tuple[int, ...]:
    """The height and the width of the picture."""
    is_turned = ORIENTATIONS.get(description.orientation, [False])[0]
    return frame.planes[0].shape[:: -1 if is_turned else 1]


def picture_of(frame: Frame, description: Description, tags: Tags) -> Picture:
    """A frame as its tags say, which have no gaps. Values beyond black and white are clipped."""
    values = _code_values(frame, tags, description.bits)
    values = values.clamp_(0, 1) if values.is_floating_point() else values
    is_turned, *steps = ORIENTATIONS.get(description.orientation, (False, 1, 1))
    values = values.mT if is_turned else values
    if flipped := [axis for axis, step in enumerate(steps, 1) if step < 0]:
        values = values.flip(flipped)
    colour, space = in_space(values, description.profile or coding_of(tags), [], is_hdr=False)
    return Picture(colour, space=space, is_hdr=space in HDR_SPACES)
