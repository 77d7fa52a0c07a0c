"""libjxl's API for an image's size and colour, in the copy that imagecodecs loads.

No Python binding gives both the samples at full depth and what they mean.
"""

import ctypes
from ctypes import c_double, c_float, c_int, c_size_t, c_uint32, c_void_p
from functools import cache
from typing import Any

from ptorch_ptf.io.formats.native import fields, library_of

SUCCESS, NEED_BUFFER = 0, 5
BASIC_INFO, COLOUR, FULL_IMAGE = 0x40, 0x100, 0x1000
OF_THE_SAMPLES = 1  # The colour of what is decoded, which need not be the original's.
FLOAT, UINT8, UINT16 = 0, 2, 3
GAMMA, GREY = 65535, 1


class BasicInfo(ctypes.Structure):
    """``JxlBasicInfo``, with room for the fields that we do not read."""

    _fields_ = (
        *fields(c_uint32, "has_container width height bits exponent_bits"),
        *fields(c_float, "intensity_target least_luminance"),
        ("is_relative", c_int),
        ("linear_below", c_float),
        *fields(c_int, "keeps_profile has_preview has_animation orientation"),
        *fields(c_uint32, "channels extra_channels alpha_bits alpha_exponent_bits"),
        ("is_premultiplied", c_int),
        ("rest", ctypes.c_byte * 256),
    )


class ColourEncoding(ctypes.Structure):
    """``JxlColorEncoding``. Its enumerations are those of ITU-T H.273, where that has them."""

    _fields_ = (
        *fields(c_int, "space white_point"),
        ("white", c_double * 2),
        ("primaries", c_int),
        ("points", c_double * 6),
        ("transfer", c_int),
        ("gamma", c_double),
        ("intent", c_int),
    )


class PixelFormat(ctypes.Structure):
    """``JxlPixelFormat``."""

    _fields_ = (("channels", c_uint32), *fields(c_int, "kind endianness"), ("align", c_size_t))


@cache
def library() -> Any:
    """libjxl from 0.9 to 0.x, or None if it cannot be called."""
    found = library_of("_jpegxl", "JxlDecoderVersion")
    if found is None or not 9_000 <= found.JxlDecoderVersion() < 1_000_000:
        return None
    found.JxlDecoderCreate.restype = c_void_p
    return found
