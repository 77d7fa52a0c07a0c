"""How long a container says that it is. FFmpeg takes a shorter file without an error."""

import struct
from typing import IO

_MATROSKA, _SEGMENT = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"


def _element_size(file: IO[bytes]) -> int | None:
    """A Matroska element's size, or None if it was written to a pipe and has none."""
    first = file.read(1)
    length = 9 - first[0].bit_length()
    unknown = 2 ** (7 * length) - 1
    size = int.from_bytes(first + file.read(length - 1)) & unknown
    return None if size == unknown else size


def _of_matroska(file: IO[bytes], length: int) -> int:
    """The segment's end, or if it states none, that of its last cluster."""
    end = 0
    while end < length and length - file.seek(end) > 5:
        name = file.read(1)
        name += file.read(8 - name[0].bit_length())
        size = _element_size(file)
        end = file.tell() + (size or 0)
        if name == _SEGMENT and size is not None:
            break
    return end


def _of_boxes(file: IO[bytes], length: int) -> int:
    end = 0
    while file.seek(end) + 16 <= length:
        size, name, long_size = struct.unpack(">I4sQ", file.read(16))
        size = long_size if size == 1 else size
        if size < 8 or not name.replace(b" ", b"x").isalnum():  # It runs to the end, or is no box.
            break
        end += size
    return end


def declared_length(file: IO[bytes], length: int) -> int:
    """The bytes that a file of this length should have, or 0 if it does not say."""
    file.seek(0)
    head = file.read(12)
    if head.startswith(b"RIFF"):
        return 8 + int.from_bytes(head[4:8], "little") % (2**32 - 1)
    if head.startswith(_MATROSKA):
        return _of_matroska(file, length)
    return _of_boxes(file, length) if head[4:8] in (b"ftyp", b"moov") else 0
