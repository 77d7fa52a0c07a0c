"""Where browsers read a file's colour otherwise than the standards do, as measured in Chromium."""

from dataclasses import replace

from ptorch_ptf.display import REC_709
from ptorch_ptf.io.colour.code_points import has_primaries
from ptorch_ptf.io.stored import SRGB_TRANSFER, Coding, Stored

_CAMERA_CURVES = (1, 6, 14, 15)  # These are shown as sRGB's curve, except in a PNG.
_RARE_CURVES = (7, 9, 10, 11, 12)  # These are ignored, refused or inverted.


def as_in_browsers(stored: Stored, kind: str | None) -> Stored:
    """A file of this format as browsers take it, with a note wherever we do not follow them."""
    coding, notes = stored.colour, [*stored.notes, *stored.unlike_browsers]
    if isinstance(coding, Coding) and coding.transfer in _RARE_CURVES:
        notes.append(
            f"Browsers may show its transfer function, number {coding.transfer}, otherwise."
        )
    elif isinstance(coding, Coding) and coding.transfer in _CAMERA_CURVES and kind != "PNG":
        coding = coding._replace(transfer=SRGB_TRANSFER)
        if not has_primaries(coding, REC_709):
            notes.append(
                "Its video curve was taken for sRGB's, as in browsers but not in ptf score."
            )
    return replace(stored, colour=coding, notes=notes)
