"""The adaptive codec at its best: steps from a model's weights, and levels by the trellis."""

import math

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf._observer import Observer
from ptorch_ptf.codecs.adaptive.band import UNIT, Rule, activity_of
from ptorch_ptf.codecs.adaptive.syntax import (
    LIGHT_LEVELS,
    SHARE_UNIT,
    TRANSFORMS,
    Header,
    Place,
    Walk,
    log_step,
    whole_colours,
)
from ptorch_ptf.codecs.planes import split_each, to_pixels, to_planes
from ptorch_ptf.codecs.search import Coder, Trial
from ptorch_ptf.codecs.weights import Emphasis, Weights, ideal_step
from ptorch_ptf.color import rgb_to_opponent
from ptorch_ptf.vision.masking import power

# All of these were chosen on CID22.
_BITS = 0.05  # That a unit of weighted squared error is worth, for a peak near 1.
_STEP, _MEAN_STEP = 1.4, 0.8  # Over the step that is ideal for a uniform quantizer at high rates.
_EXPONENT = 20  # Of masking, in 64ths.
_THRESHOLD = 0.5  # Of masking, in steps.
_PREDICTOR = np.array([0, 14, 7, 7, 12, 8, 8, 8, 0], np.int64)


def _colours(channels: int) -> Tensor:
    """Grey, and two directions of its length along which the light stays the same."""
    if channels == 1:
        return torch.ones(1, 1)
    columns = rgb_to_opponent().inverse()
    return columns * math.sqrt(3) / columns.norm(dim=0)


def _shares(walk: Walk, place: Place, exact: Tensor, weights: Tensor) -> list[int]:
    """A band's prediction from the decoded planes before it, by least squares."""
    if place.plane == 0 or place.number == 0:
        return [0] * place.plane
    planes = [walk.view(walk.groups, place._replace(plane=p)) for p in range(place.plane)]
    earlier, exact, weights = torch.stack(planes).flatten(1), exact.flatten(), weights.flatten()
    # Bits grow more slowly than the square, so large values count for less.
    weighted = earlier * (weights * (1 + exact.square() * weights).rsqrt())
    gram = (weighted @ earlier.T).double()
    gram += torch.eye(place.plane) * (1 + 1e-4 * gram.trace())
    shares = torch.linalg.solve(gram, (weighted @ exact).double())
    return (shares * SHARE_UNIT).round().clamp(-256, 256).int().tolist()


def _rule(place: Place, exact: Tensor, weights: Tensor) -> Rule:
    """A step that, as masking raises it, is on the whole what the weights ask for."""
    roots = weights.sqrt()
    if place.number == 0:
        step = _MEAN_STEP * float(ideal_step(weights.mean()))
    else:
        step = _STEP * float(ideal_step(roots.mean() ** 2))
        activity = torch.from_numpy(activity_of(exact.int().numpy())).float()
        for _ in range(2):
            growth = power((activity / (_THRESHOLD * step)).clamp_min_(1), _EXPONENT / 64)
            step = _STEP * float(ideal_step(growth.mul_(roots).mean() ** 2))
    return Rule(log_step(step), log_step(_THRESHOLD * step), _EXPONENT, _PREDICTOR)


class Optimised(Coder):
    """In each attempt, luma makes up for what chroma's error did to the light in the last."""

    emphasis: Emphasis

    def __init__(self, image: Tensor, judge: Observer, transform: str) -> None:
        colours = whole_colours(_colours(image.shape[1]))
        self._header = Header(transform, True, _EXPONENT, colours, [0] * LIGHT_LEVELS)
        self._transform = TRANSFORMS[transform]
        self.emphasis = Emphasis()
        self._weights = Weights(judge, image, self._header.matrix())
        self._planes = to_planes(image, self._header.matrix())
        self._groups = split_each(self._transform, self._planes)

    def _offset_luma(self, decoded: Tensor) -> None:
        luma = self._planes[:, :1]
        for plane in range(1, decoded.shape[1]):
            luma = luma + self._weights.offset(plane, decoded[:, plane] - self._planes[:, plane])
        for group, bands in zip(self._groups, self._transform.split(luma), strict=True):
            group[:, :1] = bands

    def attempt(self, coarseness: float) -> Trial:
        walk = Walk.writing(self._planes.shape, self._header)
        for place in walk.places():
            exact, one = walk.view(self._groups, place), slice(place.number, place.number + 1)
            (weights,) = self._weights.of(
                self._transform, place.plane, one, exact.shape, self.emphasis
            )
            weights = weights.mul(_BITS / coarseness**2).clamp_min_(1e-12)
            shares = _shares(walk, place, exact, weights)
            exact = (exact - walk.guess(place, shares)).mul_(UNIT).contiguous()
            weights = weights.div_(UNIT**2).contiguous()
            walk.code(place, _rule(place, exact, weights), shares, exact.numpy(), weights.numpy())
        planes = walk.planes()
        if planes.shape[1] > 1:
            self._offset_luma(planes)
        return Trial(walk.file(), to_pixels(planes, self._header.matrix()))
