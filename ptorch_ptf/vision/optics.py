"""The blur of the eye's optics, which tells the top of each octave band from the rest of it.

A band has one sensitivity for all that it holds. Without this blur, dither would be as visible as
a pattern of half its frequency.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

# A pyramid halves an image through a low-pass filter, which leaves about this much of the finest
# stripes that the next level can hold. The image itself has had no such filter, and is given one.
_PREFILTER = 0.48


def spreads(ppd: float, levels: int, *, acuity: float) -> Tensor:
    """For each level, the share ``s`` of a sample's light that falls on each of two neighbours.

    The optics pass ``exp(-f / acuity)`` of a contrast at ``f`` cycles per degree. The filter
    ``(s, 1 - 2 s, s)`` does the same to the level's finest stripes.
    """
    finest = [ppd / 2 ** (level + 1) for level in range(levels)]
    gains = torch.exp(-torch.tensor(finest, dtype=torch.float64) / acuity)
    return (1 - torch.cat([_PREFILTER * gains[:1], gains[1:]])) / 4


def blurred(planes: Tensor, spread: Tensor) -> Tensor:
    """``(B, C, H, W)`` planes after that filter along both axes."""
    planes = F.pad(planes, (1, 1, 1, 1), mode="replicate")
    centre = 1 - 2 * spread
    rows = centre * planes[..., 1:-1, :] + spread * (planes[..., :-2, :] + planes[..., 2:, :])
    return centre * rows[..., 1:-1] + spread * (rows[..., :-2] + rows[..., 2:])


def kept_power(spread: Tensor) -> Tensor:
    """The share of white noise's power in each level's band that the blur keeps."""
    angles = (torch.arange(16, dtype=torch.float64) + 0.5) * math.pi / 32
    gains = 1 - 4 * spread[:, None] * angles.sin() ** 2
    low_pass = torch.outer(angles.cos(), angles.cos()) ** 6
    band = gains[:, :, None] * gains[:, None] - low_pass
    return band.square().sum((1, 2)) / (1 - low_pass).square().sum()
