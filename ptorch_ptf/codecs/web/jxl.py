"""JPEG XL behind the codec interface."""

import imagecodecs
import torch

from ptorch_ptf.codecs.base import Options, StandardCodec
from ptorch_ptf.codecs.coder import Coder, Scale
from ptorch_ptf.codecs.original import Capabilities, Original
from ptorch_ptf.codecs.web import libjxl
from ptorch_ptf.codecs.web.coder import Guess, WebCoder, interleaved
from ptorch_ptf.io.formats.libjxl import library

_EFFORT, _THOROUGH_EFFORT = 7, 9


class _JxlCoder(WebCoder):
    """The step scale is libjxl's distance."""

    title, largest_side = "JPEG XL", 2**30
    scale = Scale(0.58, (0.05, 25.0), tolerance=0.06)
    guess = Guess(1.31, 1.91, -1.2)

    def _encode(self, image: torch.Tensor, distance: float, effort: int = _EFFORT) -> bytes:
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
        return libjxl.encode(samples, colour, distance=distance, effort=effort, threads=threads)

    def lossy(self, step_scale: float) -> bytes:
        return self._encode(
            self.image, min(max(step_scale, self.scale.bounds[0]), self.scale.bounds[1])
        )

    def exact(self) -> bytes:
        return self._encode(self.original.image, 0)

    def exact_thoroughly(self) -> bytes:
        return self._encode(self.original.image, 0, _THOROUGH_EFFORT)


def _box(name: bytes, contents: bytes) -> bytes:
    return (8 + len(contents)).to_bytes(4) + name + contents


class Jxl(StandardCodec):
    """JPEG XL. Where libjxl cannot be called directly, imagecodecs writes it as 8-bit sRGB."""

    kind = "JPEG XL"
    suffixes = (".jxl",)
    capabilities = Capabilities(
        profile=library() is not None, alpha=True, hdr=library() is not None
    )

    def coder(self, original: Original, options: Options) -> Coder:
        return _JxlCoder(original)

    def tagged(self, data: bytes, original: Original) -> bytes:
        exif, xmp = original.metadata.exif, original.metadata.xmp
        added = _box(b"Exif", bytes(4) + exif) if exif else b""
        added += _box(b"xml ", xmp) if xmp else b""
        if not added or not data.startswith(b"\xff\x0a"):  # It may be in a container already.
            return data + added
        start = _box(b"JXL ", b"\r\n\x87\n") + _box(b"ftyp", b"jxl \0\0\0\0jxl ")
        return start + added + _box(b"jxlc", data)
