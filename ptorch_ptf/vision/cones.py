"""From the display's light to the cones' compressed responses, in opponent colour."""

import torch
from torch import Tensor

from ptorch_ptf.color import XYZ_TO_LMS, rgb_to_lms, to_channels
from ptorch_ptf.display import Primaries, rgb_to_xyz


def rgb_to_cones(primaries: Primaries) -> Tensor:
    """The float64 matrix from linear RGB to L, M and S, each of which is 1 for white."""
    lms = torch.tensor(XYZ_TO_LMS, dtype=torch.float64) @ rgb_to_xyz(primaries)
    return lms / lms.sum(1, keepdim=True)


def cones_to_opponent() -> Tensor:
    """The float64 matrix from those to luminance, L minus M, and S minus luminance."""
    long, medium, _ = rgb_to_lms().sum(1).tolist()
    share = long / (long + medium)
    rows = [[share, 1 - share, 0], [1, -1, 0], [-share, share - 1, 1]]
    return torch.tensor(rows, dtype=torch.float64)


def opponent_response(
    light: Tensor, to_cones: Tensor, to_opponent: Tensor, *, dark_light: float
) -> Tensor:
    """The square root of each cone's light, mixed into opponent channels.

    The achromatic response ``R`` stands for the luminance ``R²``, so a small change ``r`` in any
    channel is a cone contrast of ``2 r / R``. Negative light continues along the tangent at zero.

    Args:
        light: ``(B, C, H, W)`` grey or RGB, in cd/m².
        to_cones: The matrix from :func:`rgb_to_cones`.
        to_opponent: The matrix from :func:`cones_to_opponent`.
        dark_light: The luminance that reaches the eye from a black pixel, in cd/m².
    """
    return to_channels(compressed(to_channels(light, to_cones), dark_light=dark_light), to_opponent)


def compressed(cones: Tensor, *, dark_light: float) -> Tensor:
    """Each cone's response to the light that it receives."""
    positive, slope = cones.relu(), 0.5 / dark_light**0.5
    return (positive + dark_light).sqrt() + slope * (cones - positive)
