"""Luminance masking (brightness masking). A local mean is in 8-bit code values, 255 at white."""

import math

from torch import Tensor

from ptorch_ptf.display import GAMMA, power_law_luminance


def squared_contrast_step(
    mean: Tensor, transition: Tensor, *, peak_luminance: float, dark_offset: float = 14.0
) -> Tensor:
    """The squared change in code value that is as visible as a contrast of 1 in bright light.

    The display is a power law of ``mean + dark_offset``. Above the transition luminance
    thresholds follow Weber's law, and below it the square-root law of De Vries and Rose.

    Args:
        mean: Local mean.
        transition: In cd/m², broadcastable to ``mean``.
        peak_luminance: The display's white, in cd/m².
        dark_offset: Stands for the light that a black pixel still sends; sRGB's own is 14.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> mean, transition = torch.tensor([30.0, 128.0, 230.0]), torch.tensor(10.0)
        >>> squared = ptf.vision.squared_contrast_step(mean, transition, peak_luminance=200)
        >>> (0.01 * squared.sqrt()).round(decimals=2)  # Code values for a contrast of 1%.
        tensor([0.4000, 0.6600, 1.0500])
    """
    mean = mean.clamp(0, 255)
    luminance = power_law_luminance(mean, peak_luminance=peak_luminance, dark_offset=dark_offset)
    return ((mean + dark_offset) / GAMMA) ** 2 * (1 + transition / luminance)


def weber_elevation(
    mean: Tensor, *, exponent: float = 1.0, anchor: float = 127.0, dark_limit: float = 64.0
) -> Tensor:
    """Thresholds in proportion to the local mean (Hahn and Mathews 1998, eq. 8).

    Args:
        mean: Local mean.
        exponent: 1 is Weber's law; DCTune has 0.649.
        anchor: The mean at which the base thresholds hold.
        dark_limit: Darker means count as this one, or thresholds would vanish at black.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> ptf.vision.weber_elevation(torch.tensor([0.0, 100.0, 200.0]), anchor=100, dark_limit=50)
        tensor([0.5000, 1.0000, 2.0000])
    """
    return (mean.clamp_min(dark_limit).clamp_max(255.0) / anchor) ** exponent


def mid_grey_elevation(mean: Tensor, *, black: float = 2.0, white: float = 2.0) -> Tensor:
    """Two half parabolas from 1 at mid-grey to the elevations at ``black`` and ``white``.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> ptf.vision.mid_grey_elevation(torch.tensor([0.0, 127.0, 255.0]), black=3, white=2)
        tensor([3., 1., 2.])
    """
    offset = mean.clamp(0, 255) - 127
    darker, lighter = offset.clamp_max(0) / 127, offset.clamp_min(0) / 128
    return 1 + (black - 1) * darker**2 + (white - 1) * lighter**2


def display_elevation(peak_luminance: float, *, transition: float = 10.0) -> float:
    """How thresholds on this display compare with those on one whose white is 200 cd/m².

    They follow the square-root law once mid-grey falls below ``transition`` cd/m².
    """
    mid_grey = 0.214
    dim, usual = (1 + transition / (mid_grey * peak) for peak in (peak_luminance, 200.0))
    return math.sqrt(dim / usual)
