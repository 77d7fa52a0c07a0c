"""Changing the planes to be coded, so as to cancel what a first candidate did to them."""

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.grids import block_means, crop_to
from ptorch_ptf.codecs.drift import SIDE, block_light, drift
from ptorch_ptf.codecs.planes import MID_GREY, to_planes
from ptorch_ptf.codecs.weights import leaks_of
from ptorch_ptf.color import mix_channels
from ptorch_ptf.engine.evaluator import Evaluator

_STRIP_PIXELS = 2**19  # A large image is adjusted in strips, so that it needs no copy.


def _overshoot(decoded: Tensor, image: Tensor, colours: Tensor) -> Tensor:
    """The part of the error that goes beyond a black or white sample, where a decoder clips it."""
    codes, black, white = mix_channels(decoded, colours), -MID_GREY, 255 - MID_GREY
    top = 255 if image.dtype == torch.uint8 else 1
    beyond = (codes - black).clamp_max_(0).mul_(image == 0)
    beyond += (codes - white).clamp_min_(0).mul_(image == top)
    return mix_channels(beyond, colours.inverse())


def _adjust_strip(decoded: Tensor, image: Tensor, colours: Tensor, evaluator: Evaluator) -> None:
    wanted = to_planes(image, colours)
    shift = drift(block_light(decoded, colours), block_light(wanted, colours), colours)
    wanted += _overshoot(decoded, image, colours)
    lacking = wanted - decoded
    if image.shape[1] == 3:
        wanted[:, :1] += (leaks_of(evaluator, colours, image) * lacking[:, 1:]).sum(1, True)
    # The part of the drift that is plain quantization error will differ in the next candidate.
    shift += block_means(lacking, SIDE)
    shift = F.interpolate(shift, scale_factor=float(SIDE), mode="bilinear")
    torch.sub(wanted, crop_to(shift, *image.shape[2:]), out=decoded)


def adjust(decoded: Tensor, image: Tensor, colours: Tensor, evaluator: Evaluator) -> Tensor:
    """The planes to code instead of the image's own. They overwrite a candidate's ``decoded`` ones.

    They accept overshoot that the decoder clips, offset luma by the luminance error of chroma, and
    cancel the drift of the mean colour.
    """
    rows = SIDE * max(1, _STRIP_PIXELS // (SIDE * image.shape[3]))
    for strips in zip(decoded.split(rows, 2), image.split(rows, 2), strict=True):
        _adjust_strip(*strips, colours, evaluator)
    return decoded
