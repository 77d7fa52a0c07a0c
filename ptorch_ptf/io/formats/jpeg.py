"""JPEG at any precision, with a check that its data does not stop short."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ptorch_ptf.io.formats import pillow
from ptorch_ptf.io.stored import GAIN_MAP, Stored, check_size, unsupported

_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
_START_OF_SCAN, _END = 0xDA, 0xD9
_HUFFMAN_FRAMES, _ARITHMETIC_FRAMES = (0xC0, 0xC1, 0xC2, 0xC3), (0xC9, 0xCA)
_OTHER_FRAMES = (0xC5, 0xC6, 0xC7, 0xCB, 0xCD, 0xCE, 0xCF, 0xF7)
_GAIN_MAPS = re.compile(rb"hdrgm|urn:iso:std:iso:ts:21496|HDRGainMap")
# These start the contents of application segments.
EXIF, XMP, PROFILE = b"Exif\0\0", b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0"
FURTHER_IMAGES = (b"MPF\0", b"urn:iso:std:iso:ts:21496", b"JFXX\0")
_COLOUR = (b"JFIF\0", b"Adobe", PROFILE)
_APPLICATIONS, _COMMENT = range(0xE0, 0xF0), 0xFE
LONGEST_SEGMENT = 2**16 - 3
_FILLER = bytes(range(37, 229, 3))  # Arbitrary entropy-coded data without a marker.


class Segment(NamedTuple):
    """A marker's code, where the marker starts, and its parameters."""

    marker: int
    start: int
    contents: bytes


def segments(data: bytes) -> Iterator[Segment]:
    """The segments up to and with the end of the first image."""
    position = 2
    while found := _MARKER.search(data, position):
        marker, position = found[1][0], found.end()
        length = 0 if marker == _END else int.from_bytes(data[position : position + 2])
        yield Segment(marker, found.start(), data[position + 2 : position + length])
        if marker == _END:
            return
        position += length


def segment(marker: int, contents: bytes) -> bytes:
    """A segment as a file holds it."""
    return struct.pack(">BBH", 0xFF, marker, len(contents) + 2) + contents


def is_metadata(found: Segment) -> bool:
    """Whether a segment has no bearing on the samples or their colour."""
    is_application = found.marker in _APPLICATIONS and not found.contents.startswith(_COLOUR)
    return is_application or found.marker == _COMMENT


def _prefixed(found: list[Segment], prefix: bytes) -> list[bytes]:
    return [each.contents[len(prefix) :] for each in found if each.contents.startswith(prefix)]


def _samples(data: bytes, frame: Segment, max_megapixels: float) -> Stored:
    precision, channels = frame.contents[0], frame.contents[5]
    if precision == 8 and frame.marker != 0xC3:
        return pillow.read(data, "JPEG", max_megapixels)
    import imagecodecs

    if channels not in (1, 3):
        raise unsupported(f"a JPEG of {precision} bits with {channels} channels")
    return Stored.interleaved(imagecodecs.jpeg8_decode(data), maximum=2**precision - 1)


def _may_stop_short(stored: Stored, frame: Segment, scans: int) -> bool:
    """libjpeg fills in what a scan lacks without an error. A single scan then ends in mid-grey."""
    corner = stored.samples[-1, -1].astype(float) / ((stored.maximum or 255) + 1)
    is_grey = bool((abs(corner - 0.5) < 0.1).all()) or stored.channels == 4
    return frame.marker in _HUFFMAN_FRAMES and (scans > 1 or frame.marker == 0xC2 or is_grey)


def read(data: bytes, max_megapixels: float) -> Stored:
    """Decode the first image of a JPEG."""
    found = list(segments(data))
    frames = (*_HUFFMAN_FRAMES, *_ARITHMETIC_FRAMES, *_OTHER_FRAMES)
    frame = next((each for each in found if each.marker in frames), None)
    if frame is None:
        raise EOFError("it has no frame")
    height, width = struct.unpack_from(">HH", frame.contents, 1)
    check_size(width, height, max_megapixels)
    if frame.marker in _OTHER_FRAMES:
        raise unsupported("hierarchical JPEG, arithmetic lossless JPEG or JPEG-LS")
    stored = _samples(data, frame, max_megapixels)
    if found[-1].marker != _END and stored.maximum is not None:  # Pillow checks this itself.
        raise EOFError("it ends early")
    scans = sum(each.marker == _START_OF_SCAN for each in found)
    if found[-1].marker == _END and _may_stop_short(stored, frame, scans):
        # A whole scan ignores what follows it, and one that was cut off reads on.
        longer = data[: found[-1].start] + _FILLER + b"\xff\xd9"
        if not np.array_equal(stored.samples, _samples(longer, frame, max_megapixels).samples):
            raise EOFError("its end marker comes before the end of the picture")
    if stored.maximum is not None:  # Pillow did not read this file.
        stored.tag(b"".join(part[2:] for part in sorted(_prefixed(found, PROFILE))))
        for exif in _prefixed(found, EXIF)[:1]:
            pillow.orient(stored, exif)
    if _prefixed(found, b"MPF\0") or _prefixed(found, XMP):
        if _GAIN_MAPS.search(data):
            stored.notes.append(GAIN_MAP)
        elif _prefixed(found, b"MPF\0"):
            stored.notes.append(
                "Its further images, such as a gain map or a preview, were ignored."
            )
    return stored
