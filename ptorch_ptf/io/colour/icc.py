"""Small ICC profiles for the wide SDR colour spaces, for an output whose input had none."""

import struct
from collections.abc import Iterable
from functools import cache

import torch

from ptorch_ptf.display import D65, GAMMA, PRIMARIES, SRGB_KNEE, SRGB_OFFSET, SRGB_SLOPE, rgb_to_xyz
from ptorch_ptf.io.colour.code_points import bradford
from ptorch_ptf.viewing import ColorSpace

_D50 = (0.9642, 1.0, 0.8249)  # The white of the profile connection space.
_HEADER, _ENTRY = 128, 12


def _numbers(values: Iterable[float]) -> bytes:
    return b"".join(struct.pack(">i", round(65536 * value)) for value in values)


def _tag(kind: bytes, contents: bytes) -> bytes:
    return kind + bytes(4) + contents + bytes(-len(contents) % 4)


def _text(text: str) -> bytes:
    coded = text.encode("utf-16-be")
    return _tag(b"mluc", struct.pack(">II4sII", 1, _ENTRY, b"enUS", len(coded), 28) + coded)


def _curve(space: ColorSpace) -> bytes:
    """The parametric curve of type 0, a power, or of type 3, a power with a linear foot."""
    if space == "rec2020":
        return _tag(b"para", struct.pack(">Hxx", 0) + _numbers([GAMMA]))
    power = GAMMA, 1 / (1 + SRGB_OFFSET), SRGB_OFFSET / (1 + SRGB_OFFSET)
    return _tag(b"para", struct.pack(">Hxx", 3) + _numbers([*power, 1 / SRGB_SLOPE, SRGB_KNEE]))


@cache
def profile_of(space: ColorSpace) -> bytes:
    """A version 4 display profile of ``display-p3`` or ``rec2020``."""
    to_xyz = rgb_to_xyz(PRIMARIES[space], D65)
    adaptation = bradford(to_xyz.sum(1), torch.tensor(_D50, dtype=torch.float64))
    colourants = zip((b"rXYZ", b"gXYZ", b"bXYZ"), (adaptation @ to_xyz).T.tolist(), strict=True)
    tags = {
        b"desc": _text({"display-p3": "Display P3", "rec2020": "Rec. 2020"}[space]),
        b"cprt": _text("CC0"),
        b"wtpt": _tag(b"XYZ ", _numbers(_D50)),
        b"chad": _tag(b"sf32", _numbers(adaptation.flatten().tolist())),
        **{name: _tag(b"XYZ ", _numbers(values)) for name, values in colourants},
        **dict.fromkeys((b"rTRC", b"gTRC", b"bTRC"), _curve(space)),
    }
    offsets, size = {}, _HEADER + 4 + _ENTRY * len(tags)
    for contents in dict.fromkeys(tags.values()):  # The three curves share one copy.
        offsets[contents], size = size, size + len(contents)
    header = struct.pack(
        ">I4xI12s6H4s28x", size, 0x04200000, b"mntrRGB XYZ ", 2026, 1, 1, 0, 0, 0, b"acsp"
    )
    table = (struct.pack(">4sII", name, offsets[each], len(each)) for name, each in tags.items())
    return b"".join(
        [(header + _numbers(_D50)).ljust(_HEADER, b"\0"), len(tags).to_bytes(4), *table, *offsets]
    )
