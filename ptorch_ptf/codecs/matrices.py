"""Quantization matrices from a model's weights, for encoders that take one set for all pictures."""

from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf.codecs.planes import ycbcr_colours
from ptorch_ptf.codecs.settings import on_the_host
from ptorch_ptf.codecs.weights import Emphasis, Weights
from ptorch_ptf.engine.evaluator import Evaluator
from ptorch_ptf.transforms import BlockDCT

FLAT = 16  # The entry that leaves a video encoder's step as it is.
_SIDE, _CONTRAST = 256, 0.15  # Of the typical picture. The latter is the RMS of its code values.
_SPREADS = (0.0, 0.0, 0.0)  # This takes the geometric mean of each weight over the picture.
# The steps go as these powers of the weights of Y, Cb and Cr.
_POWERS = (-0.5, -0.25, -0.25)
_JPEG_MEAN_STEP = 45.0  # About the geometric mean of the luma steps of libjpeg's quality 50.

Matrix = list[list[int]]


class Matrices(NamedTuple):
    """The 8 by 8 steps for each plane of 4:2:0, with the vertical frequency as the row."""

    luma: Matrix
    blue: Matrix
    red: Matrix


def _typical_picture() -> Tensor:
    """Grey noise whose amplitude falls as one over the frequency, as that of photographs does."""
    noise = torch.randn(
        _SIDE, _SIDE, generator=torch.Generator().manual_seed(0), dtype=torch.float32
    )
    frequency = torch.hypot(torch.fft.fftfreq(_SIDE)[:, None], torch.fft.rfftfreq(_SIDE))
    pattern = torch.fft.irfft2(torch.fft.rfft2(noise) / frequency.clamp_min(1 / _SIDE))
    picture = 0.45 + _CONTRAST * (pattern - pattern.mean()) / pattern.std()
    return picture.clamp(0, 1).expand(1, 3, -1, -1).contiguous()


def _weights(evaluator: Evaluator) -> Tensor:
    """``(3, 8, 8)`` factors on the squared error of each coefficient of the DCT."""
    with on_the_host():
        weights, planes = Weights(evaluator, _typical_picture(), ycbcr_colours(3), 8, _SPREADS), []
        for plane in range(3):
            of_bands = weights.by_model_band(plane, 8, Emphasis())[:, 0, 0]
            planes.append(weights.shares(BlockDCT(), halved=plane > 0) @ of_bands)
        return torch.stack(planes).view(3, 8, 8)


def _steps(evaluator: Evaluator) -> Tensor:
    """The steps over the finest of their plane."""
    steps = _weights(evaluator) ** torch.tensor(_POWERS, device="cpu")[:, None, None]
    steps = (steps + steps.mT) / 2
    return steps / steps.amin((1, 2), keepdim=True)


def _rounded(steps: Tensor) -> Matrices:
    return Matrices(*steps.round().clamp(1, 255).int().tolist())


def video_matrices(evaluator: Evaluator) -> Matrices:
    """Scaling lists whose finest step in each plane is the flat one."""
    return _rounded(FLAT * _steps(evaluator))


def jpeg_matrices(evaluator: Evaluator) -> Matrices:
    """The same shapes, at about libjpeg's quality 50."""
    steps = _steps(evaluator)
    return _rounded(steps * (_JPEG_MEAN_STEP / steps[0].log().mean().exp()))
