"""EZW and SPIHT behind the codec interface."""

from torch import Tensor

from ptorch_ptf.codecs.base import ContainerCodec, Options
from ptorch_ptf.codecs.coder import Coder
from ptorch_ptf.codecs.comparator import Limits
from ptorch_ptf.codecs.embedded.coder import EmbeddedCoder, decode
from ptorch_ptf.codecs.original import Capabilities, Original
from ptorch_ptf.codecs.search import Encoded, Search
from ptorch_ptf.io.formats.container import Contents


class _Embedded(ContainerCodec):
    """An embedded wavelet codec, which bounds the error of every coefficient."""

    embedded, is_closed_loop = True, False
    # The bound is on the coefficients of sRGB code values.
    capabilities = Capabilities(profile=False)

    def coder(self, original: Original, options: Options) -> Coder:
        return EmbeddedCoder(original.image, original.evaluator, self.name)

    def meet_target(self, search: Search, limits: Limits) -> Encoded:
        """Here the target is no peak: it bounds each coefficient's error over its threshold.

        The coder meets that bound by construction, so there is no search.
        """
        return search.once(step_scale=limits.level)

    def decode_payload(self, contents: Contents) -> Tensor:
        return decode(contents)


class Ezw(_Embedded):
    """Hahn and Mathews' perceptual zerotree coder."""

    default_model = "hahn-mathews-empirical"


class Spiht(_Embedded):
    """SPIHT, which stops refining each coefficient once it is within its bound."""

    default_model = "hahn-mathews"
