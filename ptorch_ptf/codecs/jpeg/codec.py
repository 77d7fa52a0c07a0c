"""JPEG behind the codec interface."""

from torch import Tensor

from ptorch_ptf._observer import Observer
from ptorch_ptf.codecs.base import Codec, Options
from ptorch_ptf.codecs.jpeg.optimised import OptimisedCoder
from ptorch_ptf.codecs.jpeg.published import DCTune, PetersonMatrices, Prequantized
from ptorch_ptf.codecs.search import Coder
from ptorch_ptf.io.formats import JPEG_SIGNATURE, JPEG_SUFFIXES
from ptorch_ptf.io.read import load_bytes

_PUBLISHED = {"peterson": PetersonMatrices, "dctune": DCTune, "tran": Prequantized}


class Jpeg(Codec):
    """Standard JPEG, quantized by rate-distortion optimisation or by a paper's method."""

    suffixes = JPEG_SUFFIXES
    reuses_input = True

    def coder(self, image: Tensor, observer: Observer, options: Options) -> Coder:
        if options.method in _PUBLISHED:
            return _PUBLISHED[options.method](image, observer.viewing)
        return OptimisedCoder(image, observer)

    def recognises(self, data: bytes) -> bool:
        return data.startswith(JPEG_SIGNATURE)

    def decode(self, data: bytes, *, partial: bool, max_megapixels: float) -> Tensor:
        return load_bytes(data, max_megapixels).to("srgb").colour
