"""Probability summation: from errors in threshold units to one visibility."""

import math
from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.grids import box_sum, grid_shape, resample
from ptorch_ptf._core.modes import is_differentiated, is_eager
from ptorch_ptf.vision._fourth_powers import FourthPowers

FOVEA = 2.0
"""Width in degrees of the square region that an observer scrutinises at once."""
VANISHING = 1e-30
"""A sum of powers below this counts as zero, where its root has no finite slope."""


def _is_four(beta: float | Tensor) -> bool:
    """The usual exponent has faster forms, which a tensor must not take: it may need a gradient."""
    return not isinstance(beta, Tensor) and beta == 4


def root(total: Tensor, beta: float | Tensor) -> Tensor:
    """``total ** (1 / beta)`` for sums of powers, with a zero gradient at zero. NaN stays NaN."""
    counts = F.threshold(total.detach(), VANISHING, 0.0).sign()  # A mask would be far slower.
    total = F.threshold(total, VANISHING, 1.0)
    return (total.sqrt().sqrt() if _is_four(beta) else total ** (1 / beta)) * counts


def amplitude(energy: Tensor) -> Tensor:
    """The square root of an energy. Where that is zero, so is the gradient."""
    return root(energy, 2.0) if is_differentiated(energy) else energy.sqrt()


def magnitude_power(ratios: Tensor, beta: float | Tensor) -> Tensor:
    """``|ratios| ** beta``."""
    return ratios.square().square() if _is_four(beta) else ratios.abs() ** beta


def band_powers(
    errors: Tensor, thresholds: Tensor, beta: float | Tensor, *, summed: bool
) -> Tensor:
    """``|errors / thresholds| ** beta`` for ``(B, C, bands, h, w)`` coefficients.

    The result is ``(B, C * bands, h, w)``, or ``(B, 1, h, w)`` if it is ``summed`` over both.
    """
    is_plain = is_eager(errors) and is_eager(thresholds) and not thresholds.requires_grad
    if summed and is_plain and _is_four(beta):
        return FourthPowers.apply(errors, thresholds)[:, None]
    powers = magnitude_power(errors / thresholds, beta).flatten(1, 2)
    return powers.sum(1, True) if summed else powers


def coefficients_in_fovea(samples_per_degree: float) -> float:
    """How many coefficients of one band a foveal region holds. It holds at least one."""
    return max(FOVEA * samples_per_degree, 1.0) ** 2


def picture_sum(terms: Sequence[Tensor], beta: float | Tensor) -> Tensor:
    """The ``(B,)`` Minkowski sum over the bands of an average place in the picture."""
    return root(torch.stack([term.mean((2, 3)).sum(1) for term in terms]).sum(0), beta)


def minkowski(ratios: Tensor, dim: int | tuple[int, ...], *, beta: float = 4.0) -> Tensor:
    """Pool errors over ``dim`` (Höntsch and Karam, eq. 4).

    Args:
        ratios: Errors divided by their thresholds.
        dim: The axes to pool.
        beta: The slope of the psychometric function.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> ptf.vision.minkowski(torch.ones(16), 0)  # Sixteen errors, each at its threshold.
        tensor(2.)
    """
    return root(magnitude_power(ratios, beta).sum(dim), beta)


def foveal_mean(powers: Tensor, samples_per_degree: float, *, fovea: float = FOVEA) -> Tensor:
    """Mean of ``(..., h, w)`` values over the foveal region centred on each of them.

    What lies beyond the image counts as zero: it adds no chance of seeing an error.
    """
    width = max(fovea * samples_per_degree, 1.0)
    return box_sum(powers, width) / width**2


def _added(coarse: tuple[Tensor, int], fine: tuple[Tensor, int]) -> tuple[Tensor, int]:
    grid, stride = fine
    return resample(*coarse, stride, grid.shape) + grid, stride


def foveal_map(
    terms: Sequence[Tensor],
    strides: Sequence[int],
    size: Sequence[int],
    *,
    ppd: float,
    beta: float | Tensor,
    strongest_band: bool,
) -> Tensor:
    """Bring the bands' terms to their finest common grid, and pool them over the fovea.

    The bands add by probability summation or, with ``strongest_band``, the most visible decides.
    """
    step, bands = math.gcd(*strides), list(zip(terms, strides, strict=True))
    if not strongest_band:  # Coarse bands are added while they are still small.
        bands = [reduce(_added, sorted(bands, key=lambda band: -band[1]))]
    rivals = (resample(*band, step, grid_shape(size, step)) for band in bands)
    means = (foveal_mean(term, ppd / step) for term in rivals)
    return root(
        reduce(torch.maximum, (plane for mean in means for plane in mean.split(1, 1))), beta
    )


def foveal_minkowski(
    ratios: Tensor, samples_per_degree: float, *, beta: float = 4.0, fovea: float = FOVEA
) -> Tensor:
    """:func:`minkowski` over the foveal region centred on each of ``(..., h, w)`` ratios.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> ratios = torch.zeros(1, 7)
        >>> ratios[0, 3] = 2
        >>> ptf.vision.foveal_minkowski(ratios, samples_per_degree=1.5)
        tensor([[0., 0., 2., 2., 2., 0., 0.]])
    """
    return root(box_sum(magnitude_power(ratios, beta), fovea * samples_per_degree), beta)


def detection_probability(visibility: Tensor, *, beta: float = 4.0) -> Tensor:
    """The chance of seeing an error of this many JND: 0.63 at 1 (Höntsch and Karam, eq. 3).

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> ptf.vision.detection_probability(torch.tensor([0.5, 1.0, 2.0]))
        tensor([0.0606, 0.6321, 1.0000])
    """
    return -torch.expm1(-(visibility**beta))
