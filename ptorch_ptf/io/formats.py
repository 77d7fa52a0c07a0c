"""Telling a file's format from its first bytes, whatever its name."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ptorch_ptf.io import jxl, pillow, png, pnm, tiff
from ptorch_ptf.io.stored import Stored, Unreadable, check_standard_range


class _Format(NamedTuple):
    kind: str
    signature: bytes
    suffixes: str
    read: Callable[[BinaryIO, str, float], Stored]


JPEG_SIGNATURE = b"\xff\xd8\xff"
JPEG_SUFFIXES = (".jpg", ".jpeg", ".jpe", ".jfif")
_FORMATS = (
    _Format("PNG", rb"\x89PNG", "png apng", png.read),
    _Format("JPEG", JPEG_SIGNATURE, " ".join(JPEG_SUFFIXES).replace(".", ""), pillow.read),
    _Format("WEBP", rb"RIFF....WEBP", "webp", pillow.read),
    _Format("AVIF", rb"....ftyp(....){0,8}avi[fs]", "avif", pillow.read_avif),
    _Format("JPEG2000", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", "jp2 j2k j2c jpc jpx", pillow.read),
    _Format("JXL", rb"\xff\x0a|\0\0\0\x0cJXL ", "jxl", jxl.read),
    _Format("TIFF", rb"II[*+]\0|MM\0[*+]", "tif tiff", tiff.read),
    _Format("PPM", rb"P[1-6]\s+[#\d]", "pbm pgm ppm pnm", pnm.read),
    _Format("BMP", rb"BM.{13}\0\0\0", "bmp", pillow.read),
    _Format("GIF", rb"GIF8[79]a", "gif", pillow.read),
)
_HDR_SIGNATURE = rb"v/1\x01|#\?(RADIANCE|RGBE)|P[Ff]\s+\d"
# Images that cannot be read still count as images, so that they are reported and not skipped.
SUFFIXES = frozenset(
    f".{suffix}"
    for suffixes in (*(entry.suffixes for entry in _FORMATS), "exr hdr pfm heic heif")
    for suffix in suffixes.split()
)


def _identify(head: bytes) -> _Format | None:
    return next((entry for entry in _FORMATS if re.match(entry.signature, head, re.DOTALL)), None)


def is_image(path: Path) -> bool:
    """Whether a file is an image by its suffix or by its first bytes."""
    if path.suffix.lower() in SUFFIXES:
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return _identify(file.read(48)) is not None
    except OSError:
        return False


def decode(file: BinaryIO, max_megapixels: float) -> Stored:
    """Decode an open file of any supported format."""
    head = file.read(48)
    file.seek(0)
    check_standard_range(re.match(_HDR_SIGNATURE, head) is not None)
    entry = _identify(head)
    if entry is None:
        cause = "it is not an image in a supported format" if head else "it is empty"
        raise Unreadable(
            f"{cause}. Use PNG, JPEG, WebP, AVIF, JPEG 2000, JPEG XL, TIFF, PNM, BMP or GIF"
        )
    try:
        return entry.read(file, entry.kind, max_megapixels)
    except (Unreadable, MemoryError):
        raise
    except Exception as error:  # The decoders raise a dozen unrelated types on bad data.
        detail = re.sub(r"\s*<_io\..*>", "", str(error)).strip().rstrip(".")
        raise Unreadable(
            f"the {entry.kind} data is truncated or damaged ({detail}). Copy or export it again"
        ) from error
