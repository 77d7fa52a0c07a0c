"""JPEG XL at full depth, with its colour."""

from contextlib import closing
from ctypes import byref, c_size_t, c_void_p, create_string_buffer
from typing import Any

import numpy as np

from ptorch_ptf.io.formats import jxl_plugin, libjxl
from ptorch_ptf.io.formats.boxes import boxes
from ptorch_ptf.io.stored import (
    EXTRA_CHANNELS,
    GAIN_MAP,
    LINEAR_TRANSFER,
    Coding,
    Stored,
    check_size,
    check_still,
    unsupported,
)

_SDR_INTENSITY = 255  # The format's default for the luminance of 1.


class _Decoder:
    """One of libjxl's decoders, whose calls raise an error if they fail."""

    def __init__(self, library: Any) -> None:
        self._library, self._handle = library, c_void_p(library.JxlDecoderCreate(None))

    def status(self, name: str, *arguments: Any) -> int:
        return getattr(self._library, f"JxlDecoder{name}")(self._handle, *arguments)

    def call(self, name: str, *arguments: Any, expected: int = libjxl.SUCCESS) -> None:
        if self.status(name, *arguments) != expected:
            raise ValueError(f"libjxl fails in {name}")

    def close(self) -> None:
        self.status("Destroy")

    def begin(self, data: bytes) -> libjxl.BasicInfo:
        """Read a file as far as its header."""
        info = libjxl.BasicInfo()
        self.call("SubscribeEvents", libjxl.BASIC_INFO | libjxl.COLOUR | libjxl.FULL_IMAGE)
        self.call("SetInput", data, c_size_t(len(data)))
        self.call("ProcessInput", expected=libjxl.BASIC_INFO)
        self.call("GetBasicInfo", byref(info))
        return info

    def colour(self) -> bytes | Coding:
        """What the decoded samples mean."""
        found, size = libjxl.ColourEncoding(), c_size_t()
        if self.status("GetColorAsEncodedProfile", libjxl.OF_THE_SAMPLES, byref(found)):
            self.call("GetICCProfileSize", libjxl.OF_THE_SAMPLES, byref(size))
            profile = create_string_buffer(size.value)
            self.call("GetColorAsICCProfile", libjxl.OF_THE_SAMPLES, profile, size)
            return profile.raw
        points = 1 if found.space == libjxl.GREY else (*found.white, *found.points)
        if found.transfer == libjxl.GAMMA:
            return Coding(points, gamma=1 / found.gamma)
        return Coding(points, found.transfer)


def _decode(decoder: _Decoder, data: bytes, max_megapixels: float) -> Stored:
    info = decoder.begin(data)
    check_size(info.width, info.height, max_megapixels)
    check_still(bool(info.has_animation))
    decoder.call("ProcessInput", expected=libjxl.COLOUR)
    colour, has_alpha = decoder.colour(), info.alpha_bits > 0
    if isinstance(colour, bytes) and colour[16:20] == b"CMYK":
        raise unsupported("CMYK in JPEG XL")

    # A lossy file with a profile is decoded to linear light, for which 8 bits are too few.
    is_linear = isinstance(colour, Coding) and colour.transfer == LINEAR_TRANSFER
    is_bytes = info.bits == 8 and not info.exponent_bits and (info.keeps_profile or not is_linear)
    shape = info.height, info.width, info.channels + has_alpha
    samples = np.empty(shape, np.uint8 if is_bytes else np.float32)
    layout = libjxl.PixelFormat(shape[2], libjxl.UINT8 if is_bytes else libjxl.FLOAT)
    decoder.call("ProcessInput", expected=libjxl.NEED_BUFFER)
    buffer = c_void_p(samples.ctypes.data), c_size_t(samples.nbytes)
    decoder.call("SetImageOutBuffer", byref(layout), *buffer)
    decoder.call("ProcessInput", expected=libjxl.FULL_IMAGE)

    maximum = None
    if info.keeps_profile and not info.exponent_bits and not is_bytes and info.bits <= 16:
        maximum = 2**info.bits - 1  # These floats stand for whole numbers, and are not exact.
        samples = (samples * maximum).round().clip(0, maximum).astype(np.uint16)
    stored = Stored.interleaved(samples, maximum=maximum)
    stored.colour, stored.is_bounded = colour, not info.exponent_bits
    # Some encoders call all deep samples linear, whatever they are.
    is_grey_profile = info.channels == 1 and isinstance(colour, bytes)
    stored.is_doubtful = is_grey_profile or (is_linear and maximum is not None)
    if is_linear and info.intensity_target > _SDR_INTENSITY:
        stored.luminance = info.intensity_target
    if has_alpha and info.is_premultiplied:
        stored.alpha = "premultiplied"
    stored.notes += [EXTRA_CHANNELS] if info.extra_channels > has_alpha else []
    if info.has_container and b"jhgm" in dict(boxes(data)):
        stored.notes.append(GAIN_MAP)
    return stored


def read(data: bytes, max_megapixels: float) -> Stored:
    """Decode a still JPEG XL image. The decoder turns it upright."""
    if (library := libjxl.library()) is None:
        return jxl_plugin.read(data, max_megapixels)
    with closing(_Decoder(library)) as decoder:
        return _decode(decoder, data, max_megapixels)


def keeps_its_samples(data: bytes) -> bool:
    """Whether a file is known to be coded in its own colour space. Lossy coding converts to XYB."""
    if (library := libjxl.library()) is None:
        return False
    with closing(_Decoder(library)) as decoder:
        return bool(decoder.begin(data).keeps_profile)
