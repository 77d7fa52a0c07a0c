"""Contrast masking: factors of at least 1 by which a pattern raises thresholds."""

import math

import torch
from torch import Tensor

from ptorch_ptf._core.grids import box_mean
from ptorch_ptf._core.modes import exact_matmul
from ptorch_ptf._core.parameters import Number


def power(values: Tensor, exponent: float | Tensor) -> Tensor:
    """``values ** exponent`` for positive values; about three times faster on a CPU."""
    return (values.log() * (exponent / math.log(2))).exp2()


def energy_masking(energy: Tensor, *, exponent: float | Tensor = 0.7) -> Tensor:
    """A smooth elevation that grows as the masker's amplitude to the power ``exponent``.

    Args:
        energy: The masker's local mean square, in units of the squared unmasked threshold.
        exponent: 1 is Weber's law.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> ptf.vision.energy_masking(torch.tensor([0.0, 3.0, 99.0]), exponent=1.0)
        tensor([ 1.0000,  2.0000, 10.0000])
    """
    return power(1 + energy, exponent / 2)


def spread_energy(energy: Tensor, coupling: Tensor) -> Tensor:
    """Let bands mask each other.

    Args:
        energy: ``(..., bands, h, w)``.
        coupling: ``(targets, bands)``: the share of each band's energy that masks each target.

    Returns:
        ``(..., targets, h, w)``.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> energy = torch.tensor([8.0, 0.0]).view(2, 1, 1)
        >>> coupling = torch.tensor([[1.0, 0.25], [0.25, 1.0]])
        >>> ptf.vision.spread_energy(energy, coupling).flatten()
        tensor([8., 2.])
    """
    planes = energy.flatten(0, -4).flatten(2) if energy.dim() > 3 else energy.flatten(1)[None]
    mixed = exact_matmul(coupling, planes)
    return mixed.view(*energy.shape[:-3], coupling.shape[0], *energy.shape[-2:])


def self_masking(masker: Tensor, base: Tensor, *, exponent: float = 0.7) -> Tensor:
    """Threshold elevation by a magnitude in the same band (Solomon et al. 1994, eq. 1).

    Args:
        masker: The reference's coefficients, or a local average of their magnitudes.
        base: Unmasked thresholds in the same units, broadcastable to them.
        exponent: 1 is Weber's law.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> masker = torch.tensor([0.0, 2.0, -18.0])
        >>> ptf.vision.self_masking(masker, torch.tensor(2.0), exponent=0.5).round(decimals=3)
        tensor([1., 1., 3.])
    """
    return power((masker / base).abs().clamp_min(1), exponent)


def tent_magnitude(coefficients: Tensor, width: Number) -> Tensor:
    """The mean of ``(..., h, w)`` magnitudes under a tent whose base is ``width`` samples."""
    return box_mean(box_mean(coefficients.abs(), width / 2), width / 2)


def frequency_coupling(centres: Tensor, amplitudes: Tensor, spread: Number) -> Tensor:
    """The coupling of :func:`spread_energy`, as a Gaussian in frequency (Solomon et al., eq. 4).

    Args:
        centres: ``(bands, 2)`` frequencies, in indices of the 8x8 DCT.
        amplitudes: ``(bands,)`` those of unit coefficients in the image. The paper compares
            contrasts, and equal coefficients differ in amplitude.
        spread: The Gaussian's width, relative to the masked band's frequency.
    """
    widths = (spread * centres.norm(dim=1).clamp_min(1)).clamp_min(1e-6)
    # A frequency and its negative are one grating.
    distances = torch.minimum(
        *((centres[:, None] + sign * centres).norm(dim=2) for sign in (-1, 1))
    )
    weights = torch.exp(-math.pi * (distances / widths[:, None]) ** 2)
    coupling = (weights * amplitudes / amplitudes[:, None]).square()
    return coupling * (coupling > 1e-20)


def variance_masking(
    coefficients: Tensor, brightness: Tensor, gains: Tensor, width: float, exponent: Number
) -> Tensor:
    """Elevation by the local contrast within each band (Hahn and Mathews 1998, eq. 9).

    Args:
        coefficients: ``(..., bands, h, w)``.
        brightness: The local mean over mid-grey.
        gains: ``(bands, 1, 1)`` the elevation at a contrast of 1.
        width: The side of the window in which the variance is taken, in coefficients.
        exponent: That of the contrast.
    """
    squared_contrast = local_variance(coefficients, width) / (127 * brightness) ** 2
    return (gains * power(squared_contrast + 1e-20, exponent / 2)).clamp_min(1)


def local_variance(coefficients: Tensor, width: float) -> Tensor:
    """Variance of ``(..., h, w)`` values in a centred square of ``width`` samples."""
    return (box_mean(coefficients**2, width) - box_mean(coefficients, width) ** 2).clamp_min(0)


def ramp_elevation(
    energy: Tensor, *, low: Number, high: Number, maximum: Number, cubic: bool = False
) -> Tensor:
    """1 up to ``low`` and ``maximum`` from ``high`` on (Tran 1994, eq. 6.2).

    Between them runs a line, or with ``cubic`` the curve that leaves both ends flat.
    """
    along = ((energy - low) / (high - low)).clamp(0, 1)
    return 1 + (maximum - 1) * (along**2 * (3 - 2 * along) if cubic else along)
