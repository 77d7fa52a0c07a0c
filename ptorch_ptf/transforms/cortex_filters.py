"""Mesa, dom, fan and base filters (Tran 1994, section 5.2). Radii are 1 at Nyquist."""

import math

import torch
from torch import Tensor


def mesa(radius: Tensor, half_amplitude: float) -> Tensor:
    """A low-pass filter with a raised-cosine edge two thirds of ``half_amplitude`` wide."""
    across = (1.5 * radius / half_amplitude - 1).clamp(0, 1)
    return 0.5 + 0.5 * torch.cos(math.pi * across)


def base(radius: Tensor, scales: int) -> Tensor:
    """The lowest band: a Gaussian cut off at three standard deviations."""
    limit = 4 / 3 * 2.0**-scales
    return torch.exp(-4.5 * (radius / limit) ** 2) * (radius < limit)


def dom(radius: Tensor, scale: int, scales: int, *, complete: bool) -> Tensor:
    """The ``scale``-th difference of mesas, 1 being the finest.

    With ``complete``, the finest also takes the spectrum's corners and the coarsest reaches down
    to the base, so that the bank sums to 1. As printed in the thesis it does not.
    """
    upper = torch.ones_like(radius) if complete and scale == 1 else mesa(radius, 2.0 ** (1 - scale))
    lower = base(radius, scales) if complete and scale == scales - 1 else mesa(radius, 2.0**-scale)
    return upper - lower


def fans(angle: Tensor, orientations: int) -> Tensor:
    """``(orientations, ...)`` filters of an angle in radians, the first centred on -90°."""
    width = math.pi / orientations
    index = torch.arange(orientations, device=angle.device, dtype=angle.dtype)
    distance = (angle - (index * width).view(-1, *[1] * angle.dim())) % math.pi - math.pi / 2
    return 0.5 + 0.5 * torch.cos(math.pi * (distance.abs() / width).clamp_max(1))


def cortex_filters(
    vertical: Tensor,
    horizontal: Tensor,
    *,
    scales: int = 6,
    orientations: int = 6,
    complete: bool = True,
) -> Tensor:
    """The whole bank on a grid of frequencies in cycles per pixel.

    Returns:
        ``(bands, n, m)``: the base, then each dom's fans from the coarsest dom to the finest.
    """
    radius = 2 * torch.hypot(vertical[:, None], horizontal)
    oriented = fans(torch.atan2(vertical[:, None], horizontal), orientations)
    doms = (dom(radius, scale, scales, complete=complete) for scale in range(scales - 1, 0, -1))
    return torch.cat([base(radius, scales)[None], *(ring * oriented for ring in doms)])
