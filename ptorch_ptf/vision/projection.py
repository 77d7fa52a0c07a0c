"""Hahn and Mathews' 1998 method: from any transform's frequency responses to its thresholds."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.modes import exact_matmul
from ptorch_ptf._core.parameters import Number
from ptorch_ptf.display import GAMMA
from ptorch_ptf.transforms import Transform
from ptorch_ptf.transforms.base import analysis_response
from ptorch_ptf.vision.sensitivity import mannos_sakrison

_SAMPLES = 64
_BINS_PER_OCTAVE = 6
_RINGS = 16 * _BINS_PER_OCTAVE + 1
_ANGLE_BINS = 36
_JPEG_BLOCK = 8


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


def _sampled(transform: Transform, response_at: Callable[[Tensor, Tensor], Tensor]) -> Spectra:
    along = (torch.arange(_SAMPLES, dtype=torch.float64) + 0.5) / _SAMPLES
    vertical, widths = along**2 / 2, along / _SAMPLES
    horizontal = torch.cat([-vertical, vertical])
    response = response_at(vertical, horizontal)
    energy = response**2 * (2 * torch.outer(widths, widths.repeat(2)))
    total = energy.sum((1, 2))
    share = energy / total[:, None, None]
    stride = total.new_tensor([band.stride for band in transform.bands])
    return Spectra(vertical, horizontal, response, share, total.sqrt(), stride)


def spectra(transform: Transform) -> Spectra:
    """Sample a transform's synthesis filters."""
    return _sampled(transform, transform.frequency_response)


def analysis_spectra(transform: Transform) -> Spectra:
    """The same from the analysis filters, for a transform with more coefficients than pixels.

    Most noise in such a band is no image's decomposition, so its synthesis says little of the
    errors that the band sees. Here ``gain`` is the band's response to an image with its spectrum.
    """
    bands = _sampled(transform, partial(analysis_response, transform))
    gain = (bands.share * bands.response**2).sum((1, 2)).sqrt()
    return bands._replace(norm=bands.stride / gain)


def largest_thresholds(bands: Spectra, largest: Number) -> Tensor:
    """``(bands,)`` a limit on projected thresholds, from that of a coefficient of JPEG's DCT.

    A coarser band is limited to the same amplitude in the image as JPEG's blocks are.
    """
    return largest * (bands.stride / _JPEG_BLOCK).clamp_min(1) / bands.norm


def projected_thresholds(
    bands: Spectra, ppd: Number, *, scale: Number, csf: Callable[[Tensor], Tensor] = mannos_sakrison
) -> Tensor:
    """``(bands,)`` base thresholds of the coefficients, from ``W = R⁻¹P`` (eqs. 3-6).

    The bands hold independent white noise, so the cross terms of ``R`` and ``P`` vanish and each
    weight is the band's energy-weighted mean of the separable modulation transfer function.
    ``scale / W`` is an amplitude in the image, in code values, and the band's gain carries it to
    the coefficients.
    """
    transfer = torch.outer(*(csf(f.abs() * ppd) for f in (bands.vertical, bands.horizontal)))
    return scale / (bands.share * transfer).sum((1, 2)).clamp_min(1e-12) * bands.gain


def log_polar_shares(bands: Spectra) -> Tensor:
    """``(bands, rings, angles)`` each band's energy in bins of log frequency and of orientation."""
    rings = (-bands.radius.log2() * _BINS_PER_OCTAVE).round().long().clamp_max(_RINGS - 1)
    angles = torch.atan2(bands.vertical[:, None], bands.horizontal) / math.pi
    bins = (rings * _ANGLE_BINS + (angles * _ANGLE_BINS).round().long() % _ANGLE_BINS).flatten()
    empty = bands.share.new_zeros(len(bands.share), _RINGS * _ANGLE_BINS)
    return empty.index_add(1, bins, bands.share.flatten(1)).unflatten(1, (_RINGS, _ANGLE_BINS))


def projected_masking(
    shares: Tensor, *, exponent: Number, degrees: Number = 30.0, octaves: Number = 1.0
) -> Tensor:
    """``(bands,)`` how well each band masks itself, where a single grating scores 1 (eq. 14).

    One masker is weakened by the triangular weights for its difference from the target in
    orientation and in octaves (eqs. 10-11). Many maskers add their energies before the power
    ``exponent`` is taken, which is eq. 9 if there is only one. The result is the mean over the
    band's target frequencies. In the bins of :func:`log_polar_shares`, the weights are a product of
    two small matrices.
    """
    ring, angle = (torch.arange(n, device=shares.device).to(shares) for n in shares.shape[1:])
    apart = (angle[:, None] - angle).abs()
    by_angle = 1 - torch.minimum(apart, _ANGLE_BINS - apart) * (180 / _ANGLE_BINS) / degrees
    by_octave = 1 - (ring[:, None] - ring).abs() / _BINS_PER_OCTAVE / octaves
    by_octave, by_angle = (weights.relu() ** (2 / exponent) for weights in (by_octave, by_angle))
    energy = exact_matmul(exact_matmul(by_octave, shares), by_angle)
    return (shares * energy.clamp_min(1e-30) ** (exponent / 2)).sum((1, 2))


def variance_gains(
    shares: Tensor,
    gains: Tensor,
    *,
    gain: Number,
    exponent: Number,
    degrees: Number,
    octaves: Number,
) -> Tensor:
    """``(bands,)`` eq. 9's elevation where a band's deviation equals the local mean.

    ``gains`` are those of :class:`Spectra`, and ``gain`` is the paper's ``K``.
    """
    overlap = projected_masking(shares, exponent=exponent, degrees=degrees, octaves=octaves)
    # From a coefficient's deviation to the amplitude of a grating with the same energy,
    # and from a contrast of code values to the contrast of luminance that the display makes.
    to_contrast = GAMMA * math.sqrt(2) / gains
    return gain * overlap * to_contrast**exponent
