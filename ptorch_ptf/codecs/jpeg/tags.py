"""A JPEG's profile and metadata, which lie in segments before its frame."""

import math

import numpy as np

from ptorch_ptf.io.formats import jpeg, pillow
from ptorch_ptf.io.formats.jpeg import LONGEST_SEGMENT, is_metadata, segment, segments
from ptorch_ptf.io.metadata.fields import Metadata
from ptorch_ptf.io.stored import Stored

_JFIF, _EXIF_OR_XMP, _PROFILE, _END = 0xE0, 0xE1, 0xE2, 0xD9
_BASELINE, _EXTENDED, _PROGRESSIVE = 0xC0, 0xC1, 0xC2
_JFIF_FIELDS = 12  # The bytes of that segment before its thumbnail's size.


def _metadata_segments(metadata: Metadata) -> list[tuple[int, bytes]]:
    named = ((jpeg.EXIF, metadata.exif), (jpeg.XMP, metadata.xmp))
    return [*((_EXIF_OR_XMP, name + data) for name, data in named if data), *metadata.segments]


def too_long(metadata: Metadata) -> bool:
    """Whether some part is longer than a segment, so that :func:`tagged` leaves it out."""
    return any(len(contents) > LONGEST_SEGMENT for _, contents in _metadata_segments(metadata))


def tagged(data: bytes, profile: bytes, metadata: Metadata) -> bytes:
    """A file that has no metadata, with these after any JFIF segment."""
    room = LONGEST_SEGMENT - len(jpeg.PROFILE) - 2
    parts = [profile[start : start + room] for start in range(0, len(profile), room)]
    numbered = (jpeg.PROFILE + bytes([n, len(parts)]) + part for n, part in enumerate(parts, 1))
    added = [*_metadata_segments(metadata), *((_PROFILE, contents) for contents in numbered)]
    at = next(each.start for each in segments(data) if each.marker != _JFIF)
    written = (segment(*each) for each in added if len(each[1]) <= LONGEST_SEGMENT)
    return b"".join([data[:at], *written, data[at:]])


def with_same_coefficients(data: bytes, metadata: Metadata, *, baseline: bool) -> bytes | None:
    """Someone else's JPEG with only this metadata, or None if it is not as ordinary as ours.

    Its profile and its orientation stay, because they say what its samples mean.
    """
    found = list(segments(data))
    kinds = (_BASELINE,) if baseline else (_BASELINE, _EXTENDED, _PROGRESSIVE)
    frame = next((each.contents for each in found if each.marker in kinds), None)
    if frame is None or frame[0] != 8 or frame[5] not in (1, 3) or found[-1].marker != _END:
        return None
    parts = [data[:2]]
    for each, end in zip(found, [*(e.start for e in found[1:]), found[-1].start + 2], strict=True):
        if each.marker == _JFIF and each.contents.startswith(b"JFIF\0"):
            parts.append(segment(_JFIF, each.contents[:_JFIF_FIELDS] + b"\0\0"))
        elif not is_metadata(each):
            parts.append(data[each.start : end])
    with pillow.opened(data, "JPEG", math.inf) as image:
        pillow.orient(stored := Stored(np.empty(0)), image)
    metadata = metadata.oriented(stored.orientation)
    return tagged(b"".join(parts), b"", metadata)
