"""Probability summation: from errors in threshold units to one visibility."""

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.grids import box_sum

FOVEA = 2.0
"""Width in degrees of the square region that an observer scrutinises at once."""
VANISHING = 1e-30
"""A sum of powers below this counts as zero, where its root has no finite slope."""


def root(total: Tensor, beta: float) -> Tensor:
    """``total ** (1 / beta)`` for sums of powers, with a zero gradient at zero. NaN stays NaN."""
    counts = F.threshold(total.detach(), VANISHING, 0.0).sign()  # A mask would be far slower.
    total = F.threshold(total, VANISHING, 1.0)
    is_fourth = isinstance(beta, float) and beta == 4  # Two square roots are far faster.
    return (total.sqrt().sqrt() if is_fourth else total ** (1 / beta)) * counts


def magnitude_power(ratios: Tensor, beta: float) -> Tensor:
    """``|ratios| ** beta``. The usual fourth power is two squares, which are far faster."""
    return ratios.square().square() if beta == 4 else ratios.abs() ** beta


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
