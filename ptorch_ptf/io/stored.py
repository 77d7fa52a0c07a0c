"""The result of decoding a file, and the checks that all decoders share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

Samples = np.ndarray[Any, Any]

MAX_MEGAPIXELS = 200.0
_HDR_TRANSFERS = (16, 18)  # PQ and HLG, in the numbering of ITU-T H.273.


class Unreadable(ValueError):
    """A file cannot be decoded. The message gives cause and remedy; the caller adds the name."""


@dataclass
class Stored:
    """An image as its file holds it.

    Attributes:
        samples: ``(H, W, C)`` uint8, or float32 with white at 1. C is 1, 3, or 4 for CMYK.
        alpha: ``(H, W)`` likewise, not premultiplied.
        orientation: The EXIF code.
        profile: An ICC profile, embedded or made from other tags.
        weak: Whether the profile stands for a tag that converters often drop without applying.
    """

    samples: Samples
    alpha: Samples | None = None
    orientation: int = 1
    profile: bytes | None = None
    weak: bool = False

    @classmethod
    def interleaved(cls, samples: Samples, *, white: int | None = None) -> "Stored":
        """From grey or RGB samples that may end in alpha. ``white`` defaults to their type's."""
        samples = np.atleast_3d(samples)
        white = white or int(np.iinfo(samples.dtype).max)
        if white != 255 or samples.dtype != np.uint8:
            samples = samples.astype(np.float32) / np.float32(white)
        if samples.shape[2] in (2, 4):
            return cls(samples[..., :-1], samples[..., -1])
        return cls(samples)


def check_size(width: int, height: int, max_megapixels: float) -> None:
    """Refuse an image that is too large, from its header."""
    if width * height > max_megapixels * 1e6:
        raise Unreadable(
            f"it is {width}x{height}, above the limit of {max_megapixels:g} megapixels. "
            "Raise the limit with --max-megapixels, or max_megapixels= in Python"
        )


def check_still(animated: bool) -> None:
    """Refuse an animation or a stack of pages."""
    if animated:
        raise Unreadable("it is an animation or has several pages. Export one frame")


def check_standard_range(high: bool) -> None:
    """Refuse high dynamic range."""
    if high:
        raise Unreadable("it is an HDR or floating-point image. Tone-map it to sRGB first")


def check_transfer(code: int) -> None:
    """Refuse the transfer curves of HDR video."""
    check_standard_range(code in _HDR_TRANSFERS)
