"""JPEG XL through pillow-jxl-plugin, after a look at the header.

The plugin decodes a file as it opens it and reports no animation, so both checks are made here.
"""

import struct
from typing import BinaryIO

from ptorch_ptf.io import pillow
from ptorch_ptf.io.stored import Stored, Unreadable, check_size, check_still

_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
# Each field is one of four (offset, bits) codings, chosen by two leading bits.
_SIDE = ((1, 9), (1, 13), (1, 18), (1, 30))
_PREVIEW_SIDE = (((1, 6), (65, 8), (321, 10), (1345, 12)), ((16, 0), (32, 0), (1, 5), (33, 9)))


class _Header:
    def __init__(self, data: bytes) -> None:
        self._rest = int.from_bytes(data, "little")

    def bits(self, count: int) -> int:
        self._rest, value = divmod(self._rest, 1 << count)
        return value

    def field(self, codings: tuple[tuple[int, int], ...]) -> int:
        offset, count = codings[self.bits(2)]
        return offset + self.bits(count)

    def size(self) -> tuple[int, int]:
        small = self.bits(1)
        height = 8 * (self.bits(5) + 1) if small else self.field(_SIDE)
        if ratio := self.bits(3):
            return height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1], height
        return 8 * (self.bits(5) + 1) if small else self.field(_SIDE), height

    def animated(self) -> bool:
        """Read on from the size."""
        if self.bits(1) or not self.bits(1):  # All defaults, or no extra fields.
            return False
        self.bits(3)  # Orientation.
        if self.bits(1):  # An intrinsic size.
            self.size()
        if self.bits(1):  # A preview.
            codings = _PREVIEW_SIDE[self.bits(1)]
            self.field(codings)
            if not self.bits(3):
                self.field(codings)
        return bool(self.bits(1))


def _codestream_start(file: BinaryIO) -> bytes:
    if file.read(2) == b"\xff\x0a":
        return file.read(64)
    position = 0
    while True:
        file.seek(position)
        length, name = struct.unpack(">I4s", file.read(8))
        if length == 1:
            (length,) = struct.unpack(">Q", file.read(8))
        if name in (b"jxlc", b"jxlp"):
            return file.read(70)[2 if name == b"jxlc" else 6 :]
        position += max(length, 8)


def read(file: BinaryIO, kind: str, max_megapixels: float) -> Stored:
    """Decode a still JPEG XL image."""
    header = _Header(_codestream_start(file))
    check_size(*header.size(), max_megapixels)
    check_still(header.animated())
    try:
        import pillow_jxl  # noqa: F401
    except ImportError as error:
        raise Unreadable(
            'JPEG XL needs the jxl extra. From the source folder: pip install ".[jxl]"'
        ) from error
    with pillow.opened(file, kind, max_megapixels) as image:
        stored = pillow.decode(image)
        # The decoder has already turned the pixels, unless it rebuilt an original JPEG.
        if not getattr(image, "jpeg", False):
            stored.orientation = 1
        return stored
