"""Tracing each band's visible error back to the pixels that caused it."""

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.grids import block_means, box_mean, crop_to
from ptorch_ptf._core.inputs import as_float
from ptorch_ptf.vision.pooling import root

# The squared error is averaged over this many pixels, so that its zero crossings leave no holes.
_SMOOTHING = 2.0


def _interpolated(grid: Tensor, stride: int, like: Tensor) -> Tensor:
    enlarged = F.interpolate(grid, scale_factor=float(stride), mode="bilinear")
    return crop_to(enlarged, *like.shape[2:])


def attribute(terms: list[Tensor], strides: list[int], error: Tensor) -> Tensor:
    """Share each Minkowski term among the pixels around it, in proportion to their squared error.

    A coarse band spreads a small fault over a wide area, and this gathers it again.

    Args:
        terms: ``(B, n, h, w)`` grids of the terms.
        strides: The pixels between each grid's samples.
        error: The ``(B, C, H, W)`` difference of the images.

    Returns:
        The ``(B, 1, H, W)`` sum of all terms, whose mean over any large region is about theirs.
    """
    energy = box_mean(error.square().sum(1, keepdim=True), _SMOOTHING)
    total = torch.zeros_like(energy)
    for term, stride in zip(terms, strides, strict=True):
        around = _interpolated(block_means(energy, stride), stride, energy)
        share = energy / around.clamp_min_(torch.finfo(energy.dtype).tiny)
        total = total + share * _interpolated(term.sum(1, keepdim=True), stride, energy)
    return total


def own_visibility(
    terms: list[Tensor], strides: list[int], test: Tensor, reference: Tensor, beta: float | Tensor
) -> Tensor:
    """The ``(B, 1, H, W)`` visibility in JND of each pixel's share of a pair's Minkowski terms."""
    new, old = (as_float(image.detach(), terms[0].dtype) for image in (test, reference))
    return root(attribute(terms, strides, new - old), beta)
