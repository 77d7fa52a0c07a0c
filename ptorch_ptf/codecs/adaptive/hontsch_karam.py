"""Höntsch and Karam's coder: uniform quantizers, and a bisection for each band's weight."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf._core.grids import box_sum
from ptorch_ptf.codecs.adaptive.band import CAUSAL, MASKERS, UNIT, Plane, StepRule, quantize_band
from ptorch_ptf.codecs.adaptive.logs import OCTAVE, exp
from ptorch_ptf.codecs.adaptive.syntax import (
    LUMINANCE_LEVELS,
    TRANSFORMS,
    Bitstream,
    Choices,
    Header,
    Subband,
    integer_colours,
    log_step,
)
from ptorch_ptf.codecs.adaptive.trellis import Integers
from ptorch_ptf.codecs.coder import Candidate, Coder
from ptorch_ptf.codecs.planes import to_pixels, to_planes, ycbcr_colours
from ptorch_ptf.codecs.weights import thresholds_of
from ptorch_ptf.engine.evaluator import Evaluator
from ptorch_ptf.models import HontschKaram
from ptorch_ptf.vision.brightness import mid_grey_elevation
from ptorch_ptf.vision.pooling import FOVEA

_ALPHA = 32  # A weight of this makes the step twice the threshold.
_FITTED_ROWS = 256
# A step that overshoots its threshold costs dearly in a sum of fourth powers, and at coarse steps
# the quantized neighbours say little. So each subband tries these shares of the fitted predictor.
PREDICTOR_SHARES = (0.0, 0.5, 1.0)


class Quantization(NamedTuple):
    """A subband's rule for its steps, and the levels that result."""

    rule: StepRule
    levels: Plane

    def bits(self) -> float:
        """The first-order entropy of all the levels together."""
        counts = np.unique(self.levels, return_counts=True)[1]
        return float(counts @ np.log2(self.levels.size / counts))


def fit_predictor(coefficients: Tensor, masker: Tensor) -> Tensor:
    """Fit the weights that estimate the masker from four causal magnitudes, by least squares."""
    sizes = coefficients.abs()
    rows = slice(1, None, max(1, len(sizes) // _FITTED_ROWS))
    above = sizes.roll(1, 0)
    neighbours = [sizes.roll(1, 1), above, above.roll(1, 1), above.roll(-1, 1)]
    design = torch.stack([each[rows, 1:-1].flatten() for each in neighbours]).double()
    gram = design @ design.T
    gram += torch.eye(CAUSAL) * (1 + 1e-6 * gram.trace())
    return torch.linalg.solve(gram, design @ masker[rows, 1:-1].flatten().double()).clamp(0, 1)


def largest_weight(passes: Callable[[int], bool]) -> int:
    """Find the largest weight from 1 to 255 that passes, by bisection.

    The distortion is not monotone in the weight, so the result is a weight that was tried and
    passed, or 1 if none did.
    """
    low = 0
    for stride in (128, 64, 32, 16, 8, 4, 2, 1):
        low += stride * passes(low + stride)
    return max(low, 1)


class HontschKaramCoder(Coder):
    """The paper's encoder. Its step scale is the paper's bound on the pooled distortion.

    With ``predictor_shares`` of zero alone, the steps follow brightness but not contrast masking.
    """

    def __init__(
        self,
        image: Tensor,
        evaluator: Evaluator,
        transform: str,
        predictor_shares: Sequence[float] = PREDICTOR_SHARES,
    ) -> None:
        model, colours = evaluator.model, integer_colours(ycbcr_colours(image.shape[1]))
        assert isinstance(model, HontschKaram)
        means = (torch.arange(LUMINANCE_LEVELS) + 0.5) * 256 / LUMINANCE_LEVELS
        luminance = OCTAVE * mid_grey_elevation(means, black=model.black, white=model.white).log2()
        exponent = min(round(64 * model.masking_exponent), 255)
        self._header = Header(
            transform, False, exponent, colours, luminance.round().clamp(-255, 255).int().tolist()
        )
        self._shape, self._model, self._ppd = image.shape, model, evaluator.viewing.ppd
        self._shares = predictor_shares
        planes = to_planes(image, self._header.matrix())
        views = self.start().views
        self._exact = views([group * UNIT for group in TRANSFORMS[transform].split(planes)])
        self._thresholds = views([group[None] * UNIT for group in thresholds_of(evaluator, image)])
        self._noise = evaluator.context(planes).tables["noise"][..., 0, 0] * UNIT

    def _choose(
        self, bitstream: Bitstream, subband: Subband, distortion_bound: float
    ) -> Quantization:
        """Quantize with the share of the predictor that leaves the least entropy."""
        no_predictor = np.zeros(MASKERS, np.int64)
        if subband.number == 0:
            return self._coarsest(bitstream, subband, no_predictor, distortion_bound)
        exact = torch.from_numpy(self._exact[subband])
        samples_per_degree = self._ppd / bitstream.transform.bands[subband.number].stride
        fitted = fit_predictor(exact, self._model.masker(exact, samples_per_degree))
        candidates = []
        for share in self._shares:
            predictor = no_predictor.copy()
            predictor[:CAUSAL] = (64 * share * fitted).round().numpy()
            candidates.append(self._coarsest(bitstream, subband, predictor, distortion_bound))
            if not candidates[-1].levels.any():  # No rule can do better than an empty subband.
                break
        return min(candidates, key=Quantization.bits)

    def _coarsest(
        self, bitstream: Bitstream, subband: Subband, predictor: Integers, distortion_bound: float
    ) -> Quantization:
        """Quantize with the largest weight within the bound: the loop of the paper's figure 2."""
        exact = torch.from_numpy(self._exact[subband]).contiguous()
        thresholds = torch.from_numpy(self._thresholds[subband])
        base = float(self._noise[subband.plane, subband.number])
        neighbourhood, beta = bitstream.neighbourhood(subband), self._model.beta
        width = FOVEA * self._ppd / bitstream.transform.bands[subband.number].stride

        def rule(weight: int) -> StepRule:
            step = log_step(2 * base * weight / _ALPHA)
            return StepRule(step, log_step(base), self._header.exponent, predictor)

        def quantized(weight: int) -> tuple[Plane, Plane]:
            if subband.number:
                return quantize_band(exact.numpy(), rule(weight), neighbourhood)
            levels = np.rint(exact.numpy() / exp(rule(weight).step)).astype(np.int32)
            return levels * exp(rule(weight).step), levels

        def passes(weight: int) -> bool:
            squares = (torch.from_numpy(quantized(weight)[0]) - exact).div_(thresholds).square_()
            powers, limit = squares.pow_(beta / 2).numpy(), math.pow(distortion_bound, beta)
            if powers.max() > limit or powers.sum() <= limit:  # Either decides, and is quicker.
                return bool(powers.max() <= limit)
            return float(box_sum(torch.from_numpy(powers), width).max()) <= limit

        weight = largest_weight(passes)
        return Quantization(rule(weight), quantized(weight)[1])

    def coded_levels(self, bitstream: Bitstream, distortion_bound: float) -> Iterator[Plane]:
        """Code each subband with the largest weight within the bound, and yield its levels."""
        for subband in bitstream.decoded:
            rule, levels = self._choose(bitstream, subband, distortion_bound)
            exact = torch.from_numpy(self._exact[subband]).contiguous()
            bitstream.code(subband, Choices(rule, [0] * subband.plane, exact.numpy()))
            yield levels

    def start(self) -> Bitstream:
        """Start an empty file."""
        return Bitstream.writing(self._shape, self._header)

    def attempt(self, step_scale: float) -> Candidate:
        bitstream = self.start()
        for _ in self.coded_levels(bitstream, step_scale):
            pass
        return Candidate(bitstream.file(), to_pixels(bitstream.planes(), self._header.matrix()))
