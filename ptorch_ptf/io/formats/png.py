"""PNG, at full depth and with all of its ways of describing colour."""

import logging
import struct
import zlib
from collections.abc import Iterator

from ptorch_ptf.io.formats import pillow
from ptorch_ptf.io.stored import GAIN_MAP, Coding, Stored, Unreadable

# libpng says this of every valid interlaced file, and then decodes it correctly.
logging.getLogger("imagecodecs").addFilter(
    lambda note: "Interlace handling" not in note.getMessage()
)

_PIXELS = (b"IHDR", b"PLTE", b"tRNS", b"acTL", b"fcTL", b"IDAT", b"IEND")
_MEANING = (b"cICP", b"iCCP", b"sRGB", b"gAMA", b"cHRM")
TEXTS = (b"tEXt", b"zTXt", b"iTXt")
_ORIENTING_TEXTS = (b"Raw profile type exif\0", b"XML:com.adobe.xmp\0")
_LONGEST_PROFILE = 2**26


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


def _describe(stored: Stored, tags: dict[bytes, bytes]) -> None:
    """The tags rank cICP, iCCP, sRGB, then gAMA with cHRM, as the standard says."""
    if b"cICP" in tags:
        primaries, transfer, _, is_full = tags[b"cICP"]
        stored.colour = Coding(primaries, transfer, is_narrow=not is_full)
    elif b"iCCP" in tags:
        packed = tags[b"iCCP"].partition(b"\0")[2][1:]
        stored.tag(zlib.decompressobj().decompress(packed, _LONGEST_PROFILE))
    elif b"sRGB" not in tags:
        points = tuple(x / 1e5 for (x,) in struct.iter_unpack(">I", tags.get(b"cHRM", b"")))
        encoding = int.from_bytes(tags.get(b"gAMA", b""))
        stored.colour = Coding(points or 1, gamma=1e5 / encoding if encoding else None)
        stored.is_doubtful = True


def read(data: bytes, max_megapixels: float) -> Stored:
    """Decode a PNG. The decoder gets only the pixels' chunks, so no text can make it fail."""
    found = list(chunks(data))
    tags = {name: chunk for name, chunk in found if name in (*_MEANING, b"eXIf")}
    if not all(_is_whole(tags[name]) for name in _MEANING if name in tags):
        raise Unreadable("its colour profile is damaged. Replace or strip it")
    names, kept = {name for name, _ in found}, [c for name, c in found if name in _PIXELS]
    bare = b"".join([data[:8], *kept])
    with pillow.opened(bare, "PNG", max_megapixels) as image:
        # Pillow drops the low byte of 16-bit colour, and with it the match of a transparent key.
        if bare[24] == 16 or b"tRNS" in names:
            import imagecodecs

            stored = Stored.interleaved(imagecodecs.png_decode(bare))
        else:
            stored = pillow.decode(image)
    _describe(stored, {name: chunk[8:-4] for name, chunk in tags.items()})
    texts = [c for name, c in found if name in TEXTS and c[8:].startswith(_ORIENTING_TEXTS)]
    if b"eXIf" in tags:
        pillow.orient(stored, tags[b"eXIf"][8:-4])
    elif texts:
        try:
            with pillow.opened(
                b"".join([bare[:33], *texts, bare[33:]]), "PNG", max_megapixels
            ) as image:
                pillow.orient(stored, image)
        except (ValueError, OSError):
            stored.notes.append(
                "Its metadata is too long or damaged, so any orientation was ignored."
            )
    if b"gmAP" in names:
        stored.notes.append(GAIN_MAP)
    return stored
