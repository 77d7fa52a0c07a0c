"""A JPEG's profile and metadata, which lie in segments before its frame."""

import struct

from ptorch_ptf.io.formats import exif
from ptorch_ptf.io.formats import jpeg_segments as jpeg
from ptorch_ptf.io.formats.jpeg_segments import LONGEST_SEGMENT, prefixed, segment, segments
from ptorch_ptf.io.metadata.fields import Metadata

_JFIF, _EXIF_OR_XMP, _PROFILE, _OURS = 0xE0, 0xE1, 0xE2, 0xEF
_BASELINE, _EXTENDED, _PROGRESSIVE = 0xC0, 0xC1, 0xC2
_JFIF_FIELDS = 12  # The bytes of that segment before its thumbnail's size.
_JFIF_DENSITY = slice(13, 18)  # Where our own files have its unit and its two values.
_INCHES = 1


def _metadata_segments(metadata: Metadata) -> list[tuple[int, bytes]]:
    named = ((jpeg.EXIF, metadata.exif), (jpeg.XMP, metadata.xmp))
    return [*((_EXIF_OR_XMP, name + data) for name, data in named if data), *metadata.segments]


def too_long(metadata: Metadata) -> bool:
    """Whether some part is longer than a segment, so that :func:`tagged` leaves it out."""
    return any(len(contents) > LONGEST_SEGMENT for _, contents in _metadata_segments(metadata))


def _inserted(data: bytes, added: list[tuple[int, bytes]]) -> bytes:
    at = next(each.start for each in segments(data) if each.marker != _JFIF)
    written = (segment(*each) for each in added if len(each[1]) <= LONGEST_SEGMENT)
    return b"".join([data[:at], *written, data[at:]])


def tagged(data: bytes, profile: bytes, metadata: Metadata) -> bytes:
    """One of our own files, with these after its JFIF segment."""
    room = LONGEST_SEGMENT - len(jpeg.PROFILE) - 2
    parts = [profile[start : start + room] for start in range(0, len(profile), room)]
    numbered = (jpeg.PROFILE + bytes([n, len(parts)]) + part for n, part in enumerate(parts, 1))
    if metadata.density:
        density = struct.pack(">BHH", _INCHES, *map(round, metadata.density))
        data = data[: _JFIF_DENSITY.start] + density + data[_JFIF_DENSITY.stop :]
    return _inserted(data, [*_metadata_segments(metadata), *((_PROFILE, c) for c in numbered)])


def marked(data: bytes, mark: bytes) -> bytes:
    """A file with a note of how we made it."""
    return _inserted(data, [(_OURS, jpeg.OUR_MARK + mark)])


def mark_of(data: bytes) -> bytes:
    """That note, which is empty in someone else's file."""
    return b"".join(prefixed(list(segments(data)), jpeg.OUR_MARK)[:1])


def _orientation(found: list[jpeg.Segment]) -> int:
    try:
        return exif.Block(b"".join(prefixed(found, jpeg.EXIF)[:1])).orientation()
    except exif.DAMAGED:
        return 1


def with_same_coefficients(data: bytes, metadata: Metadata, *, baseline: bool) -> bytes | None:
    """A JPEG with only this metadata, or None if it is not as ordinary as ours.

    Its profile and its orientation stay, because they say what its samples mean.
    """
    found = list(segments(data))
    kinds = (_BASELINE,) if baseline else (_BASELINE, _EXTENDED, _PROGRESSIVE)
    frame = next((each.contents for each in found if each.marker in kinds), None)
    if frame is None or frame[0] != 8 or frame[5] not in (1, 3) or found[-1].marker != jpeg.END:
        return None
    bare = jpeg.without_metadata(data, found)
    for contents in [each.contents for each in found if each.contents.startswith(jpeg.JFIF)][:1]:
        without_thumbnail = segment(_JFIF, contents[:_JFIF_FIELDS] + b"\0\0")
        bare = bare.replace(segment(_JFIF, contents), without_thumbnail, 1)
    return _inserted(bare, _metadata_segments(metadata.oriented(_orientation(found))))
