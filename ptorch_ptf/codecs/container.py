"""The ``.ptf`` file around a codec's bytes. docs/format.md specifies it."""

import struct
import zlib
from typing import NamedTuple

from ptorch_ptf.io.stored import Unreadable, check_size

MAGIC = b"\x89PTF"
VERSION = 1
CODECS = ("ezw", "spiht", "adaptive")  # A file stores its codec as an index into these.
_FIELDS = struct.Struct(">4sBBBIIII")
_HEADER = _FIELDS.size + 4
# A payload is padded to at least one byte for this many pixels, so that a tiny file cannot make
# the decoder allocate a huge image.
_PIXELS_A_BYTE = 2048


class Contents(NamedTuple):
    """An opened file. ``whole`` is False for a prefix."""

    codec: str
    channels: int
    size: tuple[int, int]
    payload: bytes
    whole: bool = True


def pack(codec: str, shape: tuple[int, ...], payload: bytes) -> bytes:
    """The file of a ``(1, C, H, W)`` image."""
    _, channels, height, width = shape
    payload = payload.ljust(height * width // _PIXELS_A_BYTE, b"\0")
    described = (CODECS.index(codec), channels, width, height, len(payload), zlib.crc32(payload))
    fields = _FIELDS.pack(MAGIC, VERSION, *described)
    return fields + zlib.crc32(fields).to_bytes(4) + payload


def damaged(detail: str) -> Unreadable:
    """The error for a file that breaks the format."""
    return Unreadable(f"it is damaged ({detail}). Copy or compress it again")


def codec_of(data: bytes) -> str:
    """Check the header of a file that starts with ``MAGIC``, and return its codec's name."""
    if len(data) > len(MAGIC) and data[len(MAGIC)] != VERSION:
        raise Unreadable(
            f"it has format version {data[len(MAGIC)]}, and this release reads {VERSION}. "
            "Upgrade ptorch-ptf"
        )
    if len(data) < _HEADER:
        raise Unreadable("it is truncated within its header. Copy it again")
    if zlib.crc32(data[: _FIELDS.size]).to_bytes(4) != data[_FIELDS.size : _HEADER]:
        raise damaged("the header's checksum is wrong")
    _, _, codec, *_ = _FIELDS.unpack_from(data)
    if codec >= len(CODECS):
        raise Unreadable(f"its codec, number {codec}, is unknown. Upgrade ptorch-ptf")
    return CODECS[codec]


def unpack(data: bytes, *, embedded: bool, partial: bool, max_megapixels: float) -> Contents:
    """Check everything that can be checked without decoding, and return the contents.

    A truncated file is accepted only if its codec is ``embedded`` and ``partial`` is set.
    """
    codec = codec_of(data)
    *_, channels, width, height, length, checksum = _FIELDS.unpack_from(data)
    if channels not in (1, 3) or width * height == 0:
        raise damaged(f"it claims {channels} channels of {width}x{height}")
    check_size(width, height, max_megapixels)
    if length < width * height // _PIXELS_A_BYTE:
        raise damaged(f"{length} bytes cannot hold {width}x{height} pixels")
    contents = Contents(codec, channels, (height, width), data[_HEADER:])
    if len(contents.payload) < length:
        if partial and embedded:
            return contents._replace(whole=False)
        hint = "--partial, or partial=True in Python, decodes what is there"
        hint = hint if embedded else "only ezw and spiht can decode a prefix"
        raise Unreadable(f"it is truncated at {len(data)} of {_HEADER + length} bytes; {hint}")
    if len(contents.payload) > length:
        raise damaged(f"{len(contents.payload) - length} bytes follow its end")
    if zlib.crc32(contents.payload) != checksum:
        raise damaged("its checksum is wrong")
    return contents
