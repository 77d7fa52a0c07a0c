"""From two decoded files to the images that a person would compare."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.inputs import as_float
from ptorch_ptf.display import pq_to_luminance
from ptorch_ptf.io.colour.spaces import HLG_PEAK, SDR_SPACES, Display
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.viewing import ColorSpace, Viewing

_ROLES = ("test", "reference")
_PQ_PEAKS = (HLG_PEAK, 2000.0, 4000.0)  # Common displays for mastering, in cd/m².


class View(NamedTuple):
    """A test and its reference as they are shown, ``(C, H, W)`` with the same ``C``."""

    test: Tensor
    reference: Tensor


class Showing(NamedTuple):
    """A pair's views, the conditions under which they are seen, and a note for its row."""

    views: list[View]
    viewing: Viewing
    note: str


def check_sizes(
    names: tuple[str, str],
    test: Sequence[int],
    reference: Sequence[int],
    *,
    may_scale: bool = False,
) -> str:
    """Refuse two heights and widths that differ. If the test is to be enlarged, say so."""
    if tuple(test) == tuple(reference):
        return ""
    ours, theirs = (f"{width}x{height}" for height, width in (test, reference))
    is_smaller = test[0] <= reference[0] and test[1] <= reference[1]
    if may_scale and is_smaller:
        return f"The test was enlarged from {ours} to {theirs}."
    raise ValueError(
        f"{names[0]} is {ours} but {names[1]} is {theirs}. Crop or resize them to one size."
        + " In ptf score, --scale enlarges the test." * is_smaller
    )


def mean_square(first: Tensor, second: Tensor) -> float:
    """Return the mean squared difference in [0, 1] units, a few rows at a time to save memory."""
    pieces = zip(first.split(256, -2), second.split(256, -2), strict=True)
    errors = (as_float(a, torch.float32) - as_float(b, torch.float32) for a, b in pieces)
    total = sum(float(error.square_().sum()) for error in errors)
    return total / max(first.numel(), second.numel())


def _tag_was_dropped(tagged: Picture, other: Picture) -> bool:
    """Whether ``other`` has no colour tag, and is nearer to the samples than to their meaning."""
    if tagged.untagged is None or other.is_tagged:
        return False
    literal, plain = Picture(tagged.untagged, tagged.alpha).over(0), other.over(0)
    return mean_square(literal, plain) < mean_square(tagged.to("srgb").over(0), plain)


def _common_space(pictures: list[Picture], display: Display) -> ColorSpace:
    """The files' own space if they share one, and else the narrowest that holds both."""
    own = {picture.space for picture in pictures}
    if len(own) == 1 and own != {"linear"}:
        return own.pop()
    if any(picture.is_hdr for picture in pictures):
        return "linear"
    fitting = (s for s in SDR_SPACES if all(picture.fits(s, display) for picture in pictures))
    return next(fitting, "linear")


def _fitting_peak(pictures: list[Picture]) -> float | None:
    """The dimmest of the common PQ displays that shows all of both pictures, if any does."""
    code = max(float(as_float(picture.colour.max(), torch.float32)) for picture in pictures)
    brightest = float(pq_to_luminance(torch.tensor(code)))
    return next((peak for peak in _PQ_PEAKS if brightest <= peak), None)


def views(test: Picture, reference: Picture, viewing: Viewing, hdr: Display | None) -> Showing:
    """One view, or with transparency one on black and one on white.

    Args:
        test: One of the files.
        reference: The other, which has the same size.
        viewing: The conditions for a pair of SDR files.
        hdr: The display for a pair with an HDR file. With None, every pair is clipped to sRGB.
    """
    notes, pictures = [], [test, reference]
    for index, role in enumerate(_ROLES):
        picture = pictures[index]
        if picture.untagged is not None and _tag_was_dropped(picture, pictures[1 - index]):
            pictures[index] = Picture(picture.untagged, picture.alpha, notes=picture.notes)
            notes.append(
                f"The {role}'s gamma or grey profile was ignored: the other file dropped it."
            )
            break
    is_hdr = hdr is not None and any(picture.is_hdr for picture in pictures)
    display = hdr if hdr is not None and is_hdr else Display(viewing.peak_luminance)
    space = "srgb" if hdr is None else _common_space(pictures, display)
    if space == "rec2020-pq" and display.peak is None:
        display = display._replace(peak=_fitting_peak(pictures))
    pictures = [picture.to(space, display) for picture in pictures]
    for role, picture in zip(_ROLES, pictures, strict=True):
        notes += [f"{role.capitalize()}: {note}" for note in picture.notes]
    channels = max(len(picture.colour) for picture in pictures)
    opaque = test.alpha is None and reference.alpha is None
    shown = [
        View(*(picture.over(level, display).expand(channels, -1, -1) for picture in pictures))
        for level in ((0.0,) if opaque else (0.0, 1.0))
    ]
    return Showing(shown, replace(display.viewing(space), ppd=viewing.ppd), " ".join(notes))
