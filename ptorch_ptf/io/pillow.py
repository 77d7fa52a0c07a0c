"""The formats that Pillow decodes without loss."""

import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np
from PIL import ExifTags, Image

from ptorch_ptf.io.profiles import coded_profile
from ptorch_ptf.io.stored import Stored, check_size, check_standard_range, check_still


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
def opened(file: BinaryIO, kind: str, max_megapixels: float) -> Iterator[Image.Image]:
    """The image with its header read and checked, and its pixels not yet decoded."""
    file.seek(0)
    with _own_limit(), Image.open(file, formats=[kind]) as image:
        check_size(*image.size, max_megapixels)
        # A JPEG's further frames are previews or gain maps, and TIFF's are checked by their tags.
        check_still(kind not in ("JPEG", "TIFF") and getattr(image, "is_animated", False))
        check_standard_range(image.mode == "F")
        yield image


def orientation(exif: Image.Exif) -> int:
    """The EXIF orientation, or 1 if there is none."""
    code = exif.get(ExifTags.Base.Orientation, 1)
    return code if isinstance(code, int) else 1


def decode(image: Image.Image) -> Stored:
    """An open image's pixels, profile and orientation."""
    image.load()
    if image.mode == "CMYK":
        stored = Stored(np.array(image))
    elif image.mode.startswith("I"):
        stored = Stored.interleaved(np.array(image), white=65535)
    else:
        mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
        mode += "A" if image.has_transparency_data else ""
        stored = Stored.interleaved(np.array(image if image.mode == mode else image.convert(mode)))
    stored.profile = image.info.get("icc_profile")
    stored.weak = stored.samples.shape[2] == 1
    stored.orientation = orientation(image.getexif())
    return stored


def read(file: BinaryIO, kind: str, max_megapixels: float) -> Stored:
    """Decode a file of one of Pillow's formats."""
    with opened(file, kind, max_megapixels) as image:
        return decode(image)


def read_avif(file: BinaryIO, kind: str, max_megapixels: float) -> Stored:
    """Decode AVIF, whose colour code points Pillow does not report."""
    head = file.read(65536).partition(b"mdat")[0]
    box = head.find(b"colrnclx")
    profile = coded_profile(*struct.unpack_from(">HH", head, box + 8)) if box >= 0 else None
    stored = read(file, kind, max_megapixels)
    stored.profile = stored.profile or profile
    return stored
