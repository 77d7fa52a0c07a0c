"""JPEG XL behind the codec interface."""

from contextlib import suppress

import imagecodecs
import torch

from ptorch_ptf._core.isolation import Crashed, isolated
from ptorch_ptf.codecs.base import Options, StandardCodec
from ptorch_ptf.codecs.coder import Coder, Scale
from ptorch_ptf.codecs.jpeg.tags import with_same_coefficients
from ptorch_ptf.codecs.original import Capabilities, Original
from ptorch_ptf.codecs.recoding import jpeg_as_jxl
from ptorch_ptf.codecs.web import libjxl
from ptorch_ptf.codecs.web.coder import Guess, WebCoder, interleaved, mark_box, mark_in_boxes
from ptorch_ptf.io.formats.boxes import boxed, boxes
from ptorch_ptf.io.formats.libjxl import library
from ptorch_ptf.io.formats.registry import kind_of
from ptorch_ptf.io.metadata.fields import Metadata

_EFFORTS = {"low": 5, "medium": 7, "high": 9}
_CODESTREAM = b"\xff\x0a"
_METADATA = (b"Exif", b"xml ", b"jumb", b"brob", b"jbrd")  # The last would restore them in a JPEG.


class _JxlCoder(WebCoder):
    """The step scale is libjxl's distance."""

    title, largest_side = "JPEG XL", 2**30
    scale = Scale(0.58, (0.05, 25.0), tolerance=0.06)
    guess = Guess(1.31, 1.91, -1.2)

    def _encode(self, image: torch.Tensor, distance: float, named_effort: str = "") -> bytes:
        effort = _EFFORTS[named_effort or self.effort]
        threads, space = torch.get_num_threads(), self.original.coded.space
        if library() is None:
            samples = interleaved(image, self.alpha, 8)
            data = imagecodecs.jpegxl_encode(
                samples,
                distance=distance,
                effort=effort,
                lossless=not distance,
                numthreads=threads,
            )
            return bytes(data)
        # A space that has a name takes a few bits, and every decoder can convert to it.
        colour = self.original.profile if self.original.profile and space == "srgb" else space
        samples = interleaved(image, self.alpha, 16 if self.is_deep else 8)
        of_alpha = 0 if self.is_alpha_exact else distance
        return libjxl.encode(
            samples,
            colour,
            distance=distance,
            alpha_distance=of_alpha,
            effort=effort,
            threads=threads,
        )

    def lossy(self, step_scale: float) -> bytes:
        return self._encode(
            self.image, min(max(step_scale, self.scale.bounds[0]), self.scale.bounds[1])
        )

    def exact(self) -> bytes:
        return self._encode(self.original.image, 0)

    def exact_thoroughly(self) -> bytes:
        return self._encode(self.original.image, 0, "high")


def _with_boxes(data: bytes, added: bytes) -> bytes:
    """A bare codestream first gets a container."""
    if not added or not data.startswith(_CODESTREAM):
        return data + added
    start = boxed(b"JXL ", b"\r\n\x87\n") + boxed(b"ftyp", b"jxl \0\0\0\0jxl ")
    return start + added + boxed(b"jxlc", data)


def _with_metadata(data: bytes, metadata: Metadata) -> bytes:
    exif = boxed(b"Exif", bytes(4) + metadata.exif) if metadata.exif else b""
    return _with_boxes(data, exif + (boxed(b"xml ", metadata.xmp) if metadata.xmp else b""))


class Jxl(StandardCodec):
    """JPEG XL. Where libjxl cannot be called directly, imagecodecs writes it as 8-bit sRGB."""

    kind = "JPEG XL"
    suffixes = (".jxl",)
    capabilities = Capabilities(
        profile=library() is not None, alpha=True, hdr=library() is not None
    )

    def coder(self, original: Original, options: Options) -> Coder:
        return _JxlCoder(original, options.effort)

    def tagged(self, data: bytes, original: Original) -> bytes:
        return _with_metadata(data, original.metadata)

    def marked(self, data: bytes, mark: bytes) -> bytes:
        return _with_boxes(data, mark_box(mark))

    def mark_of(self, data: bytes) -> bytes:
        return b"" if data.startswith(_CODESTREAM) else mark_in_boxes(data)

    def with_only(self, data: bytes, metadata: Metadata) -> bytes:
        """The codestream has the orientation, and readers ignore that of EXIF."""
        if not data.startswith(_CODESTREAM):
            data = b"".join(boxed(*each) for each in boxes(data) if each[0] not in _METADATA)
        return _with_metadata(data, metadata)

    def reused(self, data: bytes, metadata: Metadata, options: Options) -> bytes | None:
        """JPEG XL can hold a JPEG's own coefficients too."""
        if kind_of(data) != "JPEG":
            return super().reused(data, metadata, options)
        with suppress(ValueError, Crashed):
            jpeg = with_same_coefficients(data, metadata, baseline=False)
            return jpeg and isolated(jpeg_as_jxl, jpeg)
        return None
