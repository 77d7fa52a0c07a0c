"""OpenEXR, with its chromaticities and its display window."""

import io
import struct
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ptorch_ptf._core.options import positive
from ptorch_ptf.io.stored import (
    LINEAR_TRANSFER,
    Coding,
    Samples,
    Stored,
    check_covered,
    check_size,
    check_still,
    colour_tag,
    optional,
    unsupported,
)

_DEEP, _SEVERAL_PARTS = 0x800, 0x1000
_ROWS_A_CHUNK = dict(enumerate((1, 1, 1, 16, 32, 16, 32, 32, 32, 256)))  # By compression.
Window = tuple[int, ...]  # The left, top, right and bottom pixels.


def _attributes(data: bytes) -> tuple[dict[bytes, bytes], int]:
    """The header and its end, read here so that the library has not yet allocated anything."""
    found, at = {}, 8
    while data[at]:
        name, start = data[at : data.index(0, at)], data.index(0, data.index(0, at) + 1) + 5
        at = start + int.from_bytes(data[start - 4 : start], "little")
        found[name] = data[start:at]
    return found, at + 1


def _check_chunks(data: bytes, header: dict[bytes, bytes], table: int, window: Window) -> None:
    """The table of offsets must name a chunk within the file for each part of the picture."""
    width, height = window[2] - window[0] + 1, window[3] - window[1] + 1
    sides = width, _ROWS_A_CHUNK.get(header[b"compression"][0], max(_ROWS_A_CHUNK.values()))
    across, down = struct.unpack_from("<II", header[b"tiles"]) if b"tiles" in header else sides
    count = len(range(0, width, across)) * len(range(0, height, down))
    check_covered(table + 16 * count, len(data))
    check_covered(int(np.frombuffer(data, "<u8", count, table).max()) + 8, len(data))


def _describe(stored: Stored, header: dict[bytes, bytes]) -> None:
    with colour_tag("chromaticities"):
        points = (
            struct.unpack("<8f", header[b"chromaticities"]) if b"chromaticities" in header else ()
        )
        stored.colour = Coding((*points[6:], *points[:6]) or 1, LINEAR_TRANSFER).checked()
    if b"whiteLuminance" in header:
        with colour_tag("whiteLuminance"):
            (luminance,) = struct.unpack("<f", header[b"whiteLuminance"])
            stored.luminance = positive("whiteLuminance", luminance)


def _in_window(samples: Samples, held: Window, shown: Window) -> Samples:
    """Crop the data window to the display window, and fill what it does not cover with zeros."""
    if held == shown:
        return samples
    result = np.zeros((shown[3] - shown[1] + 1, shown[2] - shown[0] + 1, samples.shape[2]), "f4")
    left, top = max(held[0], shown[0]), max(held[1], shown[1])
    width, height = (
        max(min(held[2], shown[2]) + 1 - left, 0),
        max(min(held[3], shown[3]) + 1 - top, 0),
    )
    part = samples[top - held[1] :, left - held[0] :][:height, :width]
    result[top - shown[1] :, left - shown[0] :][:height, :width] = part
    return result


def opened(data: bytes, **options: bool) -> Any:
    """The library's object for a file."""
    library = optional("OpenEXR", extra="hdr", kind="OpenEXR")
    try:
        return library.File(io.BytesIO(data), **options)
    except TypeError:  # Older versions take only a name.
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "image.exr")).write_bytes(data)
            return library.File(str(path), **options)


def read(data: bytes, max_megapixels: float) -> Stored:
    """Decode the RGB or Y channels of a flat image, and its alpha."""
    flags, (header, table) = int.from_bytes(data[4:8], "little"), _attributes(data)
    held, shown = (struct.unpack("<4i", header[name]) for name in (b"dataWindow", b"displayWindow"))
    for left, top, right, bottom in (held, shown):
        check_size(right - left + 1, bottom - top + 1, max_megapixels)
    check_still(bool(flags & _SEVERAL_PARTS))
    if flags & _DEEP:
        raise unsupported("deep OpenEXR")
    _check_chunks(data, header, table, held)
    file = opened(data, separate_channels=True)
    if not file.parts:
        raise EOFError("its pixels cannot be read")
    channels = file.channels()
    names = ["R", "G", "B"] if {"R", "G", "B"} <= channels.keys() else ["Y"]
    if names[0] not in channels or "RY" in channels:
        raise unsupported(f"OpenEXR with the channels {', '.join(channels)}")
    names += ["A"] if "A" in channels else []
    samples = np.dstack([channels[name].pixels for name in names]).astype(np.float32)
    stored = Stored(
        _in_window(samples, held, shown), alpha="premultiplied" if "A" in names else None
    )
    _describe(stored, header)
    if others := sorted(channels.keys() - names):
        stored.notes.append(f"Its channels {', '.join(others)} were ignored.")
    return stored
