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
_RIFF_HEADER = 12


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
        return super().candidate(_tagged(data, self.original))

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


def _chunks(data: bytes) -> list[tuple[bytes, bytes]]:
    """The name and the contents of each chunk of a file."""
    found, at, end = [], _RIFF_HEADER, min(len(data), 8 + int.from_bytes(data[4:8], "little"))
    while at + 8 <= end:
        length = int.from_bytes(data[at + 4 : at + 8], "little")
        found.append((data[at : at + 4], data[at + 8 : at + 8 + length]))
        at += 8 + length + length % 2
    return found


def _chunk(name: bytes, contents: bytes) -> bytes:
    padding = bytes(len(contents) % 2)
    return name + len(contents).to_bytes(4, "little") + contents + padding if contents else b""


def _file(chunks: Iterable[tuple[bytes, bytes]]) -> bytes:
    return _chunk(b"RIFF", b"".join([b"WEBP", *(_chunk(*each) for each in chunks)]))


def _header(flags: int, size: Iterable[int]) -> tuple[bytes, bytes]:
    """The first chunk of the extended layout, for this width and height."""
    sides = b"".join((side - 1).to_bytes(3, "little") for side in size)
    return b"VP8X", flags.to_bytes(4, "little") + sides


def _tagged(data: bytes, original: Original) -> bytes:
    """A file in the extended layout, if it is to have a profile or metadata."""
    profile, exif, xmp = original.profile, original.metadata.exif, original.metadata.xmp
    parts = {_HAS_PROFILE: profile, _HAS_EXIF: exif, _HAS_XMP: xmp}
    flags = sum(flag for flag, part in parts.items() if part)
    if not flags:
        return data
    flags |= 0 if original.coded.alpha is None else _HAS_ALPHA
    image = (each for each in _chunks(data) if each[0] != b"VP8X")
    header = _header(flags, original.image.shape[:1:-1])
    return _file([header, (b"ICCP", profile), *image, (b"EXIF", exif), (b"XMP ", xmp)])


class Webp(StandardCodec):
    """WebP. Where libwebp cannot be called directly, Pillow writes it, with fewer options."""

    kind = "WebP"
    suffixes = (".webp",)
    capabilities = Capabilities(grey=False, alpha=True)

    def coder(self, original: Original, options: Options) -> Coder:
        return _WebpCoder(original, options.effort)

    def marked(self, data: bytes, mark: bytes) -> bytes:
        """Only the extended layout may have further chunks."""
        found = _chunks(data)
        if found[0][0] != b"VP8X":
            with Image.open(io.BytesIO(data)) as image:
                found.insert(0, _header(_HAS_ALPHA * image.has_transparency_data, image.size))
        return _file([*found, (MARK, mark)])

    def mark_of(self, data: bytes) -> bytes:
        return dict(_chunks(data)).get(MARK, b"")

    def bare(self, data: bytes) -> bytes:
        found = [each for each in _chunks(data) if each[0] not in (b"EXIF", b"XMP ")]
        name, header = found[0]
        if name == b"VP8X":
            found[0] = name, bytes([header[0] & ~(_HAS_EXIF | _HAS_XMP)]) + header[1:]
        return _file(found)
