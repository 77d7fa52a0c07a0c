"""Telling whether a picture was written in its format's lossless mode, where it has both kinds."""

from ptorch_ptf.io.formats import jxl, webp
from ptorch_ptf.io.formats.boxes import boxes
from ptorch_ptf.io.formats.heif_items import Items
from ptorch_ptf.io.formats.registry import kind_of

_IDENTITY_MATRIX = b"\0\0"  # In ITU-T H.273. Only with it can an AVIF hold RGB without loss.


def is_in_lossless_mode(data: bytes) -> bool:
    """For a readable WebP, AVIF or JPEG XL. Any other format gives False."""
    kind = kind_of(data)
    if kind == "WebP":
        return b"VP8L" in dict(webp.chunks(data))
    if kind == "AVIF":
        tags = (tag for name, tag in Items(data).first_coded().properties if name == b"colr")
        return any(tag[:4] == b"nclx" and tag[8:10] == _IDENTITY_MATRIX for tag in tags)
    return kind == "JPEG XL" and jxl.keeps_its_samples(data) and b"jbrd" not in dict(boxes(data))
