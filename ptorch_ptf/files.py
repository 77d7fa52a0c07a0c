"""From a file of any format, our own included, to upright pixels in a known colour space."""

import os
import warnings

import torch
from torch import Tensor

from ptorch_ptf._core.inputs import as_float
from ptorch_ptf._core.options import check_choice, positive
from ptorch_ptf._core.text import printable
from ptorch_ptf.codecs.api import decode_stored
from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.io.formats.registry import decode_apart, format_of
from ptorch_ptf.io.inputs import read_bytes
from ptorch_ptf.io.interpret import interpret
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.stored import MAX_MEGAPIXELS, Stored, reading
from ptorch_ptf.viewing import COLOR_SPACES, DESKTOP, ColorSpace


def _decode_own(data: bytes, max_megapixels: float) -> Stored:
    return decode_stored(data, partial=False, max_megapixels=max_megapixels)


def decode_bytes(data: bytes, max_megapixels: float) -> Stored:
    """The samples of a file of any format."""
    return decode_apart(data, max_megapixels, _decode_own)


def load(path: str | os.PathLike[str], *, max_megapixels: float = MAX_MEGAPIXELS) -> Picture:
    """Decode a file, keeping its colour space, its alpha apart, and 8-bit samples as they are."""
    with reading(path):
        return interpret(decode_bytes(read_bytes(path, check=format_of), max_megapixels))


def load_srgb(path: str | os.PathLike[str], *, max_megapixels: float = MAX_MEGAPIXELS) -> Picture:
    """:func:`load` for a use that knows only sRGB. Wide colours are clipped, and HDR is refused."""
    picture = load(path, max_megapixels=max_megapixels)
    if picture.is_hdr:
        raise ValueError(
            f"{os.fspath(path)} is an HDR image, and this takes sRGB. Tone-map it first."
        )
    return picture.to("srgb")


def read_image(
    path: str | os.PathLike[str],
    *,
    color_space: ColorSpace = "srgb",
    white_luminance: float = DESKTOP.peak_luminance,
    background: float = 1.0,
    max_megapixels: float = MAX_MEGAPIXELS,
) -> Tensor:
    """Read a file at its full depth as ``(C, H, W)`` float32, grey or RGB, by default in sRGB.

    The format is told from the content. Orientation and colour tags are applied. A warning names
    whatever the file says that was not applied, and any HDR light that had to be clipped.

    Args:
        path: The file, or a pipe.
        color_space: One of :class:`Viewing`'s. Colours beyond its gamut are clipped. Only
            ``linear`` holds everything, with values beyond [0, 1].
        white_luminance: The cd/m² of SDR white and of 1 in ``linear``, for conversions between
            those and absolute light. HLG is converted as on a display of 1000 cd/m².
        background: The sRGB grey level, from 0 to 1, behind transparent pixels.
        max_megapixels: A larger image is refused before it is decoded.

    Raises:
        ValueError: The file is damaged, too large, animated, or no supported image.
        OSError: It cannot be opened.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> from PIL import Image
        >>> Image.new("RGB", (48, 32), "red").save("red.png")
        >>> image = ptf.read_image("red.png")
        >>> image.shape, image[:, 0, 0].tolist()
        (torch.Size([3, 32, 48]), [1.0, 0.0, 0.0])
        >>> ptf.read_image("red.png", color_space="display-p3")[:, 0, 0]
        tensor([0.9175, 0.2003, 0.1386])
    """
    check_choice("color_space", color_space, COLOR_SPACES)
    if not 0 <= background <= 1:
        raise ValueError(f"background must be a grey level from 0 to 1; got {background}.")
    display = Display(positive("white_luminance", white_luminance))
    loaded = load(path, max_megapixels=max_megapixels)
    picture = loaded.to(color_space, display)
    if notes := picture.notes if loaded.is_hdr else loaded.notes:
        mend = " Pass color_space='linear' to keep all." if notes != loaded.notes else ""
        warnings.warn(printable(f"{os.fspath(path)}: {' '.join(notes)}{mend}"), stacklevel=2)
    return as_float(picture.over(background, display), torch.float32)
