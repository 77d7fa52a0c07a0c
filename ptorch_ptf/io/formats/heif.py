"""AVIF and HEIC, which describe their images in the same boxes."""

import io
import struct

import numpy as np

from ptorch_ptf.io.formats import av1
from ptorch_ptf.io.formats.heif_items import LAYERED_HEVC, Item, Items, count_frames
from ptorch_ptf.io.stored import (
    GAIN_MAP,
    Coding,
    Stored,
    check_covered,
    check_size,
    check_still,
    colour_tag,
    optional,
    unsupported,
)

# The EXIF code for each quarter turn: alone, then mirrored top to bottom, or left to right.
_ORIENTATIONS = ((1, 4, 2), (8, 5, 7), (3, 2, 4), (6, 7, 5))
_LAYERED = "a HEIF picture that is coded in several layers"
_HEADER_BYTES = 2**16  # The sequence header comes before an item's first frame.


def _size_of(item: Item) -> tuple[int, int]:
    size = dict(item.properties).get(b"ispe")
    return (0, 0) if size is None else struct.unpack_from(">II", size, 4)


def _checked_items(data: bytes, max_megapixels: float) -> Items:
    frames = count_frames(data)
    check_still(frames > 1 or (frames == 1 and b"pitm" not in data))
    items = Items(data)
    if items.first_coded().kind == LAYERED_HEVC:
        raise unsupported(_LAYERED)
    for item in items.by_number.values():
        check_size(*_size_of(item), max_megapixels)
    return items


def _describe(stored: Stored, items: Items) -> None:
    """The decoders have applied the matrix and the range. A profile outranks the code points."""
    for item in (items.first_coded(), items.primary):  # A grid's tiles may carry its colour.
        tags = [contents for name, contents in item.properties if name == b"colr"]
        for tag in sorted(tags, key=lambda each: each[:4] != b"nclx"):
            with colour_tag("colr"):
                if tag[:4] == b"nclx":
                    stored.colour = Coding(*struct.unpack_from(">HH", tag, 4))
                else:
                    stored.tag(tag[4:])
    for item in items.by_number.values():
        if item.kind == b"tmap" or b"hdrgainmap" in dict(item.properties).get(b"auxC", b""):
            stored.notes.append(GAIN_MAP)
            break


def _sequence_of(item: Item) -> av1.Sequence:
    return av1.sequence_of(b"".join(part[:_HEADER_BYTES] for part in item.extents[:8]))


def read_avif(data: bytes, max_megapixels: float) -> Stored:
    """Decode a still AVIF."""
    import imagecodecs

    items = _checked_items(data, max_megapixels)
    if items.primary.kind in (b"iovl", b"iden"):
        raise unsupported("an AVIF that is an overlay or a derived copy")
    coded, own = items.first_coded(), dict(items.primary.properties)
    sequence = _sequence_of(coded)
    check_size(sequence.width, sequence.height, max_megapixels)
    for declared, held in zip(_size_of(coded), sequence[:2], strict=True):
        check_covered(declared, held)  # The decoder would stretch the frame.
    stored = Stored.interleaved(imagecodecs.avif_decode(data, 0), maximum=2**sequence.bits - 1)
    stored.colour = Coding(sequence.primaries, sequence.transfer)
    mirror = 1 + own[b"imir"][0] % 2 if b"imir" in own else 0
    stored.orientation = _ORIENTATIONS[own.get(b"irot", b"\0")[0] % 4][mirror]
    _describe(stored, items)
    if b"clap" in own:
        stored.notes.append("Its crop was not applied.")
    return stored


def read_heic(data: bytes, max_megapixels: float) -> Stored:
    """Decode a HEIC's one picture. The decoder assembles, crops and turns it."""
    items = _checked_items(data, max_megapixels)
    check_still(items.count_pictures() > 1)
    library = optional("pi_heif", extra="heic", kind="HEIC")
    try:
        file = library.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
        stored = Stored.interleaved(np.array(file), maximum=2 ** file.info["bit_depth"] - 1)
    except (EOFError, IndexError, OSError, RuntimeError, SyntaxError, ValueError) as error:
        if items.has_layers():  # The decoder calls all but a base layer invalid.
            raise unsupported(_LAYERED) from error
        raise
    if stored.alpha and file.premultiplied_alpha:
        stored.alpha = "premultiplied"
    _describe(stored, items)
    return stored
