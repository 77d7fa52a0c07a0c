"""BMP, with the colour that its later headers describe."""

import struct

import numpy as np

from ptorch_ptf.io.formats import pillow
from ptorch_ptf.io.stored import Stored, check_covered, check_size, unsupported

_HEADER = 14  # Where the bitmap's header starts.
_ALPHA_MASK = _HEADER + 52
_PLAIN, _RUN_LENGTHS, _BIT_FIELDS = 0, (1, 2), 3
_COMPRESSIONS = {4: "JPEG", 5: "PNG", 6: "alpha bit fields"}


def _by_masks(data: bytes, width: int, height: int) -> Stored:
    """Pixels of 16 bits with four masks. As in browsers, an alpha that is all zero is ignored."""
    start, pitch = int.from_bytes(data[10:14], "little"), width + width % 2
    rows = np.frombuffer(data, "<u2", pitch * abs(height), start).reshape(-1, pitch)
    pixels = rows[:: -1 if height > 0 else 1, :width, None]
    masks = np.frombuffer(data, "<u4", 4, _HEADER + 40) & 0xFFFF
    samples = np.rint((pixels & masks) * (255 / np.maximum(masks, 1))).astype(np.uint8)
    return Stored.interleaved(samples if samples[..., 3].any() else samples[..., :3])


def read(data: bytes, max_megapixels: float) -> Stored:
    """Decode a BMP."""
    size, width, height, _, bits, compression = struct.unpack_from(
        "<IiiHHI", data.ljust(34), _HEADER
    )
    if size >= 40:
        check_size(width, abs(height), max_megapixels)
        if compression not in (_PLAIN, *_RUN_LENGTHS, _BIT_FIELDS) or bits not in (
            1,
            4,
            8,
            16,
            24,
            32,
        ):
            kind = _COMPRESSIONS.get(compression, compression)
            raise unsupported(f"BMP with {bits} bits a pixel and the compression {kind}")
        if compression not in _RUN_LENGTHS:
            start = int.from_bytes(data[10:14], "little")
            check_covered(width * bits // 8 * abs(height), len(data) - start)
    has_alpha = (
        size >= 56 and compression == _BIT_FIELDS and any(data[_ALPHA_MASK : _ALPHA_MASK + 4])
    )
    if has_alpha and bits == 16:  # Pillow would drop that alpha.
        stored = _by_masks(data, width, height)
    else:
        stored = pillow.read(data, "BMP", max_megapixels)
    space = data[_HEADER + 56 : _HEADER + 60][::-1] if size >= 108 else b""
    if space == b"MBED":
        start, length = struct.unpack_from("<II", data, _HEADER + 112)
        stored.tag(data[_HEADER + start : _HEADER + start + length])
    elif space == b"LINK" or (space == bytes(4) and any(data[_HEADER + 60 : _HEADER + 96])):
        stored.notes.append("Its linked or calibrated colour space was ignored.")
    return stored
