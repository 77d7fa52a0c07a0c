"""The part of libjxl's decoding API that reports colour, in the copy that imagecodecs loads.

No Python binding gives both the samples at full depth and what they mean.
"""

import ctypes
from ctypes import c_double, c_float, c_int, c_size_t, c_uint32, c_void_p
from functools import cache
from typing import Any

SUCCESS, NEED_BUFFER = 0, 5
BASIC_INFO, COLOUR, FULL_IMAGE = 0x40, 0x100, 0x1000
OF_THE_SAMPLES = 1  # The colour of what is decoded, which need not be the original's.
FLOAT, UINT8 = 0, 2
GAMMA, GREY = 65535, 1


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class BasicInfo(ctypes.Structure):
    """``JxlBasicInfo``, with room for the fields that we do not read."""

    _fields_ = (
        *_fields(c_uint32, "has_container width height bits exponent_bits"),
        *_fields(c_float, "intensity_target least_luminance"),
        ("is_relative", c_int),
        ("linear_below", c_float),
        *_fields(c_int, "keeps_profile has_preview has_animation orientation"),
        *_fields(c_uint32, "channels extra_channels alpha_bits alpha_exponent_bits"),
        ("is_premultiplied", c_int),
        ("rest", ctypes.c_byte * 256),
    )


class ColourEncoding(ctypes.Structure):
    """``JxlColorEncoding``. Its enumerations are those of ITU-T H.273, where that has them."""

    _fields_ = (
        *_fields(c_int, "space white_point"),
        ("white", c_double * 2),
        ("primaries", c_int),
        ("points", c_double * 6),
        ("transfer", c_int),
        ("gamma", c_double),
        ("intent", c_int),
    )


class PixelFormat(ctypes.Structure):
    """``JxlPixelFormat``."""

    _fields_ = (("channels", c_uint32), *_fields(c_int, "kind endianness"), ("align", c_size_t))


@cache
def library() -> Any:
    """libjxl from 0.9 to 0.x, or None where imagecodecs links it statically, as on Windows."""
    try:
        from imagecodecs import _jpegxl

        found = ctypes.CDLL(_jpegxl.__file__)
        found.JxlDecoderCreate.restype = c_void_p
        return found if 9_000 <= found.JxlDecoderVersion() < 1_000_000 else None
    except (ImportError, OSError, AttributeError):
        return None
