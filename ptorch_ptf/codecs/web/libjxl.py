"""libjxl's encoder. No Python binding can say what deep samples mean."""

import ctypes
from ctypes import byref, c_float, c_int64, c_size_t, c_void_p
from typing import Any

from ptorch_ptf.display import GAMMA
from ptorch_ptf.io.formats import libjxl
from ptorch_ptf.io.stored import HLG_TRANSFER, PQ_TRANSFER, SRGB_TRANSFER, Samples
from ptorch_ptf.viewing import ColorSpace

_D65, _RELATIVE_INTENT = 1, 1
_EFFORT_OPTION, _NEED_MORE_OUTPUT = 0, 2
_BUFFER = 2**20
_PRIMARIES_AND_TRANSFER = {
    "srgb": (1, SRGB_TRANSFER),
    "display-p3": (11, SRGB_TRANSFER),
    "rec2020": (9, libjxl.GAMMA),
    "rec2020-pq": (9, PQ_TRANSFER),
    "rec2020-hlg": (9, HLG_TRANSFER),
}


def _call(name: str, *arguments: Any) -> None:
    if getattr(libjxl.library(), f"JxlEncoder{name}")(*arguments) != libjxl.SUCCESS:
        raise ValueError(f"libjxl fails in {name}. Try another format.")


def _describe(encoder: c_void_p, samples: Samples, colour: ColorSpace | bytes, exact: bool) -> None:
    info, (height, width, channels) = libjxl.BasicInfo(), samples.shape
    libjxl.library().JxlEncoderInitBasicInfo(byref(info))
    info.width, info.height, info.bits = width, height, 8 * samples.itemsize
    info.channels, info.keeps_profile = 1 if channels < 3 else 3, exact
    info.extra_channels = channels - info.channels
    info.alpha_bits = info.bits * info.extra_channels
    _call("SetBasicInfo", encoder, byref(info))
    if isinstance(colour, bytes):
        _call("SetICCProfile", encoder, colour, c_size_t(len(colour)))
        return
    encoding = libjxl.ColourEncoding(libjxl.GREY if info.channels == 1 else 0, _D65)
    encoding.primaries, encoding.transfer = _PRIMARIES_AND_TRANSFER[colour]
    encoding.gamma, encoding.intent = 1 / GAMMA, _RELATIVE_INTENT
    _call("SetColorEncoding", encoder, byref(encoding))


def _output(encoder: c_void_p) -> bytes:
    buffer, parts, status = ctypes.create_string_buffer(_BUFFER), [], _NEED_MORE_OUTPUT
    while status == _NEED_MORE_OUTPUT:
        position, room = c_void_p(ctypes.addressof(buffer)), c_size_t(_BUFFER)
        status = libjxl.library().JxlEncoderProcessOutput(encoder, byref(position), byref(room))
        parts.append(ctypes.string_at(buffer, _BUFFER - room.value))
    if status != libjxl.SUCCESS:
        raise ValueError("libjxl fails on this image. Try another format.")
    return b"".join(parts)


def encode(
    samples: Samples,
    colour: ColorSpace | bytes,
    *,
    distance: float,
    alpha_distance: float,
    effort: int,
    threads: int,
) -> bytes:
    """Encode contiguous ``(H, W, C)`` samples of 8 or 16 bits."""
    lib = libjxl.library()
    for name in ("EncoderCreate", "EncoderFrameSettingsCreate", "ThreadParallelRunnerCreate"):
        getattr(lib, f"Jxl{name}").restype = c_void_p
    encoder = c_void_p(lib.JxlEncoderCreate(None))
    runner = c_void_p(
        lib.JxlThreadParallelRunnerCreate(None, c_size_t(threads if threads > 1 else 0))
    )
    try:
        _call("SetParallelRunner", encoder, lib.JxlThreadParallelRunner, runner)
        _describe(encoder, samples, colour, exact=distance == 0)
        frame = c_void_p(lib.JxlEncoderFrameSettingsCreate(encoder, None))
        _call("FrameSettingsSetOption", frame, _EFFORT_OPTION, c_int64(effort))
        _call("SetFrameDistance", frame, c_float(distance))
        _call("SetFrameLossless", frame, distance == 0)
        if samples.shape[2] in (2, 4):
            _call("SetExtraChannelDistance", frame, c_size_t(0), c_float(alpha_distance))
        kind = libjxl.UINT8 if samples.itemsize == 1 else libjxl.UINT16
        pixels = c_void_p(samples.ctypes.data), c_size_t(samples.nbytes)
        _call("AddImageFrame", frame, byref(libjxl.PixelFormat(samples.shape[2], kind)), *pixels)
        lib.JxlEncoderCloseInput(encoder)
        return _output(encoder)
    finally:
        lib.JxlEncoderDestroy(encoder)
        lib.JxlThreadParallelRunnerDestroy(runner)
