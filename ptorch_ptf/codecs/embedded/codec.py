"""EZW and SPIHT behind the codec interface."""

from torch import Tensor

from ptorch_ptf._observer import Observer
from ptorch_ptf.codecs import search
from ptorch_ptf.codecs.base import ContainerCodec, Options
from ptorch_ptf.codecs.container import Contents
from ptorch_ptf.codecs.embedded.coder import EmbeddedCoder, decode
from ptorch_ptf.codecs.search import Coder, Encoded, Measure


class _Embedded(ContainerCodec):
    """An embedded wavelet codec, which bounds the error of every coefficient."""

    embedded = True

    def coder(self, image: Tensor, observer: Observer, options: Options) -> Coder:
        return EmbeddedCoder(image, observer, self.name)

    def meet_target(self, coder: Coder, measure: Measure, target: float) -> Encoded:
        """Here ``target`` is no peak: it bounds each coefficient's error over its threshold.

        The coder meets that bound by construction, so there is no search.
        """
        return search.encode_once(coder, measure, coarseness=target)

    def decode_payload(self, contents: Contents) -> Tensor:
        return decode(contents)


class Ezw(_Embedded):
    """Hahn and Mathews' perceptual zerotree coder."""

    default_model = "hahn-mathews-empirical"


class Spiht(_Embedded):
    """SPIHT, which stops refining each coefficient once it is within its bound."""

    default_model = "hahn-mathews"
