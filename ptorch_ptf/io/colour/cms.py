"""Little CMS, which applies ICC profiles without clipping. This file needs no torch."""

from contextlib import suppress
from functools import cache, lru_cache

import numpy as np

from ptorch_ptf.io.stored import Samples

# The x, y and Y of D65, and of Rec. 709's red, green and blue.
_WHITE, _PRIMARIES = [0.3127, 0.329, 1.0], [0.64, 0.33, 1.0, 0.3, 0.6, 1.0, 0.15, 0.06, 1.0]
_SPACES = {b"GRAY": ("gray", 1), b"RGB ": ("rgb", 3), b"CMYK": ("cmyk", 4)}


def channels_of(profile: bytes) -> int:
    """The channels that a profile describes, or 0 if they are not grey, RGB or CMYK."""
    return _SPACES.get(profile[16:20], ("", 0))[1]


@cache
def _linear_profile() -> bytes:
    import imagecodecs

    return imagecodecs.cms_profile("rgb", whitepoint=_WHITE, primaries=_PRIMARIES, gamma=1.0)


def to_linear(samples: Samples, profile: bytes) -> Samples:
    """From ``(H, W, C)`` float32 samples to linear RGB with Rec. 709 primaries and white at 1."""
    import imagecodecs

    space = _SPACES[profile[16:20]][0]
    if space == "cmyk":  # Little CMS has float ink in per cent.
        samples = samples * 100
    return imagecodecs.cms_transform(
        np.ascontiguousarray(samples[..., 0] if space == "gray" else samples),
        profile,
        _linear_profile(),
        colorspace=space,
        planar=False,
        outcolorspace="rgb",
        outdtype=np.float32,
        intent=imagecodecs.CMS.INTENT.RELATIVE_COLORIMETRIC,
        flags=imagecodecs.CMS.FLAGS.BLACKPOINTCOMPENSATION,
    )


@lru_cache(maxsize=4)
def try_out(profile: bytes) -> None:
    """Parse a profile, so that any crash comes now. Its errors are left to its real use."""
    with suppress(Exception):
        to_linear(np.full((1, 1, channels_of(profile)), 0.5, np.float32), profile)
