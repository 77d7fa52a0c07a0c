"""libwebp's encoder. No Python binding offers its sharp chroma or its near-lossless mode."""

import ctypes
from ctypes import byref, c_float, c_int, c_size_t, c_uint32, c_void_p
from functools import cache
from typing import Any

from ptorch_ptf.io.formats.native import fields, library_of
from ptorch_ptf.io.stored import Samples

_ABI = 0x020F  # The library refuses structures of another major version.


class _Config(ctypes.Structure):
    """``WebPConfig``."""

    _fields_ = (
        ("lossless", c_int),
        ("quality", c_float),
        *fields(c_int, "method image_hint target_size"),
        ("target_psnr", c_float),
        *fields(c_int, "segments sns_strength filter_strength filter_sharpness filter_type"),
        *fields(c_int, "autofilter alpha_compression alpha_filtering alpha_quality passes"),
        *fields(c_int, "show_compressed preprocessing partitions partition_limit emulate_jpeg"),
        *fields(c_int, "thread_level low_memory near_lossless exact use_delta_palette"),
        *fields(c_int, "use_sharp_yuv qmin qmax"),
    )


class _Picture(ctypes.Structure):
    """``WebPPicture``, with room for the fields that we do not use."""

    _fields_ = (
        *fields(c_int, "use_argb colorspace width height"),
        *fields(c_void_p, "y u v"),
        *fields(c_int, "y_stride uv_stride"),
        ("a", c_void_p),
        ("a_stride", c_int),
        ("padding", c_uint32 * 2),
        ("argb", c_void_p),
        ("argb_stride", c_int),
        ("more_padding", c_uint32 * 3),
        *fields(c_void_p, "writer destination"),
        ("rest", ctypes.c_byte * 256),
    )


class _Memory(ctypes.Structure):
    """``WebPMemoryWriter``."""

    _fields_ = (("data", c_void_p), *fields(c_size_t, "size capacity padding"))


@cache
def library() -> Any:
    """libwebp, or None if it cannot be called."""
    found = library_of("_webp", "WebPEncode")
    return found if found and found.WebPPictureInitInternal(byref(_Picture()), _ABI) else None


def encode(samples: Samples, **options: float) -> bytes:
    """Encode contiguous ``(H, W, 3)`` or ``(H, W, 4)`` uint8, with these fields of the config."""
    lib, config, picture, memory = library(), _Config(), _Picture(), _Memory()
    lib.WebPConfigInitInternal(byref(config), 0, c_float(0), _ABI)
    lib.WebPPictureInitInternal(byref(picture), _ABI)
    for name, value in options.items():
        setattr(config, name, value)
    picture.height, picture.width, channels = samples.shape
    picture.use_argb = True
    picture.writer = ctypes.cast(lib.WebPMemoryWrite, c_void_p)
    picture.destination = ctypes.addressof(memory)
    load = lib.WebPPictureImportRGBA if channels == 4 else lib.WebPPictureImportRGB
    try:
        is_loaded = load(byref(picture), c_void_p(samples.ctypes.data), picture.width * channels)
        if not (is_loaded and lib.WebPEncode(byref(config), byref(picture))):
            raise ValueError("libwebp fails on an image of this size. Try AVIF or JPEG XL.")
        return ctypes.string_at(memory.data, memory.size)
    finally:
        lib.WebPPictureFree(byref(picture))
        lib.WebPMemoryWriterClear(byref(memory))
