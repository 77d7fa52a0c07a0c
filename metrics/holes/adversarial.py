"""Damage that is optimised against a model, as in Wang and Simoncelli's MAD competition."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

import ptorch_ptf as ptf
from metrics.holes.damage import log_uniform, random_square
from ptorch_ptf.models import Model

_STEPS, _LEARNING_RATE = 30, 0.2
_STRIDES = (1, 2, 4, 8, 16)
_GAIN_IN_A_SQUARE = 2.5  # A local error has to be stronger to rival the other copies.


def adversarial_damage(
    image: Tensor, model: Model | str, random: np.random.Generator, *, hidden: bool
) -> Tensor:
    """An 8-bit copy with the least distortion for its RMS error, or else with the most.

    The error is interpolated from a grid of random coarseness. Without that limit, every search
    would end in the same noise of the highest frequency. Half of the time it is kept to a square.
    """
    stride = random.choice(_STRIDES)
    rms_error = log_uniform(random, *((3, 20) if hidden else (0.7, 4))) / 255
    window = torch.ones(image.shape[1:])
    if random.random() < 0.5:
        window.zero_()[random_square(image.shape[1], random)] = 1
        rms_error *= _GAIN_IN_A_SQUARE
    start = random.standard_normal((1, 3, *(side // stride for side in image.shape[1:])))
    grid = torch.from_numpy(start).float().requires_grad_()
    optimiser, loss = (
        torch.optim.Adam([grid], _LEARNING_RATE, maximize=not hidden),
        ptf.PerceptualLoss(model=model),
    )

    def damaged() -> Tensor:
        error = F.interpolate(grid, image.shape[1:], mode="bilinear")[0] * window
        error = (image + rms_error * error).clamp(0, 1) - image  # Clipped error would be free.
        mean_square = error.square().sum() / (3 * window.sum())
        return image + rms_error * error * mean_square.clamp_min(1e-12).rsqrt()

    with torch.enable_grad():
        for _ in range(_STEPS):
            optimiser.zero_grad()
            loss(damaged(), image).backward()
            optimiser.step()
    return (255 * damaged().detach()).round().clamp(0, 255) / 255
