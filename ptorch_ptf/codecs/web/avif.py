"""AVIF behind the codec interface."""

import io
import math
import re
from collections.abc import Iterator
from typing import Any

import torch
from PIL import Image, features

from ptorch_ptf.codecs.base import Options, StandardCodec
from ptorch_ptf.codecs.coder import Coder, Scale
from ptorch_ptf.codecs.original import Capabilities, Original
from ptorch_ptf.codecs.web import libavif
from ptorch_ptf.codecs.web.coder import Guess, WebCoder, interleaved, mark_box, mark_in_boxes
from ptorch_ptf.codecs.web.libavif import FULL_CHROMA, HALF_CHROMA, LOSSLESS, NO_CHROMA, Format
from ptorch_ptf.io.formats.boxes import box
from ptorch_ptf.io.formats.heif_items import Items
from ptorch_ptf.io.metadata.fields import Metadata
from ptorch_ptf.io.stored import HLG_TRANSFER, PQ_TRANSFER, SRGB_TRANSFER

_SPEEDS = {"low": 8, "medium": 6, "high": 3}
_QUANTIZERS = 63  # libavif maps its qualities onto so many, above the lossless one.
_SPACING = 0.03  # The log peak grows by about this much from one to the next.
# Chroma is halved if that alone takes less than the first share of the target, and an image of
# 8 bits gets 10 if rounding its YCbCr takes more than the second.
_HALVING_SHARE, _ROUNDING_SHARE = 0.3, 0.7
# If subsampling or rounding alone uses more than the first share of the target, both options are
# encoded and the smaller is kept. Both depths are also encoded if the search ends at a step scale
# below the second share of its first guess.
_DOUBT, _SURPRISE = 0.2, 0.6
_UNSPECIFIED, _IDENTITY, _BT_601, _BT_2020 = 2, 0, 6, 9
# The primaries, transfer function and matrix of the spaces that a profile need not describe.
_CODE_POINTS = {
    "srgb": (1, SRGB_TRANSFER, _BT_601),
    "display-p3": (12, SRGB_TRANSFER, _BT_601),
    "rec2020-pq": (9, PQ_TRANSFER, _BT_2020),
    "rec2020-hlg": (9, HLG_TRANSFER, _BT_2020),
}


class _AvifCoder(WebCoder):
    """libaom, tuned for stills. The step scale is exponential in its quantizer."""

    title, largest_side = "AVIF", 32768
    scale = Scale(
        0.85,
        (math.exp(_SPACING), math.exp(_SPACING * _QUANTIZERS)),
        _SPACING,
        0.06,
    )
    guess = Guess(1.97, 1.07, -0.83)

    def __init__(self, original: Original, effort: str = "medium") -> None:
        super().__init__(original, effort)
        space, by_profile = original.coded.space, (_UNSPECIFIED, _UNSPECIFIED, _BT_601)
        is_named = space in _CODE_POINTS and not (space == "srgb" and original.profile)
        chroma = FULL_CHROMA if self.image.shape[1] == 3 else NO_CHROMA
        self.format = Format(
            10 if self.is_deep or original.coded.is_hdr else 8,
            chroma,
            *(_CODE_POINTS[space] if is_named else by_profile),
        )
        self._guess = 1.0

    def plan(self, target: float) -> float:
        if not self.original.coded.is_hdr:
            if self.format.chroma == FULL_CHROMA and self.floor(2) < _HALVING_SHARE * target:
                self.format = self.format._replace(chroma=HALF_CHROMA)
            if self.floor(1) > _ROUNDING_SHARE * target:
                self.format = self.format._replace(bits=10)
        self._guess = super().plan(target)
        return self._guess

    def alternatives(self, target: float, step_scale: float, size: int) -> Iterator[float]:
        # The decoder's own rounding makes bands too, and then the search ends far below its guess.
        is_surprised = step_scale < _SURPRISE * self._guess
        can_be_deep = libavif.library() is not None
        if (
            self.format.bits == 8
            and can_be_deep
            and (is_surprised or self.floor(1) > _DOUBT * target)
        ):
            self.format = self.format._replace(bits=10)
            yield step_scale
        if self.format.chroma == HALF_CHROMA and self.floor(2) > _DOUBT * target:
            self.format = self.format._replace(chroma=FULL_CHROMA)
            yield step_scale
        yield from super().alternatives(target, step_scale, size)

    def _encode(self, image: torch.Tensor, form: Format, quality: int) -> bytes:
        profile, metadata = self.original.profile, self.original.metadata
        threads, image = torch.get_num_threads(), image.expand(-1, 3, -1, -1)
        if libavif.library() is None:
            if not features.check("avif"):
                raise ValueError("Neither imagecodecs nor Pillow can write AVIF here. Use PyPI's.")
            picture = Image.fromarray(interleaved(image, self.alpha, 8))
            sampling = {FULL_CHROMA: "4:4:4", HALF_CHROMA: "4:2:0", NO_CHROMA: "4:0:0"}[form.chroma]
            tags = {"icc_profile": profile, "exif": metadata.exif, "xmp": metadata.xmp}
            options = {"quality": quality, "speed": _SPEEDS[self.effort], "max_threads": threads}
            picture.save(file := io.BytesIO(), "AVIF", subsampling=sampling, **options, **tags)
            return file.getvalue()
        samples = interleaved(image, self.alpha, 16 if self.is_deep else 8)
        options = {
            "quality": quality,
            "alpha_quality": LOSSLESS if self.is_alpha_exact else quality,
        }
        options |= {"speed": _SPEEDS[self.effort], "threads": threads}
        return libavif.encode(samples, form, profile, metadata, **options)

    def lossy(self, step_scale: float) -> bytes:
        quantizer = math.log(step_scale) / _SPACING
        return self._encode(
            self.image, self.format, round(LOSSLESS * (1 - quantizer / _QUANTIZERS))
        )

    def exact(self) -> bytes:
        form = self.format._replace(bits=12 if self.is_deep else 8)
        if form.chroma != NO_CHROMA:
            form = form._replace(chroma=FULL_CHROMA, matrix=_IDENTITY)
        return self._encode(self.original.image, form, LOSSLESS)


def _contents(file: Any, kind: bytes) -> list[memoryview]:
    """Writable views of the items of this type, in a ``bytearray``."""
    items = (each for each in Items(file).by_number.values() if each.kind == kind)
    return [extent for item in items for extent in item.extents]


def _without_items(data: bytes, kind: bytes) -> bytes:
    """A file whose items of this type have one that readers skip."""
    index, entry = box(data, b"meta"), rb"(infe[\x02\x03].{7,9}?)" + kind
    return data.replace(index, re.sub(entry, rb"\1free", index, flags=re.DOTALL), 1)


class Avif(StandardCodec):
    """AVIF. Where libavif cannot be called directly, Pillow writes it at 8 bits."""

    kind = "AVIF"
    suffixes = (".avif",)
    capabilities = Capabilities(alpha=True, hdr=libavif.library() is not None)

    def coder(self, original: Original, options: Options) -> Coder:
        return _AvifCoder(original, options.effort)

    def marked(self, data: bytes, mark: bytes) -> bytes:
        return data + mark_box(mark)

    def mark_of(self, data: bytes) -> bytes:
        return mark_in_boxes(data)

    def with_only(self, data: bytes, metadata: Metadata) -> bytes | None:
        """Every offset has to stay, so each item is overwritten, or else blanked and hidden.

        The file's boxes have the orientation, and readers ignore that of EXIF.
        """
        exif = metadata.exif and bytes(4) + metadata.exif
        written = []
        for kind, contents, padding in ((b"Exif", exif, b"\0"), (b"mime", metadata.xmp, b" ")):
            items = _contents(file := bytearray(data), kind)
            fits = bool(contents and items) and min(map(len, items)) >= len(contents)
            for item in items:
                item[:] = contents.ljust(len(item), padding) if fits else bytes(len(item))
            if _contents(file, kind) != items:  # They lie within the file's description.
                return None
            data = bytes(file) if fits else _without_items(bytes(file), kind)
            written.append(fits)
        return data if any(written) or metadata == Metadata() else None
