"""The colour space and the display on which two pictures are compared."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.inputs import as_float
from ptorch_ptf._core.planar import Planar, PlanarFrame
from ptorch_ptf.display import pq_to_luminance
from ptorch_ptf.io.colour.spaces import HLG_PEAK, SDR_SPACES, Display
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.source import Box
from ptorch_ptf.io.video.assumed import Assumed
from ptorch_ptf.io.video.selection import Selection
from ptorch_ptf.viewing import ColorSpace, Viewing

_PQ_PEAKS = (HLG_PEAK, 2000.0, 4000.0)  # Common displays for mastering, in cd/m².


class Conditions(NamedTuple):
    """How pairs are shown.

    Attributes:
        viewing: The viewing conditions of a pair of SDR files.
        hdr: The display for a pair with an HDR file. With None, every pair is clipped to sRGB.
        may_scale: Whether a smaller test is enlarged to its reference's size.
        crop: The part of the reference that is compared.
        selection: The parts of a clip that are scored, by the reference's time.
        offset: The frames by which a clip's test is late.
        assumed: What holds for a clip where its file does not say.
    """

    viewing: Viewing
    hdr: Display | None = Display()
    may_scale: bool = False
    crop: Box | None = None
    selection: Selection = Selection()
    offset: int = 0
    assumed: Assumed = Assumed()


class DisplayedPair(NamedTuple):
    """A test and its reference as they are shown: opaque, ``(C, H, W)``, with the same ``C``."""

    test: Tensor
    reference: Tensor


class FramePair(NamedTuple):
    """Two frames, which may still be the decoders' planes, and their time in seconds.

    A pair that does not count is only the past of one that does.
    """

    test: Tensor | PlanarFrame
    reference: Tensor | PlanarFrame
    time: float
    counts: bool = True

    def shown(self) -> DisplayedPair:
        """Their code values."""
        test, reference = (
            each if isinstance(each, Tensor) else Planar.packed([each]).code_values()[0]
            for each in (self.test, self.reference)
        )
        return DisplayedPair(test, reference)


def mean_square(first: Tensor, second: Tensor) -> float:
    """Return the mean squared difference in [0, 1] units, a few rows at a time to save memory."""
    pieces = zip(first.split(256, -2), second.split(256, -2), strict=True)
    errors = (as_float(a, torch.float32) - as_float(b, torch.float32) for a, b in pieces)
    total = sum(float(error.square_().sum()) for error in errors)
    return total / max(first.numel(), second.numel())


def _fitting_peak(pictures: Sequence[Picture]) -> float | None:
    """The dimmest of the common PQ displays that shows all of both pictures, if any does."""
    code = max(float(as_float(picture.colour.max(), torch.float32)) for picture in pictures)
    brightest = float(pq_to_luminance(torch.tensor(code)))
    return next((peak for peak in _PQ_PEAKS if brightest <= peak), None)


def common_display(
    pictures: Sequence[Picture], conditions: Conditions, *, more_follow: bool
) -> tuple[ColorSpace, Display]:
    """The pictures' own colour space if they share one, or else the narrowest that holds both.

    If more frames follow, their colours are not known yet, so nothing is narrowed to these.
    """
    sdr = Display(conditions.viewing.peak_luminance)
    if conditions.hdr is None:
        return "srgb", sdr
    is_hdr = any(picture.is_hdr for picture in pictures)
    display, space = conditions.hdr if is_hdr else sdr, pictures[0].space
    if space != "linear" and all(picture.space == space for picture in pictures):
        if space == "rec2020-pq" and display.peak is None and not more_follow:
            display = display._replace(peak=_fitting_peak(pictures))
        return space, display
    if is_hdr or more_follow:
        return "linear", display
    fitting = (s for s in SDR_SPACES if all(picture.fits(s, display) for picture in pictures))
    return next(fitting, "linear"), display


def on_backgrounds(pictures: Sequence[Picture], display: Display) -> list[DisplayedPair]:
    """An opaque pair as it is, or a transparent one first on black and then on white."""
    channels = max(len(picture.colour) for picture in pictures)
    levels = (0.0,) if all(picture.alpha is None for picture in pictures) else (0.0, 1.0)
    return [
        DisplayedPair(*(each.over(level, display).expand(channels, -1, -1) for each in pictures))
        for level in levels
    ]
