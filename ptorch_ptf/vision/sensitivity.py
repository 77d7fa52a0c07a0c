"""Contrast sensitivity on a uniform background. Frequencies are in cycles per degree."""

import torch
from torch import Tensor


def band_pass_sensitivity(
    frequency: Tensor, *, peak: float, at: float, octaves_below: float, octaves_above: float
) -> Tensor:
    """Achromatic sensitivity: a Gaussian in log frequency, with one width on each side.

    Args:
        frequency: Any shape.
        peak: The highest sensitivity.
        at: The frequency of that peak.
        octaves_below: Standard deviation towards low frequencies.
        octaves_above: Standard deviation towards high frequencies.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> frequency = torch.tensor([1.0, 4.0, 8.0])
        >>> ptf.vision.band_pass_sensitivity(
        ...     frequency, peak=100, at=4, octaves_below=2, octaves_above=1
        ... ).round()
        tensor([ 61., 100.,  61.])
    """
    is_uniform = frequency == 0  # The sensitivity is zero there, but its logarithm has no slope.
    octaves = torch.log2(frequency.masked_fill(is_uniform, 1) / at)
    spread = octaves.clamp_max(0) / octaves_below + octaves.clamp_min(0) / octaves_above
    return peak * torch.exp(-0.5 * spread**2).masked_fill(is_uniform, 0)


def low_pass_sensitivity(frequency: Tensor, *, peak: float, corner: float, slope: float) -> Tensor:
    """Chromatic sensitivity: ``peak`` up to ``corner``, then as ``frequency ** -slope``.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> frequency = torch.tensor([0.0, 2.0, 6.0])
        >>> ptf.vision.low_pass_sensitivity(frequency, peak=100, corner=2, slope=2).round()
        tensor([100.,  50.,  10.])
    """
    return peak * torch.pow(1 + (frequency / corner) ** 2, -slope / 2)


def mannos_sakrison(frequency: Tensor) -> Tensor:
    """The modulation transfer function of Hahn and Mathews 1998, eq. 15, near 1 at its peak.

    It is held at that peak below 7.9 cycles per degree, without which their Table 1 does not
    follow.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> ptf.vision.mannos_sakrison(torch.tensor([8.0, 16.0, 32.0])).round(decimals=2)
        tensor([0.9800, 0.6900, 0.1500])
    """
    scaled = 0.114 * frequency.abs().clamp_min(7.9)
    return 2.6 * (0.0192 + scaled) * torch.exp(-(scaled**1.1))
