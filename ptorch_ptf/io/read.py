"""From a file to upright sRGB pixels."""

import os
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf._inputs import as_float
from ptorch_ptf.io.formats import decode
from ptorch_ptf.io.profiles import to_srgb
from ptorch_ptf.io.stored import MAX_MEGAPIXELS, Samples, Unreadable

# For each EXIF orientation: whether to transpose, then the steps along rows and columns.
_ORIENTATIONS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


@dataclass(frozen=True)
class Picture:
    """A decoded file. Each tensor is ``(C, H, W)``, uint8 or float32.

    Attributes:
        colour: Grey or RGB in sRGB.
        alpha: None if every pixel is opaque.
        converted: Whether a colour tag changed the samples.
        untagged: The samples without that change, if the tag is one that converters often drop.
    """

    colour: Tensor
    alpha: Tensor | None = None
    converted: bool = False
    untagged: Tensor | None = None

    def over(self, background: float | Tensor) -> Tensor:
        """Blended onto a grey level or a ``(C, 1, 1)`` colour, in code values as browsers do."""
        if self.alpha is None:
            return self.colour
        alpha = as_float(self.alpha, torch.float32)
        return as_float(self.colour, torch.float32) * alpha + background * (1 - alpha)


def _upright(samples: Samples, orientation: int) -> Tensor:
    transpose, rows, columns = _ORIENTATIONS.get(orientation, (False, 1, 1))
    planes = np.atleast_3d(samples).transpose((2, 1, 0) if transpose else (2, 0, 1))
    return torch.from_numpy(planes[:, ::rows, ::columns].copy())


def load_file(file: BinaryIO, max_megapixels: float) -> Picture:
    """Decode an open file, keeping its alpha apart and its 8-bit samples as they are."""
    stored = decode(file, max_megapixels)
    colour = to_srgb(stored.samples, stored.profile)
    alpha, converted = stored.alpha, colour is not stored.samples
    if alpha is not None and alpha.min() == (255 if alpha.dtype == np.uint8 else 1):
        alpha = None
    return Picture(
        _upright(colour, stored.orientation),
        None if alpha is None else _upright(alpha, stored.orientation),
        converted,
        _upright(stored.samples, stored.orientation) if converted and stored.weak else None,
    )


def load(path: str | os.PathLike[str], *, max_megapixels: float = MAX_MEGAPIXELS) -> Picture:
    """:func:`load_file` by name, with errors that say it."""
    name = os.fspath(path)
    try:
        with open(name, "rb") as file:
            return load_file(file, max_megapixels)
    except Unreadable as error:
        raise ValueError(f"Cannot read {name}: {error}.") from error
    except OSError as error:
        raise type(error)(f"Cannot read {name}: {error.strerror}. Check the path.") from error


def read_image(
    path: str | os.PathLike[str], *, background: float = 1.0, max_megapixels: float = MAX_MEGAPIXELS
) -> Tensor:
    """Read a file as ``(C, H, W)`` float32 sRGB in [0, 1], grey or RGB.

    The format is told from the content. Orientation and colour tags are applied.

    Args:
        path: The file.
        background: The grey level, from 0 to 1, behind transparent pixels.
        max_megapixels: A larger image is refused before it is decoded.

    Raises:
        ValueError: The file is damaged, too large, animated, HDR, or no supported image.
        OSError: It cannot be opened.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> from PIL import Image
        >>> Image.new("RGB", (48, 32), "red").save("red.png")
        >>> image = ptf.read_image("red.png")
        >>> image.shape, image[:, 0, 0].tolist()
        (torch.Size([3, 32, 48]), [1.0, 0.0, 0.0])
    """
    if not 0 <= background <= 1:
        raise ValueError(f"background must be a grey level from 0 to 1; got {background}.")
    return as_float(load(path, max_megapixels=max_megapixels).over(background), torch.float32)
