"""WebP behind the codec interface."""

import io
import math
from collections.abc import Iterable, Iterator

import torch
from PIL import Image

from ptorch_ptf.codecs.base import Options, StandardCodec
from ptorch_ptf.codecs.coder import Candidate, Coder, Scale
from ptorch_ptf.codecs.original import Capabilities, Original
from ptorch_ptf.codecs.web import libwebp
from ptorch_ptf.codecs.web.coder import MARK, Guess, WebCoder, interleaved
from ptorch_ptf.io.formats.webp import Chunk, chunks, file_of
from ptorch_ptf.io.metadata.fields import Metadata
from ptorch_ptf.io.metadata.readers import read_metadata

_NO_QUALITY = 106  # The step scale is this minus libwebp's quality.
_LOSSY = {"method": 6, "use_sharp_yuv": True, "sns_strength": 85, "filter_strength": 20}
_LIBWEBPS_OWN = {"method": 6, "use_sharp_yuv": False}
_CHROMA_DECIDES = 10  # At a finer setting than this, the quantizer adds little to the peak.
_LOSSLESS = {"lossless": True, "method": 4, "quality": 80}
_THOROUGH = {"lossless": True, "method": 6, "quality": 100}
# libwebp's near-lossless levels from the coarsest, each with the lowest target that it may meet.
_NEAR_LOSSLESS = {0: 0.9, 20: 0.6, 40: 0.4, 60: 0.3, 80: 0.2}
_NEAR_LOSSLESS_GAIN = 1.5  # They may be so much smaller than the lossless file.
_HAS_PROFILE, _HAS_ALPHA, _HAS_EXIF, _HAS_XMP = 0x20, 0x10, 0x08, 0x04


def _alpha_quality(step_scale: float) -> int:
    """libwebp keeps 2 + q / 5 levels of alpha up to a quality of 70, and 8 more for each above."""
    levels = min(256 * (_NO_QUALITY - 100) / step_scale, 256)
    return math.ceil(70 + (levels - 16) / 8 if levels > 16 else 5 * (levels - 2))


class _WebpCoder(WebCoder):
    """Lossy WebP always halves its chroma. Where that alone shows, near-lossless coding is used."""

    title, largest_side = "WebP", 16383
    scale = Scale(0.42, (_NO_QUALITY - 100, _NO_QUALITY), tolerance=0.06)
    guess = Guess(23.0, 1.97, -1.79)
    _options = _LOSSY

    def plan(self, target: float) -> float:
        # The quantizer gets the part of the target that halved chroma leaves.
        beta = self.original.comparator.model.beta
        rest = max(target**beta - self.floor(2) ** beta, 0) ** (1 / beta)
        return max(super().plan(rest), self.scale.bounds[0])

    def alternatives(self, target: float, step_scale: float, size: int) -> Iterator[float]:
        # Our options suit texture. On a gradient, or where halved chroma decides the peak, sharp
        # chroma may only add noise, and libwebp's stronger deblocking may help.
        if self.is_erratic(size) or step_scale < _CHROMA_DECIDES:
            self._options = _LIBWEBPS_OWN
            yield step_scale
        yield from super().alternatives(target, step_scale, size)

    def _encode(self, image: torch.Tensor, **options: float) -> bytes:
        samples = interleaved(image.expand(-1, 3, -1, -1), self.alpha, 8)
        if libwebp.library() is not None:
            return libwebp.encode(samples, thread_level=torch.get_num_threads() > 1, **options)
        Image.fromarray(samples).save(file := io.BytesIO(), "WEBP", **options)
        return file.getvalue()

    def candidate(self, data: bytes) -> Candidate:
        profile, metadata = self.original.profile, self.original.metadata
        has_tags = profile or metadata.exif or metadata.xmp
        return super().candidate(_tagged(data, profile, metadata) if has_tags else data)

    def lossy(self, step_scale: float) -> bytes:
        quality = min(max(_NO_QUALITY - step_scale, 0), 100)
        # At method 6, libwebp compresses alpha by brute force, which takes seconds a megapixel.
        is_quick = self.effort == "low" or (self.alpha is not None and self.effort != "high")
        options = self._options | ({"method": 4} if is_quick else {})
        of_alpha = 100 if self.is_alpha_exact else _alpha_quality(step_scale)
        return self._encode(self.image, quality=quality, alpha_quality=of_alpha, **options)

    def exact(self) -> bytes:
        return self._encode(self.original.image, **_LOSSLESS)

    def exact_thoroughly(self) -> bytes | None:
        return self._encode(self.original.image, **_THOROUGH) if self.effort == "high" else None

    def lossless(self, target: float, size: float) -> Iterator[Iterable[Candidate]]:
        if libwebp.library() is not None and self.may_be_lossless(_NEAR_LOSSLESS_GAIN * size):
            yield (
                self.candidate(self._encode(self.original.image, near_lossless=level, **_LOSSLESS))
                for level, least in _NEAR_LOSSLESS.items()
                if target >= least
            )
        yield from super().lossless(target, size)


def _extended(data: bytes) -> list[Chunk]:
    """A file's chunks in the extended layout, which alone may have a profile or any further one."""
    found = chunks(data)
    if found[0][0] == b"VP8X":
        return found
    with Image.open(io.BytesIO(data)) as image:
        flags = (_HAS_ALPHA * image.has_transparency_data).to_bytes(4, "little")
        sides = b"".join((side - 1).to_bytes(3, "little") for side in image.size)
    return [(b"VP8X", flags + sides), *found]


def _tagged(data: bytes, profile: bytes, metadata: Metadata) -> bytes:
    """A still file with this profile and this metadata, and with no chunk that we do not know."""
    (name, header), *rest = _extended(data)
    parts = {_HAS_PROFILE: profile, _HAS_EXIF: metadata.exif, _HAS_XMP: metadata.xmp}
    flags = header[0] & ~sum(parts) | sum(flag for flag, part in parts.items() if part)
    others = (each for each in rest if each[0] in (b"ALPH", b"VP8 ", b"VP8L", MARK))
    first = [(name, bytes([flags]) + header[1:]), (b"ICCP", profile)]
    return file_of([*first, *others, (b"EXIF", metadata.exif), (b"XMP ", metadata.xmp)])


class Webp(StandardCodec):
    """WebP. Where libwebp cannot be called directly, Pillow writes it, with fewer options."""

    kind = "WebP"
    suffixes = (".webp",)
    capabilities = Capabilities(grey=False, alpha=True)

    def coder(self, original: Original, options: Options) -> Coder:
        return _WebpCoder(original, options.effort)

    def marked(self, data: bytes, mark: bytes) -> bytes:
        return file_of([*_extended(data), (MARK, mark)])

    def mark_of(self, data: bytes) -> bytes:
        return dict(chunks(data)).get(MARK, b"")

    def with_only(self, data: bytes, metadata: Metadata) -> bytes:
        if b"VP8X" not in (found := dict(chunks(data))) and metadata == Metadata():
            return file_of(chunks(data)[:1])
        profile = found.get(b"ICCP", b"")
        return _tagged(data, profile, metadata.oriented_as(read_metadata(data, "all", [])))
