"""The formats that we read, told by a file's first bytes whatever its name.

To add a format, write its decoder in this folder and give it a line in ``_FORMATS``.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ptorch_ptf._core.failures import is_our_fault
from ptorch_ptf._core.isolation import Crashed, isolated
from ptorch_ptf.io.colour import cms
from ptorch_ptf.io.formats import (
    bmp,
    exr,
    gif,
    heif,
    jpeg,
    jpeg2000,
    jxl,
    pillow,
    png,
    pnm,
    radiance,
    tiff,
)
from ptorch_ptf.io.inputs import HEAD
from ptorch_ptf.io.stored import Stored, Unreadable, crashed, unsupported

Decoder = Callable[[bytes, float], Stored]
"""From a file and the limit in megapixels to its samples."""


class _Format(NamedTuple):
    kind: str
    signature: bytes
    suffixes: str
    read: Decoder | None  # None if only our own codecs can decode it.


JPEG_SUFFIXES = (".jpg", ".jpeg", ".jpe", ".jfif")
_FORMATS = (
    _Format("PNG", rb"\x89PNG", "png apng", png.read),
    _Format("JPEG", rb"\xff\xd8\xff", " ".join(JPEG_SUFFIXES).replace(".", ""), jpeg.read),
    _Format("WebP", rb"RIFF....WEBP", "webp", pillow.read_webp),
    _Format("AVIF", rb"....ftyp(....){0,12}avi[fs]", "avif", heif.read_avif),
    _Format(
        "HEIC", rb"....ftyp(....){0,12}(he[iv][cxms]|m[is]f1)", "heic heif hif", heif.read_heic
    ),
    _Format("JPEG 2000", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", "jp2 j2k j2c jpc jpx", jpeg2000.read),
    _Format("JPEG XL", rb"\xff\x0a|\0\0\0\x0cJXL ", "jxl", jxl.read),
    _Format("TIFF", rb"II[*+]\0|MM\0[*+]", "tif tiff", tiff.read),
    _Format("OpenEXR", rb"v/1\x01", "exr", exr.read),
    _Format("Radiance", rb"#\?(RADIANCE|RGBE)", "hdr", radiance.read),
    _Format("PFM", rb"P[Ff]\s+\d", "pfm", pnm.read_floats),
    _Format("PNM", rb"P[1-6]\s+[#\d]", "pbm pgm ppm pnm", pnm.read),
    _Format("BMP", rb"BM.{13}\0\0\0", "bmp", bmp.read),
    _Format("GIF", rb"GIF8[79]a", "gif", gif.read),
    _Format(".ptf", rb"\x89PTF", "ptf", None),
)
SUFFIXES = frozenset(f".{suffix}" for entry in _FORMATS for suffix in entry.suffixes.split())


def _identify(head: bytes) -> _Format | None:
    return next((entry for entry in _FORMATS if re.match(entry.signature, head, re.DOTALL)), None)


def kind_of(data: bytes) -> str | None:
    """The name of a file's format, if it is one that we read."""
    entry = _identify(data[:HEAD])
    return entry and entry.kind


def is_image(path: Path) -> bool:
    """Whether a file is an image by its suffix or by its first bytes."""
    if path.suffix.lower() in SUFFIXES:
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return _identify(file.read(HEAD)) is not None
    except OSError:
        return False


def is_container(head: bytes) -> bool:
    """Whether a file that starts so is made for video."""
    signatures = rb"YUV4MPEG2|\x1a\x45\xdf\xa3|DKIF|RIFF....AVI |....(ftyp|moov)"
    signatures += rb"|FLV\x01|\x06\x0e\x2b\x34|nut/multimedia"
    return kind_of(head) is None and re.match(signatures, head, re.DOTALL) is not None


def format_of(head: bytes) -> _Format:
    """The format of a file that starts with these bytes, or an error that lists those we read."""
    entry = _identify(head[:HEAD])
    if is_container(head):
        raise Unreadable(
            "it is a video, and this takes still pictures. ptf score compares clips, and "
            "ptf compress --codec hevc encodes them"
        )
    if entry is None:
        cause = "it is not an image in a supported format" if head else "it is empty"
        raise Unreadable(f"{cause}. Use one of {', '.join(each.kind for each in _FORMATS)}")
    return entry


def decode(data: bytes, max_megapixels: float, own_codecs: Decoder | None = None) -> Stored:
    """Decode a file of any supported format. A ``.ptf`` file needs ``own_codecs``."""
    entry = format_of(data)
    read = entry.read or own_codecs
    if read is None:
        raise unsupported(f"a {entry.kind} file in this place")
    try:
        return read(data, max_megapixels)
    except (Unreadable, MemoryError):
        raise
    except Exception as error:  # The decoders raise a dozen unrelated types on bad data.
        if is_our_fault(error):
            raise
        detail = re.sub(r"\s*<_io\..*>", "", str(error)).strip().rstrip(".")
        if isinstance(error, NotImplementedError) or re.search("(?i)(un|not )supported", detail):
            raise unsupported(f"this kind of {entry.kind} ({detail})") from error
        raise Unreadable(
            f"the {entry.kind} data is truncated or damaged ({detail}). Copy or export it again"
        ) from error


def _decode_and_try_profile(data: bytes, max_megapixels: float) -> Stored:
    stored = decode(data, max_megapixels)
    if isinstance(stored.colour, bytes):
        cms.try_out(stored.colour)
    return stored


def decode_apart(data: bytes, max_megapixels: float, own_codecs: Decoder | None = None) -> Stored:
    """:func:`decode` for a file from outside. A command runs other people's decoders apart."""
    entry = format_of(data)
    if entry.read is None:
        return decode(data, max_megapixels, own_codecs)
    try:
        return isolated(_decode_and_try_profile, data, max_megapixels)
    except Crashed as error:
        raise crashed(f"the {entry.kind} decoder", error) from error
