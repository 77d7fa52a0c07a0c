"""From a frame's planes to a picture."""

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf._core.planar import Planar, PlanarFormat, PlanarFrame
from ptorch_ptf.io.colour.spaces import HDR_SPACES
from ptorch_ptf.io.interpret import in_space
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.stored import Coding, Samples, Unreadable
from ptorch_ptf.io.video.assumed import SITINGS
from ptorch_ptf.io.video.frames import RGB_MATRIX, Frame, Tags

# The shares of red and of blue in luma, for each code point of ITU-T H.273.
_SHARES = {1: (0.2126, 0.0722), 4: (0.3, 0.11), 5: (0.299, 0.114), 6: (0.299, 0.114)}
_SHARES |= {7: (0.212, 0.087), 9: (0.2627, 0.0593)}
_Y_CG_CO = 8
_BLACK, _LUMA_SPAN, _CHROMA_SPAN = 16, 219, 224  # Of limited range, at 8 bits.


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
    meaning = SITINGS[tags.siting or "left"], tuple(_to_rgb(tags, bits).ravel().tolist())
    return PlanarFrame(
        frame.planes, PlanarFormat(luma.shape, chroma.shape, luma.itemsize, *meaning)
    )


def _code_values(frame: Frame, tags: Tags, bits: int) -> Tensor:
    luma, *chroma = frame.planes
    if bits == 8 and tags.is_full and (tags.matrix == RGB_MATRIX or not chroma):
        return torch.from_numpy(np.array(frame.planes, order="C"))
    if not chroma:
        gain, *_, offset = _to_rgb(tags._replace(matrix=RGB_MATRIX), bits)[0]
        return torch.from_numpy(luma.astype(np.float32, order="C") * gain + offset)[None].clamp_(
            0, 1
        )
    return Planar.packed([_planar(tags, bits, frame)]).code_values()[0]


def planar_format(frame: Frame, bits: int, tags: Tags) -> PlanarFormat | None:
    """The format of a frame's planes, if the kernels can take them as they are."""
    form = _planar(tags, bits, frame).format if len(frame.planes) == 3 else None
    return form if form and form.factors[1] <= 2 else None


def picture_of(frame: Frame, bits: int, tags: Tags, meaning: bytes | Coding) -> Picture:
    """A frame as its tags say, which have no gaps. Values beyond black and white are clipped."""
    colour, space = in_space(_code_values(frame, tags, bits), meaning, [], is_hdr=False)
    return Picture(colour, space=space, is_hdr=space in HDR_SPACES)
