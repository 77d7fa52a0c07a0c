"""Decoding through Pillow, which is exact up to 8 bits a sample."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from PIL import ExifTags, Image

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
def opened(data: bytes, kind: str, max_megapixels: float) -> Iterator[Image.Image]:
    """The image with its header read and checked, and its pixels not yet decoded."""
    with _own_limit(), Image.open(io.BytesIO(data), formats=[kind]) as image:
        check_size(*image.size, max_megapixels)
        # A JPEG's further frames are previews or gain maps, and TIFF's are checked by their tags.
        check_still(kind not in ("JPEG", "TIFF") and getattr(image, "is_animated", False))
        yield image


def orient(stored: Stored, source: Image.Image | bytes) -> None:
    """Take the orientation from an open image's metadata, or from an EXIF block."""
    try:
        if isinstance(source, bytes):
            exif = Image.Exif()
            exif.load(source)
        else:
            exif = source.getexif()
        code = exif.get(ExifTags.Base.Orientation, 1)
        stored.orientation = code if isinstance(code, int) else 1
    except Exception:  # The parser raises many types, and warnings that may be set to be errors.
        stored.notes.append("Its EXIF block is damaged, so any orientation in it was ignored.")


def decode(image: Image.Image) -> Stored:
    """An open image's pixels, profile and orientation."""
    image.load()
    if image.mode == "CMYK":
        stored = Stored(np.array(image))
    else:
        mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
        mode += "A" if image.has_transparency_data else ""
        stored = Stored.interleaved(np.array(image if image.mode == mode else image.convert(mode)))
    if image.mode != "LAB":  # Pillow has converted that to sRGB.
        stored.tag(image.info.get("icc_profile"))
    orient(stored, image)
    return stored


def read(data: bytes, kind: str, max_megapixels: float) -> Stored:
    """Decode a file of one of Pillow's formats."""
    with opened(data, kind, max_megapixels) as image:
        return decode(image)


def read_webp(data: bytes, max_megapixels: float) -> Stored:
    """Decode a still WebP."""
    return read(data, "WEBP", max_megapixels)


def read_gif(data: bytes, max_megapixels: float) -> Stored:
    """Decode a still GIF. Its profile, if any, is in an extension of counted blocks."""
    stored, marker = read(data, "GIF", max_megapixels), b"\x21\xff\x0bICCRGBG1012"
    if marker in data:
        at, blocks = data.index(marker) + len(marker), []
        while count := data[at]:
            blocks.append(data[at + 1 : at + 1 + count])
            at += 1 + count
        stored.tag(b"".join(blocks))
    return stored
