"""Radiance's pictures, with shared exponents."""

import re

import numpy as np

from ptorch_ptf._core.options import positive
from ptorch_ptf.io.stored import (
    LINEAR_TRANSFER,
    Coding,
    Stored,
    check_covered,
    check_size,
    colour_tag,
)

_SIZE = re.compile(rb"\n\n([-+][XY]) +(\d+) +([-+][XY]) +(\d+)\n")
# The EXIF orientation for each order of the scan lines, and of the pixels along them.
_ORIENTATIONS = {b"-Y+X": 1, b"-Y-X": 2, b"+Y-X": 3, b"+Y+X": 4}
_ORIENTATIONS |= {b"+X-Y": 5, b"-X-Y": 6, b"-X+Y": 7, b"+X+Y": 8}
_PIXELS_A_BYTE = 16  # At most: a run of 127 takes two bytes in each of four planes.
_XYZ = 10  # Its primaries in ITU-T H.273.


def read(data: bytes, max_megapixels: float) -> Stored:
    """Decode RGBE or XYZE, and undo the exposure and colour corrections that the header records."""
    import imagecodecs

    size = _SIZE.search(data)
    if size is None:
        raise EOFError("its header does not end")
    header, lines, length = data[: size.start()], int(size[2]), int(size[4])
    check_size(length, lines, max_megapixels)
    check_covered(length * lines, _PIXELS_A_BYTE * (len(data) - size.end()))
    plain = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y %d +X %d\n" % (lines, length)
    samples = imagecodecs.rgbe_decode(plain + data[size.end() :])

    def values(name: bytes) -> list[list[float]]:
        found = re.findall(rb"(?m)^" + name + rb"=(.*)$", header)
        return [[float(word) for word in line.split()] for line in found]

    with colour_tag("EXPOSURE or COLORCORR"), np.errstate(over="raise", under="raise"):
        gains = np.ones(3, np.float32)
        for factors in values(b"EXPOSURE") + values(b"COLORCORR"):
            gains *= [positive("a factor", factor) for factor in factors]
    primaries: int | tuple[float, ...] = _XYZ if b"32-bit_rle_xyze" in header else 1
    with colour_tag("PRIMARIES"):
        if primaries != _XYZ and (given := values(b"PRIMARIES")):
            primaries = (*given[-1][6:], *given[-1][:6])
        colour = Coding(primaries, LINEAR_TRANSFER).checked()
    return Stored(samples / gains, colour=colour, orientation=_ORIENTATIONS[size[1] + size[3]])
