"""The segments of a JPEG."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
START_OF_SCAN, END = 0xDA, 0xD9
# These start the contents of application segments.
JFIF, EXIF, XMP = b"JFIF\0", b"Exif\0\0", b"http://ns.adobe.com/xap/1.0/\0"
PROFILE, OUR_MARK = b"ICC_PROFILE\0", b"ptf\0"
FURTHER_IMAGES = (b"MPF\0", b"urn:iso:std:iso:ts:21496", b"JFXX\0")
_NO_METADATA = (JFIF, b"Adobe", PROFILE, OUR_MARK)
_APPLICATIONS, _COMMENT = range(0xE0, 0xF0), 0xFE
LONGEST_SEGMENT = 2**16 - 3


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
        length = 0 if marker == END else int.from_bytes(data[position : position + 2])
        yield Segment(marker, found.start(), data[position + 2 : position + length])
        if marker == END:
            return
        position += length


def segment(marker: int, contents: bytes) -> bytes:
    """A segment as a file holds it."""
    return struct.pack(">BBH", 0xFF, marker, len(contents) + 2) + contents


def is_metadata(found: Segment) -> bool:
    """Whether a segment has no bearing on the samples or their meaning."""
    is_application = found.marker in _APPLICATIONS and not found.contents.startswith(_NO_METADATA)
    return is_application or found.marker == _COMMENT


def prefixed(found: list[Segment], prefix: bytes) -> list[bytes]:
    """The contents of the segments that start so, without that start."""
    return [each.contents[len(prefix) :] for each in found if each.contents.startswith(prefix)]


def without_metadata(data: bytes, found: list[Segment]) -> bytes:
    """The first image alone, from a file and its segments."""
    last = found[-1].start + 2 if found[-1].marker == END else len(data)
    spans = zip(found, [*(each.start for each in found[1:]), last], strict=True)
    return b"".join([data[:2], *(data[s.start : end] for s, end in spans if not is_metadata(s))])
