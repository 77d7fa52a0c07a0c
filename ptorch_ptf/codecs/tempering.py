"""The codecs' own factors on the default model's weights.

A quantizer minimises a plain sum of weighted squares, and the distortion does not add its bands in
that way. At the margin the finest band counts for less, because it holds most of a codec's error,
and the base counts for more. The constants were chosen on CID22, against SSIMULACRA 2, Butteraugli
and ColorVideoVDP. Each triple is for the achromatic, red-green and yellow-violet channels.
"""

import torch
from torch import Tensor

from ptorch_ptf._observer import Observer
from ptorch_ptf.models import PTF3

_GAINS = (130.0, 17.0, 31.0)  # These also put a codec's first guess near its target.
_BASE_GAINS = (1.0, 6.0, 5.0)  # Further factors in the base band.
_CORNER = 7.0  # In cycles per degree. Above it the factors fall, as these powers of frequency:
_SLOPES = (2.3, 1.3, 1.3)
_SPREADS = (0.85, 0.45, 0.45)  # Powers of the weights' variation by place, for luma and chroma.


def tempered(weights: Tensor, observer: Observer) -> Tensor:
    """``(B, C, bands, h, w)`` weights for a codec. Those of other models stay as they are."""
    if not isinstance(observer.model, PTF3):
        return weights
    frequency = observer.model.frequencies(observer.viewing)[0][:-1].flatten().flip(0).to(weights)
    gains, base_gains, slopes = weights.new_tensor([_GAINS, _BASE_GAINS, _SLOPES])[..., None]
    factors = gains * torch.pow(1 + (frequency / _CORNER) ** 2, -slopes / 2)
    factors[:, :1] *= base_gains
    return weights * factors[: weights.shape[1], :, None, None]


def tempered_spreads(spreads: tuple[float, ...], observer: Observer) -> tuple[float, ...]:
    """A codec's spreads for each of its planes, as ``Weights`` describes them, for this model."""
    if not isinstance(observer.model, PTF3):
        return spreads
    return tuple(own * factor for own, factor in zip(spreads, _SPREADS, strict=False))
