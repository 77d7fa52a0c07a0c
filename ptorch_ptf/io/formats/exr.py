"""OpenEXR, with its chromaticities and its display window."""

import io
import struct

import numpy as np

from ptorch_ptf.io.stored import (
    LINEAR_TRANSFER,
    Coding,
    Samples,
    Stored,
    check_size,
    check_still,
    optional,
    unsupported,
)

_DEEP, _SEVERAL_PARTS = 0x800, 0x1000
Window = tuple[int, ...]  # The left, top, right and bottom pixels.


def _attributes(data: bytes) -> dict[bytes, bytes]:
    """The header, read here so that the size is known before the library allocates anything."""
    found, at = {}, 8
    while data[at]:
        name, start = data[at : data.index(0, at)], data.index(0, data.index(0, at) + 1) + 5
        at = start + int.from_bytes(data[start - 4 : start], "little")
        found[name] = data[start:at]
    return found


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


def read(data: bytes, max_megapixels: float) -> Stored:
    """Decode the RGB or Y channels of a flat image, and its alpha."""
    flags, header = int.from_bytes(data[4:8], "little"), _attributes(data)
    held, shown = (struct.unpack("<4i", header[name]) for name in (b"dataWindow", b"displayWindow"))
    for left, top, right, bottom in (held, shown):
        check_size(right - left + 1, bottom - top + 1, max_megapixels)
    check_still(bool(flags & _SEVERAL_PARTS))
    if flags & _DEEP:
        raise unsupported("deep OpenEXR")
    file = optional("OpenEXR", extra="hdr", kind="OpenEXR").File(
        io.BytesIO(data), separate_channels=True
    )
    if not file.parts:
        raise EOFError("its pixels cannot be read")
    channels = file.channels()
    names = ["R", "G", "B"] if {"R", "G", "B"} <= channels.keys() else ["Y"]
    if names[0] not in channels or "RY" in channels:
        raise unsupported(f"OpenEXR with the channels {', '.join(channels)}")
    names += ["A"] * ("A" in channels)
    samples = np.dstack([channels[name].pixels for name in names]).astype(np.float32)
    stored = Stored(
        _in_window(samples, held, shown), alpha="premultiplied" if "A" in names else None
    )
    points = tuple(x for (x,) in struct.iter_unpack("<f", header.get(b"chromaticities", b"")))
    stored.colour = Coding((*points[6:], *points[:6]) or 1, LINEAR_TRANSFER)
    if b"whiteLuminance" in header:
        (stored.luminance,) = struct.unpack("<f", header[b"whiteLuminance"])
    if others := sorted(channels.keys() - names):
        stored.notes.append(f"Its channels {', '.join(others)} were ignored.")
    return stored
