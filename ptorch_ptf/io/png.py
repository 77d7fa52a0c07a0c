"""PNG, at full depth and with all of its ways of describing colour."""

import logging
import os
import struct
from typing import BinaryIO

from PIL import Image

from ptorch_ptf.io import pillow
from ptorch_ptf.io.profiles import coded_profile, described_profile
from ptorch_ptf.io.stored import Stored

# libpng says this of every valid interlaced file, and then decodes it correctly.
logging.getLogger("imagecodecs").addFilter(
    lambda note: "Interlace handling" not in note.getMessage()
)


def _chunks(file: BinaryIO) -> dict[bytes, bytes]:
    """The names of all chunks, with the contents of those that Pillow does not hand on."""
    found: dict[bytes, bytes] = {}
    file.seek(8)
    while len(header := file.read(8)) == 8 and b"IEND" not in found:
        length, name = struct.unpack(">I4s", header)
        wanted = name in (b"IHDR", b"cICP", b"eXIf") and length < 2**24
        found[name] = file.read(length) if wanted else b""
        file.seek(length - len(found[name]) + 4, os.SEEK_CUR)
    if b"IEND" not in found:
        raise EOFError("it ends early")
    return found


def read(file: BinaryIO, kind: str, max_megapixels: float) -> Stored:
    """Decode a PNG. Its tags rank cICP, iCCP, sRGB, then gAMA with cHRM, as the standard says."""
    with pillow.opened(file, kind, max_megapixels) as image:
        chunks = _chunks(file)
        # Pillow drops the low byte of 16-bit colour, and with it the match of a transparent key.
        if chunks[b"IHDR"][8] == 16 or b"tRNS" in chunks:
            import imagecodecs

            file.seek(0)
            stored = Stored.interleaved(imagecodecs.png_decode(file.read()))
            exif = Image.Exif()
            exif.load(chunks.get(b"eXIf", b""))
            stored.orientation = pillow.orientation(exif)
        else:
            stored = pillow.decode(image)
        stored.profile, stored.weak = image.info.get("icc_profile"), stored.samples.shape[2] == 1
        if b"cICP" in chunks:
            stored.profile = coded_profile(*chunks[b"cICP"][:2])
        elif not stored.profile and b"sRGB" not in chunks:
            encoding = image.info.get("gamma")
            gamma = 1 / encoding if encoding else None
            stored.profile = described_profile(image.info.get("chromaticity"), gamma)
            stored.weak = True
        return stored
