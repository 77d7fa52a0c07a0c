"""JPEG 2000 at full depth. Pillow would round deep colour, and wrap its white to black."""

import struct

import numpy as np

from ptorch_ptf.io.formats import pillow
from ptorch_ptf.io.formats.boxes import box, boxes
from ptorch_ptf.io.stored import (
    EXTRA_CHANNELS,
    Coding,
    Stored,
    check_covered,
    check_size,
    colour_tag,
    unsupported,
)

_ENUMERATED, _PARAMETERS = 1, 5  # Methods of the colour box. Those between hold an ICC profile.
_CMYK, _SRGB, _GREY, _SYCC = 12, 16, 17, 18
_START_OF_TILE = 0x90
_OPACITY, _PREMULTIPLIED = 1, 2


def _depth(stream: bytes) -> tuple[int, bool, bool]:
    """The bits of a sample, whether it is signed, and whether any component is subsampled."""
    (count,) = struct.unpack_from(">H", stream, 40)
    components = list(struct.iter_unpack("BBB", stream[42 : 42 + 3 * count]))
    if len({depth for depth, _, _ in components}) > 1:
        raise unsupported("JPEG 2000 whose channels differ in depth")
    is_subsampled = any(across * down > 1 for _, across, down in components)
    return components[0][0] % 128 + 1, components[0][0] >= 128, is_subsampled


def _check_tiles(stream: bytes) -> None:
    """Every tile must be there. The decoder would leave the others black."""
    right, bottom, _, _, width, height, left, top = struct.unpack_from(">8I", stream, 8)
    at, tiles = 2, set()
    while at + 10 <= len(stream) and stream[at] == 0xFF:
        marker, length, tile, part_length = struct.unpack_from(">xBHHI", stream, at)
        if marker == _START_OF_TILE:
            tiles.add(tile)
            at += part_length or len(stream)
        else:
            at += 2 + length
    check_covered(len(range(left, right, width)) * len(range(top, bottom, height)), len(tiles))


def _channel_roles(stored: Stored, definitions: bytes) -> None:
    """Put the colours in their order before any alpha, as the file's ``cdef`` box says."""
    channels = sorted(struct.iter_unpack(">HHH", definitions[2:]), key=lambda each: each[1:])
    known = [each for each in channels if each[1] <= _PREMULTIPLIED]
    if len(channels) == stored.samples.shape[2]:
        stored.samples, kind = stored.samples[..., [each[0] for each in known]], known[-1][1]
        stored.alpha = "straight" if kind == _OPACITY else "premultiplied" if kind else None
        stored.notes += [EXTRA_CHANNELS] if len(known) < len(channels) else []


def read(data: bytes, max_megapixels: float) -> Stored:
    """Decode a JP2 file or a bare codestream."""
    import imagecodecs

    is_bare = data.startswith(b"\xff\x4f")
    stream, header = (data, b"") if is_bare else (box(data, b"jp2c"), box(data, b"jp2h"))
    right, bottom, left, top = struct.unpack_from(">IIII", stream, 8)
    check_size(right - left, bottom - top, max_megapixels)
    if b"\xff\xd9" not in stream[-64:]:
        raise EOFError("it ends early")
    _check_tiles(stream)
    (bits, is_signed, is_subsampled), colour = _depth(stream), box(header, b"colr")
    space = int.from_bytes(colour[3:7]) if colour and colour[0] == _ENUMERATED else _SRGB
    if space not in (_CMYK, _SRGB, _GREY, _SYCC):
        raise unsupported(f"JPEG 2000's enumerated colour space {space}")
    has_palette = b"pclr" in dict(boxes(header))
    if has_palette or (bits == 8 and is_subsampled):
        stored = pillow.read(data, "JPEG2000", max_megapixels)
    else:
        # Given the whole file, the decoder would convert a profile to sRGB and clip it.
        samples = imagecodecs.jpeg2k_decode(data if space == _SYCC else stream, planar=False)
        if is_signed:
            samples = samples.astype(np.int64) + 2 ** (bits - 1)
        if space == _CMYK:
            stored = Stored(samples, 2**bits - 1)
        else:
            stored = Stored.interleaved(samples, maximum=2**bits - 1)
        if space != _SYCC and (definitions := box(header, b"cdef")):
            _channel_roles(stored, definitions)
    if colour and colour[0] == _PARAMETERS:
        with colour_tag("colr"):
            primaries, transfer, matrix, flags = struct.unpack_from(">HHHB", colour, 3)
        if matrix:
            raise unsupported("JPEG 2000 with matrix coefficients in its code points")
        stored.colour = Coding(primaries, transfer, is_narrow=flags < 128)
    elif colour and colour[0] != _ENUMERATED:
        stored.tag(colour[3:])
        if colour[19:23] == b"CMYK" and stored.samples.shape[2] == 4:
            stored.alpha = None
    return stored
