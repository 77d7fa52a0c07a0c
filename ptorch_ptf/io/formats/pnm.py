"""PGM, PPM and PFM at any depth. Pillow would round deep colour to 8 bits."""

import re

import numpy as np

from ptorch_ptf.io.formats import pillow
from ptorch_ptf.io.stored import LINEAR_TRANSFER, Coding, Stored, check_covered, check_size

_FIELD = rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)"
_HEADER = re.compile(rb"P([2356])" + _FIELD * 3 + rb"\s")
_FLOAT_HEADER = re.compile(rb"P([Ff])" + _FIELD * 2 + rb"\s+(\S+)\s")


def read(data: bytes, max_megapixels: float) -> Stored:
    """Decode a plain or binary PNM; bitmaps go to Pillow."""
    header = _HEADER.match(data)
    if header is None:
        with pillow.opened(data, "PPM", max_megapixels) as image:
            check_covered(image.width * image.height, 8 * len(data))
            return pillow.decode(image)
    variant, width, height, white = map(int, header.groups())
    check_size(width, height, max_megapixels)
    if not 0 < white < 65536 or width * height == 0:
        raise ValueError("its header is out of range")
    count = width * height * (3 if variant in (3, 6) else 1)
    if variant < 5:
        words = re.sub(rb"#[^\r\n]*", b"", data[header.end() :]).split()
        samples = np.array(words[:count], dtype=np.uint16)
    else:
        samples = np.frombuffer(data, ">u2" if white > 255 else "u1", count, header.end())
    if len(samples) < count:
        raise EOFError("it ends early")
    return Stored.interleaved(samples.clip(0, white).reshape(height, width, -1), maximum=white)


def read_floats(data: bytes, max_megapixels: float) -> Stored:
    """Decode a PFM, whose rows run upwards. The sign of its scale gives the order of the bytes."""
    header = _FLOAT_HEADER.match(data)
    if header is None or not 0 < abs(scale := float(header[4])) < np.inf:
        raise ValueError("its header is out of range")
    width, height, channels = int(header[2]), int(header[3]), 3 if header[1] == b"F" else 1
    check_size(width, height, max_megapixels)
    kind, count = "<f4" if scale < 0 else ">f4", width * height * channels
    samples = np.frombuffer(data, kind, count, header.end()).reshape(height, width, -1)
    return Stored(samples[::-1] * np.float32(abs(scale)), colour=Coding(transfer=LINEAR_TRANSFER))
