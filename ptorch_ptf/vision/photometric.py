"""A plain error of code values, of the kind that fits to one picture usually minimise."""

import torch
from torch import Tensor

from ptorch_ptf._core.grids import box_mean

_WINDOW = 5  # A square of so many pixels a side spreads about as far as SSIM's usual Gaussian.
_OF_MEANS, _OF_VARIANCES = 0.01**2, 0.03**2  # SSIM's two constants, for white at 1.
_DSSIM_WEIGHT = 0.6  # Beside the RMS error. It was chosen on crops with fine texture.


def dissimilarity(test: Tensor, reference: Tensor) -> Tensor:
    """One minus the SSIM of Wang and others (2004), around each sample of ``(B, C, H, W)`` images.

    It is written in the images' sum and difference, so that it is exactly 0 where they agree.
    """
    both = torch.stack([test + reference, test - reference])
    means = box_mean(both, _WINDOW).square()
    variances = (box_mean(both.square(), _WINDOW) - means).clamp_min(0)
    luminance = 2 * means[1] / (means.sum(0) + 2 * _OF_MEANS)
    structure = 2 * variances[1] / (variances.sum(0) + 2 * _OF_VARIANCES)
    return luminance + structure - luminance * structure


def photometric_error(test: Tensor, reference: Tensor) -> Tensor:
    """Each image's RMS error, which holds its colours, plus a share of DSSIM for faint texture."""
    error = test - reference
    rms = torch.linalg.vector_norm(error, dim=(1, 2, 3)) / error[0].numel() ** 0.5
    return rms + _DSSIM_WEIGHT * dissimilarity(test, reference).mean((1, 2, 3))
