"""PNG, at full depth and with all of its ways of describing colour."""

import logging
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from ptorch_ptf.io.formats import exif, pillow
from ptorch_ptf.io.stored import (
    GAIN_MAP,
    LONGEST_TAG,
    Coding,
    Stored,
    Unreadable,
    check_covered,
    check_length,
    colour_tag,
)

# libpng says this of every valid interlaced file, and then decodes it correctly.
logging.getLogger("imagecodecs").addFilter(
    lambda note: "Interlace handling" not in note.getMessage()
)

_PIXELS = (b"IHDR", b"PLTE", b"tRNS", b"acTL", b"fcTL", b"IDAT", b"IEND")
_MEANING = (b"cICP", b"iCCP", b"sRGB", b"gAMA", b"cHRM")
TEXTS = (b"tEXt", b"zTXt", b"iTXt")
EXIF_TEXT = b"Raw profile type exif"  # ImageMagick's way, in hexadecimal.
_CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # For each colour type.
# The first column, the first row and the two steps of each pass of an interlaced picture.
_PASSES = [(0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2)]
_PASSES += [(0, 1, 1, 2)]
_SRGB_POINTS = (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
_USUAL_RATIO = 16  # Data that is packed more tightly is measured before it is decoded.
_STEP = 2**12  # So many packed bytes are measured at a time.


def chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Each chunk's name, and the whole of it with its length and its checksum."""
    position, name = 8, b""
    while name != b"IEND":
        if position + 8 > len(data):
            raise EOFError("it ends early")
        length, name = struct.unpack_from(">I4s", data, position)
        yield name, data[position : position + length + 12]
        position += length + 12


def _is_whole(chunk: bytes) -> bool:
    return zlib.crc32(chunk[4:-4]) == int.from_bytes(chunk[-4:])


def _unpacked(packed: bytes, what: str) -> bytes:
    data = zlib.decompressobj().decompress(packed, LONGEST_TAG + 1)
    check_length(len(data), what)
    return data


def text_of(kind: bytes, chunk: bytes) -> tuple[bytes, bytes]:
    """A text chunk's keyword, and its text in UTF-8."""
    name, _, rest = chunk[8:-4].partition(b"\0")
    if kind == b"iTXt":
        is_packed, text = rest[0], rest[2:].split(b"\0", 2)[2]
    else:
        is_packed, text = kind == b"zTXt", rest[kind == b"zTXt" :]
    text = _unpacked(text, "metadata") if is_packed else text
    return name, text if kind == b"iTXt" else text.decode("latin-1").encode()


def exif_in_text(text: bytes) -> bytes:
    """The block that follows a name and a length."""
    return bytes.fromhex(b"".join(text.split()[2:]).decode())


def _describe(stored: Stored, tags: dict[bytes, bytes]) -> None:
    """The tags rank cICP, iCCP, sRGB, then gAMA with cHRM, as the standard says."""
    if b"cICP" in tags:
        with colour_tag("cICP"):
            primaries, transfer, _, is_full = tags[b"cICP"]
        stored.colour = Coding(primaries, transfer, is_narrow=not is_full)
        if not is_full:
            stored.unlike_browsers.append("Its limited range was applied, which browsers ignore.")
    elif b"iCCP" in tags:
        with colour_tag("iCCP"):
            stored.tag(_unpacked(tags[b"iCCP"].partition(b"\0")[2][1:], "colour profile"))
    elif b"sRGB" not in tags:
        coding = Coding()
        with colour_tag("cHRM"):
            if b"cHRM" in tags:
                coding = Coding(
                    tuple(x / 1e5 for x in struct.unpack(">8I", tags[b"cHRM"]))
                ).checked()
        with colour_tag("gAMA"):
            (encoding,) = struct.unpack(">I", tags.get(b"gAMA", bytes(4)))
            stored.colour = coding._replace(gamma=1e5 / encoding if encoding else None).checked()
        stored.is_doubtful = True
        if (
            b"cHRM" in tags
            and not encoding
            and not np.allclose(coding.primaries, _SRGB_POINTS, 0, 2e-3)
        ):
            stored.unlike_browsers.append(
                "Its primaries were applied, which browsers do only with a gamma."
            )


def _filtered_size(header: bytes) -> int:
    """The bytes of the picture's rows, each with its filter's number."""
    width, height, depth, kind, _, _, is_interlaced = struct.unpack_from(">IIBBBBB", header, 16)
    size = 0
    for left, top, across, down in _PASSES if is_interlaced else [(0, 0, 1, 1)]:
        if columns := len(range(left, width, across)):
            size += len(range(top, height, down)) * (
                1 + (columns * depth * _CHANNELS[kind] + 7) // 8
            )
    return size


def _check_rows(needed: int, found: list[tuple[bytes, bytes]]) -> None:
    packed, held = b"".join(chunk[8:-4] for name, chunk in found if name == b"IDAT"), 0
    stream = zlib.decompressobj()
    for start in range(0, len(packed), _STEP):
        held += len(stream.decompress(packed[start : start + _STEP]))
        if held >= needed or stream.eof:
            break
    check_covered(needed, held)


def _samples(data: bytes, found: list[tuple[bytes, bytes]], max_megapixels: float) -> Stored:
    """The decoder gets only the pixels' chunks, so no text can make it fail."""
    import imagecodecs

    bare = b"".join([data[:8], *(chunk for name, chunk in found if name in _PIXELS)])
    with pillow.opened(bare, "PNG", max_megapixels) as image:
        if (needed := _filtered_size(bare)) > _USUAL_RATIO * len(bare):
            _check_rows(needed, found)
        try:
            return Stored.interleaved(imagecodecs.png_decode(bare))
        except imagecodecs.PngError:
            # Pillow forgives a wrong checksum, but also missing rows, and it rounds deep colour.
            _check_rows(needed, found)
            if bare[24] == 16:
                raise
            return pillow.decode(image)


def _orient_by_text(stored: Stored, kind: bytes, chunk: bytes) -> None:
    try:
        block = exif_in_text(text_of(kind, chunk)[1])
    except (ValueError, IndexError, zlib.error):
        block = b"damaged"
    exif.orient(stored, block)
    if stored.orientation != 1:
        stored.unlike_browsers.append(
            "The orientation in its text was applied, which browsers ignore."
        )


def read(data: bytes, max_megapixels: float) -> Stored:
    """Decode a PNG."""
    found = list(chunks(data))
    tags = {name: chunk for name, chunk in found if name in (*_MEANING, b"eXIf")}
    for name in _MEANING:
        if name in tags and not _is_whole(tags[name]):
            what = "profile" if name == b"iCCP" else f"tag {name.decode()}"
            raise Unreadable(f"its colour {what} is damaged. Replace or strip it")
    stored, names = _samples(data, found, max_megapixels), [name for name, _ in found]
    _describe(stored, {name: chunk[8:-4] for name, chunk in tags.items()})
    texts = (each for each in found if each[0] in TEXTS and each[1].startswith(EXIF_TEXT, 8))
    if b"eXIf" in tags:
        exif.orient(stored, tags[b"eXIf"][8:-4])
        if stored.orientation != 1 and names.index(b"eXIf") > names.index(b"IDAT"):
            stored.unlike_browsers.append(
                "Its orientation was applied, which browsers ignore if it follows the pixels."
            )
    elif text := next(texts, None):
        _orient_by_text(stored, *text)
    if b"gmAP" in names:
        stored.notes.append(GAIN_MAP)
    return stored
