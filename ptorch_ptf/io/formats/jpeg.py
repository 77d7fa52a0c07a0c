"""JPEG at any precision, with a check that its data does not stop short."""

import math
import re
import struct
from itertools import pairwise

import numpy as np

from ptorch_ptf.io.formats import exif, pillow
from ptorch_ptf.io.formats.jpeg_segments import (
    END,
    EXIF,
    PROFILE,
    START_OF_SCAN,
    XMP,
    Segment,
    prefixed,
    segments,
    without_metadata,
)
from ptorch_ptf.io.stored import (
    GAIN_MAP,
    Samples,
    Stored,
    Unreadable,
    check_covered,
    check_length,
    check_size,
    unsupported,
)

_PROGRESSIVE, _LOSSLESS, _RESTART_INTERVAL = 0xC2, 0xC3, 0xDD
_HUFFMAN_FRAMES, _ARITHMETIC_FRAMES = (0xC0, 0xC1, _PROGRESSIVE, _LOSSLESS), (0xC9, 0xCA)
_OTHER_FRAMES = (0xC5, 0xC6, 0xC7, 0xCB, 0xCD, 0xCE, 0xCF, 0xF7)
_GAIN_MAPS = re.compile(rb"hdrgm|urn:iso:std:iso:ts:21496|HDRGainMap")
_RESTARTS = re.compile(rb"\xff[\xd0-\xd7]")
_FILLER = bytes(range(37, 229, 3))  # Arbitrary entropy-coded data without a marker.
_MOST_SCANS = 500  # Encoders write up to some dozens, and each is a pass over the picture.
_USUAL_PIXELS_A_BYTE = 32  # Data that is packed more tightly is first checked at a small scale.


def decode_samples(data: bytes) -> Samples:
    """libjpeg-turbo's default decoding."""
    import imagecodecs

    return imagecodecs.jpeg_decode(data)


def _is_pillows(frame: Segment) -> bool:
    return frame.contents[0] == 8 and frame.marker != _LOSSLESS


def _samples(data: bytes, frame: Segment, *, is_small: bool = False) -> Stored:
    precision, channels = frame.contents[0], frame.contents[5]
    if _is_pillows(frame):
        with pillow.opened(data, "JPEG", math.inf) as image:
            if is_small:
                image.draft(None, (1, 1))
            return pillow.decode(image)
    if channels not in (1, 3):
        raise unsupported(f"a JPEG of {precision} bits with {channels} channels")
    return Stored.interleaved(decode_samples(data), maximum=2**precision - 1)


def _check_scans(data: bytes, found: list[Segment], frame: Segment) -> None:
    """Each component needs a first scan, with a bit for each unit and all of its restarts."""
    height, width = struct.unpack_from(">HH", frame.contents, 1)
    components = struct.iter_unpack("BBx", frame.contents[6 : 6 + 3 * frame.contents[5]])
    factors = {name: (both >> 4, both & 15) for name, both in components}
    most = np.max(list(factors.values()), 0) * (1 if frame.marker == _LOSSLESS else 8)
    interval, begun = 0, set[int]()
    for each, after in pairwise([*found, Segment(END, len(data), b"")]):
        if each.marker == _RESTART_INTERVAL:
            interval = int.from_bytes(each.contents)
        if each.marker != START_OF_SCAN:
            continue
        names = each.contents[1 : 1 + 2 * each.contents[0] : 2]
        own = factors.get(names[0], (1, 1)) if len(names) == 1 else (1, 1)
        units = np.ceil(np.multiply((width, height), own) / most.clip(1)).prod()
        if interval:
            restarts = len(_RESTARTS.findall(data, each.start, after.start))
            check_covered(units, interval * (restarts + 1))
        if not begun.issuperset(names) and frame.marker in _HUFFMAN_FRAMES:
            check_covered(units, 8 * (after.start - each.start))
        begun.update(names)
    check_covered(len(factors), len(begun))


def _check_end(data: bytes, stored: Stored, frame: Segment, scans: int, *, is_small: bool) -> None:
    """libjpeg fills in what a scan lacks without an error. A single scan then ends in mid-grey.

    A whole scan ignores what follows it, and one that was cut off reads on.
    """
    corner = stored.samples[-1, -1].astype(float) / ((stored.maximum or 255) + 1)
    is_grey = bool((abs(corner - 0.5) < 0.1).all()) or stored.channels == 4
    if frame.marker in _HUFFMAN_FRAMES and (scans > 1 or frame.marker == _PROGRESSIVE or is_grey):
        longer = _samples(data[:-2] + _FILLER + data[-2:], frame, is_small=is_small)
        if not np.array_equal(stored.samples, longer.samples):
            raise EOFError("its end marker comes before the end of the picture")


def _whole_samples(data: bytes, found: list[Segment], frame: Segment, pixels: int) -> Stored:
    scans, has_end = sum(each.marker == START_OF_SCAN for each in found), found[-1].marker == END
    if scans > _MOST_SCANS:
        raise Unreadable(f"it has more than {_MOST_SCANS} scans. Export it again")
    if not has_end and not _is_pillows(frame):  # Pillow checks this itself.
        raise EOFError("it ends early")
    _check_scans(data, found, frame)
    data = without_metadata(data, found)
    if has_end and _is_pillows(frame) and pixels > _USUAL_PIXELS_A_BYTE * len(data):
        _check_end(data, _samples(data, frame, is_small=True), frame, scans, is_small=True)
    stored = _samples(data, frame)
    if has_end:
        _check_end(data, stored, frame, scans, is_small=False)
    return stored


def _frame_in(found: list[Segment]) -> Segment:
    frames = (*_HUFFMAN_FRAMES, *_ARITHMETIC_FRAMES, *_OTHER_FRAMES)
    frame = next((each for each in found if each.marker in frames), None)
    if frame is None:
        raise EOFError("it has no frame")
    return frame


def rows_in(data: bytes) -> int:
    """The height of a JPEG within another file, or an error if it plainly stops short."""
    frame = _frame_in(found := list(segments(data)))
    if found[-1].marker != END:
        raise EOFError("it ends early")
    _check_scans(data, found, frame)
    return int.from_bytes(frame.contents[1:3])


def read(data: bytes, max_megapixels: float) -> Stored:
    """Decode the first image of a JPEG."""
    found = list(segments(data))
    frame = _frame_in(found)
    height, width = struct.unpack_from(">HH", frame.contents, 1)
    check_size(width, height, max_megapixels)
    if frame.marker in _OTHER_FRAMES:
        raise unsupported("hierarchical JPEG, arithmetic lossless JPEG or JPEG-LS")
    parts = sorted(prefixed(found, PROFILE))  # Each starts with its number and their count.
    check_length(sum(map(len, parts)), "colour profile")
    stored = _whole_samples(data, found, frame, width * height)
    if parts and parts[0][1:2] == bytes([len(parts) % 256]):
        stored.tag(b"".join(part[2:] for part in parts))
    elif parts:
        stored.notes.append("Its colour profile lacks a part, and was ignored.")
    for block in prefixed(found, EXIF)[:1]:
        exif.orient(stored, block)
    if prefixed(found, b"MPF\0") or prefixed(found, XMP):
        if _GAIN_MAPS.search(data):
            stored.notes.append(GAIN_MAP)
        elif prefixed(found, b"MPF\0"):
            stored.notes.append(
                "Its further images, such as a gain map or a preview, were ignored."
            )
    return stored
