"""The chunks of a WebP file."""

from collections.abc import Iterable

Chunk = tuple[bytes, bytes]
"""A name and its contents."""
_RIFF_HEADER = 12


def chunks(data: bytes) -> list[Chunk]:
    """Those of a file, in order."""
    found, at, end = [], _RIFF_HEADER, min(len(data), 8 + int.from_bytes(data[4:8], "little"))
    while at + 8 <= end:
        length = int.from_bytes(data[at + 4 : at + 8], "little")
        found.append((data[at : at + 4], data[at + 8 : at + 8 + length]))
        at += 8 + length + length % 2
    return found


def _written(name: bytes, contents: bytes) -> bytes:
    padding = bytes(len(contents) % 2)
    return name + len(contents).to_bytes(4, "little") + contents + padding if contents else b""


def file_of(parts: Iterable[Chunk]) -> bytes:
    """A file of these chunks, without the empty ones."""
    return _written(b"RIFF", b"".join([b"WEBP", *(_written(*each) for each in parts)]))
