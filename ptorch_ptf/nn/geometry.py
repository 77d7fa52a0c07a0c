"""What the stages need to know of a transform's bands. It is measured once for each model."""

import copy
import math

import torch
from torch import Tensor

from ptorch_ptf.transforms import BlockDCT, Transform
from ptorch_ptf.vision.projection import Spectra, analysis_spectra, log_polar_shares, spectra
from ptorch_ptf.vision.yoz import dct_amplitudes, dct_indices

_OBLIQUE = 0.05  # A band leans to one side if the mean sine of twice its angles is above this.


def is_jpeg_dct(transform: Transform) -> bool:
    """Whether a transform is the 8x8 DCT, for which the papers state their constants."""
    return isinstance(transform, BlockDCT) and transform.size == 8


def _orientations(bands: Spectra) -> Tensor:
    """The angle of each band's frequencies from the horizontal axis, from 0 to pi.

    A separable band has both diagonals, and gets the one below 90°.
    """
    doubled = 2 * torch.atan2(bands.vertical[:, None], bands.horizontal)
    sine, cosine = ((bands.share * part).sum((1, 2)) for part in (doubled.sin(), doubled.cos()))

    def along(frequencies: Tensor, dim: int) -> Tensor:
        """The mean frequency along one axis, or zero if the band is low-pass along it."""
        profile = bands.response.amax(3 - dim)
        is_low_pass = profile[:, frequencies.abs().argmin()] > profile.amax(1) / 2
        return (bands.share.sum(3 - dim) @ frequencies.abs()).masked_fill(is_low_pass, 0)

    separable = torch.atan2(along(bands.vertical, 1), along(bands.horizontal, 2))
    return torch.where(sine.abs() > _OBLIQUE, torch.atan2(sine, cosine) / 2 % math.pi, separable)


def measure(transform: Transform) -> dict[str, Tensor]:
    """Float64 tables. All but the two axes of the spectrum have one row for each band.

    ``frequency`` is in cycles per pixel and ``orientation`` in radians. ``amplitude`` is that of
    the pattern which a unit coefficient stands for. The others are those of ``Spectra``.
    """
    on_host = copy.deepcopy(transform).to("cpu", torch.float64)
    is_redundant = sum(band.stride**-2 for band in transform.bands) > 1.001
    bands = analysis_spectra(on_host) if is_redundant else spectra(on_host)
    if is_jpeg_dct(transform):
        indices = dct_indices()
        frequency, orientation = indices.norm(dim=1) / 16, torch.atan2(*indices.T)
        amplitude = dct_amplitudes()
    else:
        frequency, orientation = bands.centre, _orientations(bands)
        frequency[0], amplitude = 0, math.sqrt(2) / bands.gain
    tables = {"frequency": frequency, "orientation": orientation, "amplitude": amplitude}
    kept = {name: getattr(bands, name) for name in Spectra._fields if name != "response"}
    return {k: v.detach() for k, v in (tables | kept | {"polar": log_polar_shares(bands)}).items()}
