"""Höntsch and Karam's coder: uniform quantizers, and a bisection for each band's weight."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf._grids import box_sum
from ptorch_ptf._observer import Observer
from ptorch_ptf.codecs.adaptive.band import CAUSAL, MASKERS, UNIT, Plane, Rule, quantize_band
from ptorch_ptf.codecs.adaptive.logs import OCTAVE, exp
from ptorch_ptf.codecs.adaptive.syntax import (
    LIGHT_LEVELS,
    TRANSFORMS,
    Header,
    Place,
    Walk,
    log_step,
    whole_colours,
)
from ptorch_ptf.codecs.adaptive.trellis import Integers
from ptorch_ptf.codecs.planes import to_pixels, to_planes, ycbcr_colours
from ptorch_ptf.codecs.search import Coder, Trial
from ptorch_ptf.codecs.weights import thresholds_of
from ptorch_ptf.models import HontschKaram
from ptorch_ptf.vision.brightness import mid_grey_elevation
from ptorch_ptf.vision.pooling import FOVEA

_ALPHA = 32  # A weight of this makes the step twice the threshold.
_FITTED_ROWS = 256


def _predictor(exact: Tensor) -> Integers:
    """Shares of the four causal neighbours that best predict a magnitude, none negative."""
    sizes = exact.abs().double()
    rows = slice(1, None, max(1, len(sizes) // _FITTED_ROWS))
    above = sizes.roll(1, 0)
    neighbours = [sizes.roll(1, 1), above, above.roll(1, 1), above.roll(-1, 1)]
    design = torch.stack([each[rows, 1:-1].flatten() for each in neighbours])
    gram = design @ design.T
    gram += torch.eye(CAUSAL) * (1 + 1e-6 * gram.trace())
    shares = torch.linalg.solve(gram, design @ sizes[rows, 1:-1].flatten())
    return np.pad((64 * shares).round().clamp(0, 64).long().numpy(), (0, MASKERS - CAUSAL))


def largest_weight(passes: Callable[[int], bool]) -> int:
    """Bisection over 1 to 255. The distortion is not monotone, so only a tried weight is kept."""
    low = 0
    for stride in (128, 64, 32, 16, 8, 4, 2, 1):
        low += stride * passes(low + stride)
    return max(low, 1)


class Paper(Coder):
    """The dial is the paper's target distortion."""

    def __init__(self, image: Tensor, judge: Observer, transform: str) -> None:
        model, colours = judge.model, whole_colours(ycbcr_colours(image.shape[1]))
        assert isinstance(model, HontschKaram)
        means = (torch.arange(LIGHT_LEVELS) + 0.5) * 256 / LIGHT_LEVELS
        light = OCTAVE * mid_grey_elevation(means, black=model.black, white=model.white).log2()
        exponent = min(round(64 * model.masking_exponent), 255)
        self._header = Header(
            transform, False, exponent, colours, light.round().clamp(-255, 255).int().tolist()
        )
        self._shape, self._judge = image.shape, judge
        planes = to_planes(image, self._header.matrix())
        self._groups = [group * UNIT for group in TRANSFORMS[transform].split(planes)]
        self._thresholds = [group[None] * UNIT for group in thresholds_of(judge, image)]
        self._base = judge.context(planes).tables["base"][..., 0, 0] * UNIT

    def _choose(self, walk: Walk, place: Place, target: float) -> tuple[Rule, Plane]:
        exact = walk.view(self._groups, place).contiguous()
        thresholds, base = walk.view(self._thresholds, place), float(self._base[place[:2]])
        around, predictor = walk.surroundings(place), _predictor(exact)
        width = FOVEA * self._judge.viewing.ppd / walk.transform.bands[place.number].stride
        beta = self._judge.model.beta

        def rule(weight: int) -> Rule:
            step = log_step(2 * base * weight / _ALPHA)
            return Rule(step, log_step(base), self._header.exponent, predictor)

        def quantized(weight: int) -> tuple[Plane, Plane]:
            if place.number:
                return quantize_band(exact.numpy(), rule(weight), around)
            levels = np.rint(exact.numpy() / exp(rule(weight).step)).astype(np.int32)
            return levels * exp(rule(weight).step), levels

        def passes(weight: int) -> bool:
            squares = (torch.from_numpy(quantized(weight)[0]) - exact).div_(thresholds).square_()
            powers, limit = squares.pow_(beta / 2).numpy(), math.pow(target, beta)
            if powers.max() > limit or powers.sum() <= limit:  # Either decides, and is quicker.
                return bool(powers.max() <= limit)
            return float(box_sum(torch.from_numpy(powers), width).max()) <= limit

        weight = largest_weight(passes)
        return rule(weight), quantized(weight)[1]

    def coded_levels(self, walk: Walk, target: float) -> Iterator[Plane]:
        """Code each band with the largest weight that meets the target, and yield its levels."""
        for place in walk.places():
            rule, levels = self._choose(walk, place, target)
            exact = walk.view(self._groups, place).contiguous()
            walk.code(place, rule, [0] * place.plane, exact.numpy())
            yield levels

    def start(self) -> Walk:
        """An empty file."""
        return Walk.writing(self._shape, self._header)

    def attempt(self, coarseness: float) -> Trial:
        walk = self.start()
        for _ in self.coded_levels(walk, coarseness):
            pass
        return Trial(walk.file(), to_pixels(walk.planes(), self._header.matrix()))
