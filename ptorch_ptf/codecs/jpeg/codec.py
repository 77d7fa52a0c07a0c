"""JPEG behind the codec interface."""

from contextlib import suppress

from ptorch_ptf._core.isolation import Crashed, isolated
from ptorch_ptf.codecs.base import Options, StandardCodec
from ptorch_ptf.codecs.coder import Coder
from ptorch_ptf.codecs.jpeg import tags
from ptorch_ptf.codecs.jpeg.coder import JpegCoder
from ptorch_ptf.codecs.jpeg.optimised import OptimisedCoder
from ptorch_ptf.codecs.jpeg.published import DCTune, PetersonMatrices, Prequantized
from ptorch_ptf.codecs.original import Capabilities, Original
from ptorch_ptf.codecs.recoding import rescanned
from ptorch_ptf.io.formats.registry import JPEG_SUFFIXES
from ptorch_ptf.io.metadata.fields import Metadata

_PUBLISHED = {"peterson": PetersonMatrices, "dctune": DCTune, "tran": Prequantized}


class Jpeg(StandardCodec):
    """Standard JPEG, quantized by rate-distortion optimisation or by a paper's method."""

    kind = "JPEG"
    suffixes = JPEG_SUFFIXES
    capabilities = Capabilities(jpeg_segments=True)

    def coder(self, original: Original, options: Options) -> Coder:
        coder: JpegCoder
        if options.method in _PUBLISHED:
            coder = _PUBLISHED[options.method](original.image, original.comparator.viewing)
        else:
            coder = OptimisedCoder(original.image, original.evaluator, original.measure)
        coder.is_baseline = options.baseline
        return coder

    def tagged(self, data: bytes, original: Original) -> bytes:
        return tags.tagged(data, original.profile, original.metadata)

    def marked(self, data: bytes, mark: bytes) -> bytes:
        return tags.marked(data, mark)

    def mark_of(self, data: bytes) -> bytes:
        return tags.mark_of(data)

    def notes_on(self, metadata: Metadata) -> list[str]:
        note = "Metadata of more than 64 kB in one piece was dropped."
        return [note] if tags.too_long(metadata) else []

    def reused(self, data: bytes, metadata: Metadata, options: Options) -> bytes | None:
        if not self.recognises(data):
            return None
        return tags.with_same_coefficients(data, metadata, baseline=options.baseline)

    def recoded(self, data: bytes, options: Options) -> bytes:
        """mozjpeg finds better scans and Huffman tables, but writes only progressive files."""
        with suppress(ValueError, Crashed):
            if not options.baseline:
                return min(data, isolated(rescanned, data), key=len)
        return data
