"""What a decoder returns, and the checks that all decoders share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Literal, NamedTuple

import numpy as np

from ptorch_ptf._core.failures import is_our_fault

Samples = np.ndarray[Any, Any]
Alpha = Literal["straight", "premultiplied"]

MAX_MEGAPIXELS = 200.0
LONGEST_TAG = 16_000_000
"""The bytes of a colour profile, and of all metadata together, once they are unpacked."""
_LARGEST_GAMMA = 100
# The code points of ITU-T H.273.
SRGB_TRANSFER, LINEAR_TRANSFER, PQ_TRANSFER, HLG_TRANSFER = 13, 8, 16, 18


class Unreadable(ValueError):
    """A file cannot be decoded. The message gives cause and remedy; the caller adds the name."""


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put a file's name into the errors of its decoding."""
    try:
        yield
    except Unreadable as error:
        raise ValueError(f"Cannot read {os.fspath(path)}: {error}.") from error


class Coding(NamedTuple):
    """What samples mean, by numbers. The default is sRGB.

    Attributes:
        primaries: A code point of ITU-T H.273, or the x and y of white, red, green and blue.
        transfer: A code point of ITU-T H.273.
        gamma: A decoding exponent, in place of that.
        is_narrow: Whether black and white lie at 16 and 235, scaled to the samples' depth.
    """

    primaries: int | tuple[float, ...] = 1
    transfer: int = SRGB_TRANSFER
    gamma: float | None = None
    is_narrow: bool = False

    def checked(self) -> "Coding":
        """The same, or an error if the numbers describe no colours."""
        if isinstance(self.primaries, tuple):
            white, *corners = np.reshape(self.primaries, (4, 2))
            area = np.linalg.det(np.c_[corners, np.ones(3)]) if np.isfinite(corners).all() else 0
            if not (0 < white[0] < 1 and 0 < white[1] < 1 and 1e-6 < abs(area) < 100):
                raise ValueError("its chromaticities are out of range")
        if self.gamma is not None and not 1 / _LARGEST_GAMMA < self.gamma < _LARGEST_GAMMA:
            raise ValueError("its gamma is out of range")
        return self


@dataclass
class Stored:
    """An image as its file holds it, with all that the file says about it.

    Attributes:
        samples: ``(H, W, C)`` integers or floats: grey, RGB or CMYK, and then any alpha.
        maximum: The largest integer at the file's depth. By default it is their type's.
        alpha: The kind of the last channel, if that is alpha.
        colour: An ICC profile, or numbers.
        is_doubtful: Whether converters often drop such a colour tag without applying it.
        is_bounded: Whether floats stand for an SDR image, so that excess is no highlight.
        luminance: The cd/m² of a linear sample of 1, if the file is absolute.
        orientation: The EXIF code.
        notes: Full sentences on whatever the file says that was not applied.
        unlike_browsers: Full sentences on what was applied, although browsers ignore it.
    """

    samples: Samples
    maximum: int | None = None
    alpha: Alpha | None = None
    colour: bytes | Coding = field(default_factory=Coding)
    is_doubtful: bool = False
    is_bounded: bool = False
    luminance: float | None = None
    orientation: int = 1
    notes: list[str] = field(default_factory=list)
    unlike_browsers: list[str] = field(default_factory=list)

    @classmethod
    def interleaved(cls, samples: Samples, *, maximum: int | None = None) -> "Stored":
        """From grey or RGB samples, in which a second or a fourth channel is straight alpha."""
        samples = np.atleast_3d(samples)
        if samples.shape[2] > 4:
            raise unsupported(f"a picture with {samples.shape[2]} channels")
        return cls(samples, maximum, "straight" if samples.shape[2] in (2, 4) else None)

    @property
    def channels(self) -> int:
        """The channels other than alpha."""
        return self.samples.shape[2] - (self.alpha is not None)

    def tag(self, profile: bytes | None) -> None:
        """Take an ICC profile, if there is one."""
        if profile:
            check_length(len(profile), "colour profile")
            self.colour, self.is_doubtful = bytes(profile), self.channels == 1


EXTRA_CHANNELS = "Its extra channels were ignored."
GAIN_MAP = "Its gain map was not applied, so this is its base image."


def unsupported(what: str) -> Unreadable:
    """The error for a valid file that no decoder here reads."""
    return Unreadable(f"{what} is unsupported. Export the picture as PNG, TIFF or OpenEXR")


def crashed(decoder: str, how: Exception) -> Unreadable:
    """The error for a file that ended its decoder's process."""
    return Unreadable(
        f"{decoder} crashed on it ({how}), so it may be damaged. Copy or export it again"
    )


def optional(module: str, *, extra: str, kind: str) -> Any:
    """A decoder's module, or an error that names the extra which brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise Unreadable(
            f'{kind} needs the {extra} extra. From the source folder: pip install ".[{extra}]"'
        ) from error


def check_size(width: int, height: int, max_megapixels: float) -> None:
    """Refuse an image that is too large, from its header."""
    if width * height > max_megapixels * 1e6:
        raise Unreadable(
            f"it is {width}x{height}, above the limit of {max_megapixels:g} megapixels. "
            "Raise the limit with --max-megapixels, or max_megapixels= in Python"
        )


def check_covered(needed: float, held: float) -> None:
    """Refuse data that is too short for its picture, before that is allocated."""
    if held < needed:
        raise EOFError("it covers only part of the picture")


def check_length(length: float, what: str) -> None:
    """Refuse a profile or metadata beyond the limit."""
    if length > LONGEST_TAG:
        raise Unreadable(f"its {what} is above the limit of {LONGEST_TAG / 1e6:g} MB. Strip it")


@contextmanager
def colour_tag(name: str) -> Iterator[None]:
    """Blame any error of the block on this tag."""
    try:
        yield
    except Unreadable:
        raise
    except Exception as error:  # Unpacking fails with errors of many types.
        if is_our_fault(error):
            raise
        raise Unreadable(f"its colour tag {name} is malformed. Replace or strip it") from error


def check_still(animated: bool) -> None:
    """Refuse an animation or a stack of pages."""
    if animated:
        raise Unreadable(
            "it is an animation, a sequence or a file of several pages. Export one frame, or "
            "compare two animations with ptf score"
        )
