"""The ``.ptf`` file around a codec's bytes. docs/format.md specifies it."""

import io
import struct
import zlib
from typing import NamedTuple

from ptorch_ptf.io.stored import Unreadable, check_size

MAGIC = b"\x89PTF"
VERSION = 2  # The latest. A file has the earliest version that can hold it.
# A file stores its payload's syntax as an index into these. Version 1 has the first three.
SYNTAXES = ("ezw", "spiht", "adaptive", "adaptive-2")
_SYNTAX_COUNTS = {1: 3, 2: 4}
_FIELDS = struct.Struct(">4sBBBIIII")
_HEADER = _FIELDS.size + 4
# A payload is padded to at least one byte for this many pixels, so that a tiny file cannot make
# the decoder allocate a huge image.
_PIXELS_A_BYTE = 2048


class Tags(NamedTuple):
    """An ICC profile, an EXIF block and an XMP packet. Each may be empty."""

    profile: bytes = b""
    exif: bytes = b""
    xmp: bytes = b""


class Contents(NamedTuple):
    """An opened file. ``whole`` is False for a prefix."""

    syntax: str
    channels: int
    size: tuple[int, int]
    payload: bytes
    whole: bool = True
    tags: Tags = Tags()


def _sealed(contents: Contents) -> bytes:
    number, body = SYNTAXES.index(contents.syntax), contents.payload
    version = 2 if any(contents.tags) or number >= _SYNTAX_COUNTS[1] else 1
    if version == 2:
        flags = sum(1 << index for index, tag in enumerate(contents.tags) if tag)
        tags = (len(tag).to_bytes(4) + tag for tag in contents.tags if tag)
        body = b"".join([bytes([flags]), *tags, body])
    described = (number, contents.channels, *contents.size[::-1], len(body), zlib.crc32(body))
    fields = _FIELDS.pack(MAGIC, version, *described)
    return fields + zlib.crc32(fields).to_bytes(4) + body


def pack(syntax: str, shape: tuple[int, ...], payload: bytes) -> bytes:
    """The file of a ``(1, C, H, W)`` image."""
    _, channels, height, width = shape
    payload = payload.ljust(height * width // _PIXELS_A_BYTE, b"\0")
    return _sealed(Contents(syntax, channels, (height, width), payload))


def tagged(data: bytes, tags: Tags) -> bytes:
    """A whole file, with these tags."""
    return _sealed(_contents(data)._replace(tags=tags))


def tags_of(data: bytes) -> Tags:
    """The tags of a file that can be decoded."""
    return _contents(data).tags


def damaged(detail: str) -> Unreadable:
    """The error for a file that breaks the format."""
    return Unreadable(f"it is damaged ({detail}). Copy or compress it again")


def syntax_of(data: bytes) -> str:
    """Check the header of a file that starts with ``MAGIC``, and return its payload's syntax."""
    if len(data) > len(MAGIC) and data[len(MAGIC)] not in _SYNTAX_COUNTS:
        raise Unreadable(
            f"it has format version {data[len(MAGIC)]}, and this release reads 1 to {VERSION}. "
            "Upgrade ptorch-ptf"
        )
    if len(data) < _HEADER:
        raise Unreadable("it is truncated within its header. Copy it again")
    if zlib.crc32(data[: _FIELDS.size]).to_bytes(4) != data[_FIELDS.size : _HEADER]:
        raise damaged("the header's checksum is wrong")
    _, version, number, *_ = _FIELDS.unpack_from(data)
    if number >= _SYNTAX_COUNTS[version]:
        raise Unreadable(f"its codec, number {number}, is unknown. Upgrade ptorch-ptf")
    return SYNTAXES[number]


def _contents(data: bytes) -> Contents:
    _, version, number, channels, width, height, *_ = _FIELDS.unpack_from(data)
    body = io.BytesIO(data[_HEADER:])

    def take(count: int) -> bytes:
        if len(taken := body.read(count)) < count:
            raise damaged("it ends within its profile or metadata")
        return taken

    flags = take(1)[0] if version > 1 else 0
    if flags >> len(Tags._fields):
        raise damaged("it has an unknown tag")
    tags = (
        take(int.from_bytes(take(4))) if flags >> n & 1 else b"" for n in range(len(Tags._fields))
    )
    found = Tags(*tags)
    return Contents(SYNTAXES[number], channels, (height, width), body.read(), tags=found)


def unpack(data: bytes, *, embedded: bool, partial: bool, max_megapixels: float) -> Contents:
    """Check everything that can be checked without decoding, and return the contents.

    A truncated file is accepted only if its codec is ``embedded`` and ``partial`` is set.
    """
    syntax_of(data)
    *_, channels, width, height, length, checksum = _FIELDS.unpack_from(data)
    if channels not in (1, 3) or width * height == 0:
        raise damaged(f"it claims {channels} channels of {width}x{height}")
    check_size(width, height, max_megapixels)
    if length < width * height // _PIXELS_A_BYTE:
        raise damaged(f"{length} bytes cannot hold {width}x{height} pixels")
    if len(data) < _HEADER + length:
        if partial and embedded:
            return _contents(data)._replace(whole=False)
        hint = "--partial, or partial=True in Python, decodes what is there"
        hint = hint if embedded else "only ezw and spiht can decode a prefix"
        raise Unreadable(f"it is truncated at {len(data)} of {_HEADER + length} bytes; {hint}")
    if len(data) > _HEADER + length:
        raise damaged(f"{len(data) - _HEADER - length} bytes follow its end")
    if zlib.crc32(data[_HEADER:]) != checksum:
        raise damaged("its checksum is wrong")
    return _contents(data)
