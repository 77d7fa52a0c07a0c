"""PGM and PPM at any depth. Pillow would round deep colour to 8 bits."""

import re
from typing import BinaryIO

import numpy as np

from ptorch_ptf.io import pillow
from ptorch_ptf.io.stored import Stored, check_size

_FIELD = rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)"
_HEADER = re.compile(rb"P([2356])" + _FIELD * 3 + rb"\s")


def read(file: BinaryIO, kind: str, max_megapixels: float) -> Stored:
    """Decode a plain or binary PNM; bitmaps go to Pillow."""
    header = _HEADER.match(file.read(65536))
    if header is None:
        return pillow.read(file, kind, max_megapixels)
    variant, width, height, white = map(int, header.groups())
    check_size(width, height, max_megapixels)
    if not 0 < white < 65536 or width * height == 0:
        raise ValueError("its header is out of range")
    count = width * height * (3 if variant in (3, 6) else 1)
    file.seek(header.end())
    if variant < 5:
        words = re.sub(rb"#[^\r\n]*", b"", file.read()).split()
        samples = np.array(words[:count], dtype=np.uint16)
    else:
        samples = np.fromfile(file, ">u2" if white > 255 else "u1", count)
    if len(samples) < count:
        raise EOFError("it ends early")
    return Stored.interleaved(samples.clip(0, white).reshape(height, width, -1), white=white)
