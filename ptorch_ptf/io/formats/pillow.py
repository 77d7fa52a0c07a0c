"""Decoding through Pillow, which is exact up to 8 bits a sample."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from PIL import Image

from ptorch_ptf.io.formats import exif
from ptorch_ptf.io.stored import Stored, check_size, check_still


class _OwnLimit:
    """Lifts Pillow's global pixel limit, which is below ours, while any thread is reading."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._readers = 0
        self._saved: int | None = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._readers:
                self._saved, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
            self._readers += 1
        try:
            yield
        finally:
            with self._lock:
                self._readers -= 1
                if not self._readers:
                    Image.MAX_IMAGE_PIXELS = self._saved


_own_limit = _OwnLimit()


@contextmanager
def opened(
    data: bytes, kind: str, max_megapixels: float, *, may_move: bool = False
) -> Iterator[Image.Image]:
    """The image with its header read and checked, and its pixels not yet decoded."""
    with _own_limit(), Image.open(io.BytesIO(data), formats=[kind]) as image:
        check_size(*image.size, max_megapixels)
        # A JPEG's further frames are previews or gain maps, and TIFF's are checked by their tags.
        may_move = may_move or kind in ("JPEG", "TIFF")
        check_still(not may_move and getattr(image, "is_animated", False))
        yield image


def decode(image: Image.Image) -> Stored:
    """An open image's pixels, profile and orientation. Pillow turns a TIFF itself."""
    image.info.pop("xmp", None)  # It would also turn it by this.
    image.load()
    if image.mode == "CMYK":
        stored = Stored(np.array(image))
    else:
        mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
        mode += "A" if image.has_transparency_data else ""
        stored = Stored.interleaved(np.array(image if image.mode == mode else image.convert(mode)))
    if image.mode != "LAB":  # Pillow has converted that to sRGB.
        stored.tag(image.info.get("icc_profile"))
    exif.orient(stored, image.info.get("exif") or b"")
    return stored


def read(data: bytes, kind: str, max_megapixels: float) -> Stored:
    """Decode a file of one of Pillow's formats."""
    with opened(data, kind, max_megapixels) as image:
        return decode(image)


def read_webp(data: bytes, max_megapixels: float) -> Stored:
    """Decode a still WebP."""
    stored = read(data, "WEBP", max_megapixels)
    if stored.orientation != 1:
        stored.unlike_browsers.append(
            "Its EXIF orientation was applied, which some browsers ignore in WebP."
        )
    return stored
