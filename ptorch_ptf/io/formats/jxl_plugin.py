"""JPEG XL through pillow-jxl-plugin, where libjxl cannot be called directly.

The plugin decodes a file as it opens it and reports no animation, so both checks are made here.
"""

from ptorch_ptf.io.formats import pillow
from ptorch_ptf.io.formats.boxes import box
from ptorch_ptf.io.stored import Stored, check_size, check_still, optional, unsupported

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


def read(data: bytes, max_megapixels: float) -> Stored:
    """Decode a still JPEG XL image."""
    stream = data if data.startswith(b"\xff\x0a") else box(data, b"jxlc") or box(data, b"jxlp")[4:]
    header = _Header(stream[2:66])
    check_size(*header.size(), max_megapixels)
    check_still(header.animated())
    optional("pillow_jxl", extra="jxl", kind="JPEG XL")
    with pillow.opened(data, "JXL", max_megapixels) as image:
        if image.mode not in ("L", "LA", "RGB", "RGBA"):
            raise unsupported("deep grey JPEG XL, on this platform,")
        stored = pillow.decode(image)
        # The decoder has already turned the pixels, unless it rebuilt an original JPEG.
        if not getattr(image, "jpeg", False):
            stored.orientation = 1
        stored.notes.append("On this platform, JPEG XL is read at 8 bits.")
        return stored
