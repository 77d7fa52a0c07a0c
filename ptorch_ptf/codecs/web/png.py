"""PNG behind the codec interface. It is always lossless."""

import zlib
from contextlib import suppress

import imagecodecs

from ptorch_ptf._core.isolation import Crashed, isolated
from ptorch_ptf.codecs.base import Options, StandardCodec
from ptorch_ptf.codecs.coder import Coder, Scale
from ptorch_ptf.codecs.comparator import Limits
from ptorch_ptf.codecs.original import Capabilities, Original
from ptorch_ptf.codecs.recoding import optimised_png
from ptorch_ptf.codecs.search import Encoded, Search
from ptorch_ptf.codecs.web.coder import WebCoder, interleaved
from ptorch_ptf.io.formats.png import chunks
from ptorch_ptf.io.metadata.fields import Metadata
from ptorch_ptf.io.metadata.readers import read_metadata

_SIGNATURE, _AFTER_HEADER = 8, 33
# These say what the pixels are. Any other chunk is metadata.
_OF_THE_PICTURE = b"IHDR PLTE IDAT IEND tRNS iCCP sRGB gAMA cHRM cICP sBIT mDCV cLLI".split()


def _chunk(name: bytes, contents: bytes) -> bytes:
    return len(contents).to_bytes(4) + name + contents + zlib.crc32(name + contents).to_bytes(4)


def _tagged(data: bytes, metadata: Metadata, profile: bytes = b"") -> bytes:
    xmp = metadata.xmp and b"XML:com.adobe.xmp\0\0\0\0\0" + metadata.xmp
    tags = (b"iCCP", profile), (b"eXIf", metadata.exif), (b"iTXt", xmp)
    added = b"".join(_chunk(name, contents) for name, contents in tags if contents)
    return data[:_AFTER_HEADER] + added + data[_AFTER_HEADER:]


class _PngCoder(WebCoder):
    """It has one setting."""

    title, largest_side = "PNG", 2**31 - 1
    scale = Scale(bounds=(1.0, 1.0))

    def plan(self, target: float) -> float:
        return 1.0

    def may_be_lossless(self, size: float) -> bool:
        return False  # Its one file is lossless already.

    def lossy(self, step_scale: float) -> bytes:
        return self.exact()

    def exact(self) -> bytes:
        samples = interleaved(self.original.image, self.alpha, 16 if self.is_deep else 8)
        data = bytes(imagecodecs.png_encode(samples, level=9))
        profile = self.original.profile and b"icc\0\0" + zlib.compress(self.original.profile, 9)
        return optimised_png(_tagged(data, self.original.metadata, profile), self.effort)


class Png(StandardCodec):
    """PNG, through oxipng."""

    kind = "PNG"
    suffixes = (".png",)
    capabilities = Capabilities(alpha=True)

    def coder(self, original: Original, options: Options) -> Coder:
        return _PngCoder(original, options.effort)

    def meet_target(self, search: Search, limits: Limits) -> Encoded:
        return search.once(step_scale=1.0)

    def with_only(self, data: bytes, metadata: Metadata) -> bytes:
        kept = b"".join(whole for name, whole in chunks(data) if name in _OF_THE_PICTURE)
        return _tagged(
            data[:_SIGNATURE] + kept, metadata.oriented_as(read_metadata(data, "all", []))
        )

    def recoded(self, data: bytes, options: Options) -> bytes:
        with suppress(ValueError, Crashed):
            return isolated(optimised_png, data, options.effort)
        return data
