"""From a frame's planes to an upright picture."""

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf._core.planar import Planar, PlanarFormat, PlanarFrame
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
_THUMBNAIL = 48  # The samples on each side.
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


def _planar(tags: Tags, bits: int, frame: Frame) -> PlanarFrame:
    luma, chroma, _ = frame.planes
    meaning = _SITINGS[tags.siting or "left"], tuple(_to_rgb(tags, bits).ravel().tolist())
    return PlanarFrame(
        frame.planes, PlanarFormat(luma.shape, chroma.shape, luma.itemsize, *meaning)
    )


def _code_values(frame: Frame, tags: Tags, bits: int) -> Tensor:
    luma, *chroma = frame.planes
    if bits == 8 and tags.is_full and (tags.matrix == RGB_MATRIX or not chroma):
        return torch.from_numpy(np.stack(frame.planes))
    if not chroma:
        gain, *_, offset = _to_rgb(tags._replace(matrix=RGB_MATRIX), bits)[0]
        return torch.from_numpy(luma.astype(np.float32) * gain + offset)[None].clamp_(0, 1)
    return Planar.packed([_planar(tags, bits, frame)]).code_values()[0]


def planar_format(frame: Frame, description: Description, tags: Tags) -> PlanarFormat | None:
    """The format of a frame's planes, if the kernels can take them as they are."""
    if len(frame.planes) < 3 or description.orientation != 1:
        return None
    form = _planar(tags, description.bits, frame).format
    return form if form.factors[1] <= 2 else None


def upright_size(frame: Frame, description: Description) -> tuple[int, ...]:
    """The height and the width of the picture."""
    is_turned = ORIENTATIONS.get(description.orientation, [False])[0]
    return frame.planes[0].shape[:: -1 if is_turned else 1]


def thumbnail(frame: Frame, description: Description) -> Samples:
    """A fixed grid of upright samples of the luma, or of the green."""
    plane = frame.planes[description.tags.matrix == RGB_MATRIX]
    is_turned, down, across = ORIENTATIONS.get(description.orientation, (False, 1, 1))
    plane = (plane.T if is_turned else plane)[::down, ::across]
    middles = (np.arange(_THUMBNAIL) + 0.5) / _THUMBNAIL
    return plane[np.ix_(*((side * middles).astype(int) for side in plane.shape))]


def picture_of(frame: Frame, description: Description, tags: Tags) -> Picture:
    """A frame as its tags say, which have no gaps. Values beyond black and white are clipped."""
    values = _code_values(frame, tags, description.bits)
    is_turned, *steps = ORIENTATIONS.get(description.orientation, (False, 1, 1))
    values = values.mT if is_turned else values
    if flipped := [axis for axis, step in enumerate(steps, 1) if step < 0]:
        values = values.flip(flipped)
    colour, space = in_space(values, description.profile or coding_of(tags), [], is_hdr=False)
    return Picture(colour, space=space, is_hdr=space in HDR_SPACES)
