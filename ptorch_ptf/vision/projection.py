"""Hahn and Mathews' 1998 method: from any transform's frequency responses to its thresholds."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf.transforms import Transform
from ptorch_ptf.vision.sensitivity import mannos_sakrison

_SAMPLES = 64
_BINS_PER_OCTAVE = 6
_ANGLE_BINS = 36


class Spectra(NamedTuple):
    """How white noise in each band spreads over half of the frequency plane.

    Attributes:
        vertical: ``(n,)`` cycles per pixel, closer together towards zero where bands are narrow.
        horizontal: ``(m,)`` the same, with both signs.
        response: ``(bands, n, m)`` magnitudes of the synthesis filters.
        share: ``(bands, n, m)`` the part of a band's energy at each sample; sums to 1.
        norm: ``(bands,)`` the root of the energy that a unit coefficient puts in the image.
        stride: ``(bands,)`` pixels between coefficients.
    """

    vertical: Tensor
    horizontal: Tensor
    response: Tensor
    share: Tensor
    norm: Tensor
    stride: Tensor

    @property
    def gain(self) -> Tensor:
        """``(bands,)`` the RMS of noise in a band that makes an RMS of 1 in the image.

        It is about ``2 ** level`` for an orthonormal wavelet, and 8 for JPEG's DCT.
        """
        return self.stride / self.norm

    @property
    def radius(self) -> Tensor:
        """``(n, m)`` cycles per pixel."""
        return torch.hypot(self.vertical[:, None], self.horizontal)

    @property
    def centre(self) -> Tensor:
        """``(bands,)`` each band's geometric mean frequency in cycles per pixel."""
        return (self.share * self.radius.log()).sum((1, 2)).exp()


def spectra(transform: Transform) -> Spectra:
    """Sample a transform's synthesis filters."""
    along = (torch.arange(_SAMPLES, dtype=torch.float64) + 0.5) / _SAMPLES
    vertical, widths = along**2 / 2, along / _SAMPLES
    horizontal = torch.cat([-vertical, vertical])
    response = transform.frequency_response(vertical, horizontal)
    energy = response**2 * (2 * torch.outer(widths, widths.repeat(2)))
    total = energy.sum((1, 2))
    share = energy / total[:, None, None]
    stride = total.new_tensor([band.stride for band in transform.bands])
    return Spectra(vertical, horizontal, response, share, total.sqrt(), stride)


def projected_thresholds(bands: Spectra, ppd: float, *, scale: float) -> Tensor:
    """``(bands,)`` base thresholds of the coefficients, from ``W = R⁻¹P`` (eqs. 3-6).

    The bands hold independent white noise, so the cross terms of ``R`` and ``P`` vanish and each
    weight is the band's energy-weighted mean of the separable modulation transfer function.
    ``scale / W`` is an amplitude in the image, in code values, and the band's gain carries it to
    the coefficients.
    """
    transfer = torch.outer(*(mannos_sakrison(f * ppd) for f in (bands.vertical, bands.horizontal)))
    return scale / (bands.share * transfer).sum((1, 2)).clamp_min(1e-12) * bands.gain


def projected_masking(
    bands: Spectra, *, exponent: float, degrees: float = 30.0, octaves: float = 1.0
) -> Tensor:
    """``(bands,)`` how well each band masks itself, where a single grating scores 1 (eq. 14).

    One masker is weakened by the triangular weights for its difference from the target in
    orientation and in octaves (eqs. 10-11). Many maskers add their energies before the power
    ``exponent`` is taken, which is eq. 9 if there is only one. The result is the mean over the
    band's target frequencies.
    """
    # In log-polar bins, the weights are a product of two small matrices.
    rings = (
        (-bands.radius.log2() * _BINS_PER_OCTAVE).round().long().clamp_max(16 * _BINS_PER_OCTAVE)
    )
    angles = torch.atan2(bands.vertical[:, None], bands.horizontal) / math.pi
    bins = (rings * _ANGLE_BINS + (angles * _ANGLE_BINS).round().long() % _ANGLE_BINS).flatten()
    ring, angle = (
        torch.arange(n, dtype=torch.float64) for n in (16 * _BINS_PER_OCTAVE + 1, _ANGLE_BINS)
    )

    def binned(values: Tensor) -> Tensor:
        empty = values.new_zeros(len(values), len(ring) * len(angle))
        return empty.index_add(1, bins, values.flatten(1)).unflatten(1, (len(ring), len(angle)))

    apart = (angle[:, None] - angle).abs()
    by_angle = 1 - torch.minimum(apart, _ANGLE_BINS - apart) * (180 / _ANGLE_BINS) / degrees
    by_octave = 1 - (ring[:, None] - ring).abs() / _BINS_PER_OCTAVE / octaves
    on_energy, share = 2 / exponent, binned(bands.share)
    felt = by_octave.clamp_min(0) ** on_energy @ share @ by_angle.clamp_min(0) ** on_energy
    return (share * felt ** (exponent / 2)).sum((1, 2))
