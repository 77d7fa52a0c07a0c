"""AVIF and HEIC, which describe their images in the same boxes."""

import io
import re
import struct

import numpy as np

from ptorch_ptf.io.formats import pillow
from ptorch_ptf.io.formats.boxes import box, boxes
from ptorch_ptf.io.stored import GAIN_MAP, Coding, Stored, check_size, check_still, optional

Properties = list[tuple[bytes, bytes]]
_GAIN_MAPS = re.compile(rb"infe.{8,10}tmap|hdrgainmap", re.DOTALL)


def _properties(data: bytes) -> tuple[Properties, Properties]:
    """The primary image's properties, and those of all items."""
    meta = box(data, b"meta")[4:]
    primary, holder = int.from_bytes(box(meta, b"pitm")[4:]), box(meta, b"iprp")
    every, table = list(boxes(box(holder, b"ipco"))), io.BytesIO(box(holder, b"ipma"))

    def number(size: int) -> int:
        found = table.read(size)
        if len(found) < size:
            raise EOFError("its description ends early")
        return int.from_bytes(found)

    version, index_size = number(1), 1 + number(3) % 2
    for _ in range(number(4)):
        item = number(4 if version else 2)
        indices = [number(index_size) % 2 ** (8 * index_size - 1) for _ in range(number(1))]
        if item == primary:
            return [every[index - 1] for index in indices if index], every
    return [], every


def _describe(stored: Stored, data: bytes) -> None:
    """The decoders have applied the matrix and the range. A profile outranks the code points."""
    own, every = _properties(data)
    # The tiles of a grid may carry the colour in its place.
    tags = [c for name, c in own if name == b"colr"] or [c for n, c in every if n == b"colr"][:1]
    for tag in sorted(tags, key=lambda each: each[:4] != b"nclx"):
        if tag[:4] == b"nclx":
            stored.colour = Coding(*struct.unpack_from(">HH", tag, 4))
        else:
            stored.tag(tag[4:])
    if _GAIN_MAPS.search(box(data, b"meta")):
        stored.notes.append(GAIN_MAP)


def read_avif(data: bytes, max_megapixels: float) -> Stored:
    """Decode a still AVIF."""
    with pillow.opened(data, "AVIF", max_megapixels) as image:
        own, every = _properties(data)
        flags = dict(every[::-1] + own)[b"av1C"][2]
        bits = 8 if not flags & 0x40 else 12 if flags & 0x20 else 10
        if bits == 8:
            stored = pillow.decode(image)
        else:
            import imagecodecs

            stored = Stored.interleaved(imagecodecs.avif_decode(data), maximum=2**bits - 1)
            pillow.orient(stored, image)
    _describe(stored, data)
    if b"clap" in dict(own):
        stored.notes.append("Its crop was not applied.")
    return stored


def read_heic(data: bytes, max_megapixels: float) -> Stored:
    """Decode a HEIC's one image. The decoder crops and turns it."""
    library = optional("pi_heif", extra="heic", kind="HEIC")
    for name, size in _properties(data)[1]:
        if name == b"ispe":
            width, height = struct.unpack_from(">II", size, 4)
            check_size(width, height, max_megapixels)
    file = library.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    check_still(len(file) > 1)
    stored = Stored.interleaved(np.array(file), maximum=2 ** file.info["bit_depth"] - 1)
    if stored.alpha and file.premultiplied_alpha:
        stored.alpha = "premultiplied"
    _describe(stored, data)
    return stored
