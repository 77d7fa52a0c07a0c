"""libavif's encoder. No Python binding offers both deep samples and libaom's tuning for stills."""

import ctypes
from ctypes import POINTER, byref, c_char_p, c_int, c_size_t, c_uint16, c_uint32, c_uint64, c_void_p
from functools import cache
from typing import Any, NamedTuple

from ptorch_ptf.io.formats.native import fields, library_of
from ptorch_ptf.io.metadata.fields import Metadata
from ptorch_ptf.io.stored import Samples

LOSSLESS = 100
FULL_CHROMA, HALF_CHROMA, NO_CHROMA = 1, 3, 4
_RGB, _RGBA = 0, 1
_SHARP_DOWNSAMPLING = 4
_INVALID_OPTION, _NOT_IMPLEMENTED = 19, 25


class Format(NamedTuple):
    """How the samples are coded, and the code points of ITU-T H.273 that say what they mean."""

    bits: int
    chroma: int
    primaries: int
    transfer: int
    matrix: int


class _Data(ctypes.Structure):
    _fields_ = (("data", c_void_p), ("size", c_size_t))


class _Image(ctypes.Structure):
    """The start of ``avifImage``."""

    _fields_ = (
        *fields(c_uint32, "width height depth format range sample_position"),
        ("planes", c_void_p * 3),
        ("row_bytes", c_uint32 * 3),
        ("owns_planes", c_int),
        ("alpha", c_void_p),
        *fields(c_uint32, "alpha_row_bytes owns_alpha is_premultiplied"),
        ("profile", _Data),
        *fields(c_uint16, "primaries transfer matrix"),
    )


class _Pixels(ctypes.Structure):
    """``avifRGBImage``."""

    _fields_ = (
        *fields(c_uint32, "width height depth format upsampling downsampling"),
        *fields(c_int, "avoids_libyuv ignores_alpha is_premultiplied is_float threads"),
        ("pixels", c_void_p),
        ("row_bytes", c_uint32),
    )


class _Encoder(ctypes.Structure):
    """The start of ``avifEncoder``."""

    _fields_ = (
        *fields(c_int, "codec threads speed keyframe_interval"),
        ("timescale", c_uint64),
        *fields(c_int, "repetitions extra_layers quality alpha_quality"),
    )


@cache
def library() -> Any:
    """libavif 1.x, whose structures keep their layout, or None if it cannot be called."""
    found = library_of("_avif", "avifVersion")
    if found is None:
        return None
    found.avifVersion.restype = found.avifResultToString.restype = c_char_p
    found.avifImageCreate.restype = POINTER(_Image)
    found.avifEncoderCreate.restype = POINTER(_Encoder)
    return found if found.avifVersion().startswith(b"1.") else None


def _check(result: int) -> None:
    if result:
        cause = library().avifResultToString(result).decode()
        raise ValueError(f"libavif fails ({cause}). Try another format.")


def _fill(image: Any, samples: Samples, form: Format) -> None:
    height, width, channels = samples.shape
    pixels = _Pixels(width, height, 8 * samples.itemsize, _RGBA if channels == 4 else _RGB)
    pixels.pixels, pixels.row_bytes = samples.ctypes.data, width * channels * samples.itemsize
    pixels.avoids_libyuv = True  # It rounds coarsely.
    pixels.downsampling = _SHARP_DOWNSAMPLING if form.chroma == HALF_CHROMA else 0
    image[0].primaries, image[0].transfer, image[0].matrix = form[2:]
    result = library().avifImageRGBToYUV(image, byref(pixels))
    if result == _NOT_IMPLEMENTED:  # This build has no sharp downsampling.
        pixels.downsampling = 0
        result = library().avifImageRGBToYUV(image, byref(pixels))
    _check(result)


def _write(
    image: Any, qualities: tuple[int, int], speed: int, threads: int, tunings: tuple[bytes, ...]
) -> bytes:
    """Encode with the first of the tunings that libaom knows."""
    lib, output = library(), _Data()
    encoder = lib.avifEncoderCreate()
    try:
        encoder[0].threads, encoder[0].speed = threads, speed
        encoder[0].quality, encoder[0].alpha_quality = qualities
        if tunings:
            _check(lib.avifEncoderSetCodecSpecificOption(encoder, b"color:tune", tunings[0]))
        result = lib.avifEncoderWrite(encoder, image, byref(output))
        if result == _INVALID_OPTION and tunings:
            return _write(image, qualities, speed, threads, tunings[1:])
        _check(result)
        return ctypes.string_at(output.data, output.size)
    finally:
        lib.avifRWDataFree(byref(output))
        lib.avifEncoderDestroy(encoder)


def encode(
    samples: Samples,
    form: Format,
    profile: bytes,
    metadata: Metadata,
    *,
    quality: int,
    alpha_quality: int,
    speed: int,
    threads: int,
) -> bytes:
    """Encode contiguous ``(H, W, 3)`` or ``(H, W, 4)`` samples of 8 or 16 bits."""
    lib = library()
    image = lib.avifImageCreate(samples.shape[1], samples.shape[0], form.bits, form.chroma)
    try:
        _fill(image, samples, form)
        tags = {"ProfileICC": profile, "MetadataExif": metadata.exif, "MetadataXMP": metadata.xmp}
        for name, tag in tags.items():
            if tag:
                _check(getattr(lib, f"avifImageSet{name}")(image, tag, c_size_t(len(tag))))
        tunings = (b"iq",) if quality < LOSSLESS else ()
        return _write(image, (quality, alpha_quality), speed, threads, tunings)
    finally:
        lib.avifImageDestroy(image)
