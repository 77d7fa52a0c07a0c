"""The boxes of the ISO base media format, in which HEIF, AVIF and JP2 describe their images."""

import struct
from collections.abc import Iterator


def boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The name and the contents of each box in a row of boxes."""
    position = 0
    while position + 8 <= len(data):
        length, name = struct.unpack_from(">I4s", data, position)
        start = position + 8
        if length == 1:
            (length,), start = struct.unpack_from(">Q", data, start), start + 8
        end = max(position + length, start) if length else len(data)
        yield name, data[start:end]
        position = end


def box(data: bytes, name: bytes) -> bytes:
    """The contents of the first box of this name, which are empty if there is none."""
    return next((contents for found, contents in boxes(data) if found == name), b"")


def boxed(name: bytes, contents: bytes) -> bytes:
    """One box."""
    return (8 + len(contents)).to_bytes(4) + name + contents
