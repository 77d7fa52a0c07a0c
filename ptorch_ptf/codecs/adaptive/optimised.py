"""The adaptive codec's default encoder, which minimises rate plus weighted squared error.

The quantizer steps follow from a model's error weights, and the trellis chooses the levels.
"""

import math

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf._modes import exact_matmul
from ptorch_ptf._observer import Observer
from ptorch_ptf.codecs.adaptive.band import UNIT, StepRule, activity_of
from ptorch_ptf.codecs.adaptive.syntax import (
    GAIN_UNIT,
    LUMINANCE_LEVELS,
    TRANSFORMS,
    Bitstream,
    Header,
    Subband,
    integer_colours,
    log_step,
)
from ptorch_ptf.codecs.planes import split_each, to_pixels, to_planes
from ptorch_ptf.codecs.search import Coder, Trial
from ptorch_ptf.codecs.weights import Emphasis, Weights, ideal_step
from ptorch_ptf.color import rgb_to_opponent
from ptorch_ptf.vision.masking import power

# All of these were chosen on CID22.
_LAGRANGIAN = 0.05  # The bits that a unit of weighted squared error is worth, at a peak near 1.
# The steps of the AC and DC subbands, relative to a uniform quantizer's ideal step at high rates.
_STEP, _MEAN_STEP = 1.4, 0.8
_EXPONENT = 20  # The exponent of contrast masking, in 64ths.
_THRESHOLD = 0.5  # The masker at which contrast masking sets in, in quantizer steps.
_PREDICTOR = np.array([0, 14, 7, 7, 12, 8, 8, 8, 0], np.int64)


def _colours(channels: int) -> Tensor:
    """Return the colour basis: grey, and two isoluminant directions of the same length."""
    if channels == 1:
        return torch.ones(1, 1, dtype=torch.float32)
    columns = rgb_to_opponent().inverse()
    return columns * math.sqrt(3) / columns.norm(dim=0)


def _prediction_gains(
    bitstream: Bitstream, subband: Subband, exact: Tensor, weights: Tensor
) -> list[int]:
    """Fit the gains that predict a subband from the earlier planes, by weighted least squares."""
    if subband.plane == 0 or subband.number == 0:
        return [0] * subband.plane
    planes = [
        bitstream.view(bitstream.groups, subband._replace(plane=p)) for p in range(subband.plane)
    ]
    earlier, exact, weights = torch.stack(planes).flatten(1), exact.flatten(), weights.flatten()
    # Bits grow more slowly than the square, so large values count for less.
    weighted = earlier * (weights * (1 + exact.square() * weights).rsqrt())
    gram = exact_matmul(weighted, earlier.T).double()
    gram += torch.eye(subband.plane) * (1 + 1e-4 * gram.trace())
    gains = torch.linalg.solve(gram, exact_matmul(weighted, exact).double())
    return (gains * GAIN_UNIT).round().clamp(-256, 256).int().tolist()


def _rule(subband: Subband, exact: Tensor, weights: Tensor) -> StepRule:
    """Choose the base step so that, once masking has raised it, it suits the weights on average."""
    roots = weights.sqrt()
    if subband.number == 0:
        step = _MEAN_STEP * float(ideal_step(weights.mean()))
    else:
        step = _STEP * float(ideal_step(roots.mean() ** 2))
        activity = torch.from_numpy(activity_of(exact.int().numpy())).float()
        for _ in range(2):
            growth = power((activity / (_THRESHOLD * step)).clamp_min_(1), _EXPONENT / 64)
            step = _STEP * float(ideal_step(growth.mul_(roots).mean() ** 2))
    return StepRule(log_step(step), log_step(_THRESHOLD * step), _EXPONENT, _PREDICTOR)


class OptimisedCoder(Coder):
    """The rate-distortion optimised encoder.

    Each attempt offsets luma to cancel the luminance error that chroma caused in the last one.
    """

    emphasis: Emphasis

    def __init__(self, image: Tensor, observer: Observer, transform: str) -> None:
        colours = integer_colours(_colours(image.shape[1]))
        self._header = Header(transform, True, _EXPONENT, colours, [0] * LUMINANCE_LEVELS)
        self._transform = TRANSFORMS[transform]
        self.emphasis = Emphasis()
        self._weights = Weights(observer, image, self._header.matrix())
        self._planes = to_planes(image, self._header.matrix())
        self._groups = split_each(self._transform, self._planes)

    def _offset_luma(self, decoded: Tensor) -> None:
        luma = self._planes[:, :1]
        for plane in range(1, decoded.shape[1]):
            luma = luma + self._weights.offset(plane, decoded[:, plane] - self._planes[:, plane])
        for group, bands in zip(self._groups, self._transform.split(luma), strict=True):
            group[:, :1] = bands

    def attempt(self, coarseness: float) -> Trial:
        bitstream = Bitstream.writing(self._planes.shape, self._header)
        for subband in bitstream.subbands():
            exact, one = (
                bitstream.view(self._groups, subband),
                slice(subband.number, subband.number + 1),
            )
            (weights,) = self._weights.of(
                self._transform, subband.plane, one, exact.shape, self.emphasis
            )
            weights = weights.mul(_LAGRANGIAN / coarseness**2).clamp_min_(1e-12)
            gains = _prediction_gains(bitstream, subband, exact, weights)
            exact = (exact - bitstream.prediction(subband, gains)).mul_(UNIT).contiguous()
            weights = weights.div_(UNIT**2).contiguous()
            bitstream.code(
                subband, _rule(subband, exact, weights), gains, exact.numpy(), weights.numpy()
            )
        planes = bitstream.planes()
        if planes.shape[1] > 1:
            self._offset_luma(planes)
        return Trial(bitstream.file(), to_pixels(planes, self._header.matrix()))
