"""Estimating the motion between frames, by Lucas and Kanade's method.

``resampling.py`` says what a flow's values mean.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from ptorch_ptf._core.grids import grid_shape
from ptorch_ptf.vision.resampling import PLAIN, Resampler

_LEVELS = 3  # The estimate is refined from coarse to fine, over so many octaves.
_WINDOW = 6  # Each estimate comes from the samples that lie within this distance.
# The least squares are damped by a slope that counts as flat, in log units from sample to sample,
# and by a share of the derivatives' power, which keeps each step to about a sample.
_FLAT_SLOPE, _DAMPING = 0.002, 0.03
_DARKEST = 0.1  # A response is this low only for negative light.


def distances(flow: Tensor, size: Sequence[int]) -> Tensor:
    """The ``(..., 1, h, w)`` lengths of a flow, in the pixels of a frame of this size."""
    across, down = flow.split(1, -3)
    return torch.hypot(across * (size[-1] / 2), down * (size[-2] / 2))


def _derivatives(image: Tensor, change: Tensor) -> Tensor:
    """Four times the derivatives across, down and in time, in each cube of 2 by 2 by 2 samples."""
    both = change.add(image, alpha=2)
    rows, columns = both[:, :, 1:] + both[:, :, :-1], both[..., 1:] + both[..., :-1]
    change = change[..., 1:] + change[..., :-1]
    across, down = rows[..., 1:] - rows[..., :-1], columns[:, :, 1:] - columns[:, :, :-1]
    return torch.cat([across, down, change[:, :, 1:] + change[:, :, :-1]], 1)


def _determinant(a: Tensor, b: Tensor, c: Tensor, d: Tensor) -> Tensor:
    """That of the matrix with the rows ``a b`` and ``c d``."""
    return torch.addcmul(a * d, b, c, value=-1)


def _refined(flow: Tensor | None, image: Tensor, before: Tensor, resampler: Resampler) -> Tensor:
    """One step of least squares on the change that a flow leaves unexplained, in each window."""
    resized, change_along = resampler
    (height, width), shape = image.shape[2:], grid_shape(image.shape, _WINDOW)
    change = before - image if flow is None else change_along(flow, before, image)
    derivatives = _derivatives(image, change)
    products = torch.cat([derivatives.square(), derivatives * derivatives.roll(1, 1)], 1)
    means = resized(products, shape)
    damping = _DAMPING * means[:, :3].sum(1, True) + (4 * _FLAT_SLOPE) ** 2
    xx, yy = (means[:, :2] + damping).unbind(1)
    xt, xy, yt = means[:, 3:].unbind(1)
    across = _determinant(xy, yy, xt, yt) * (2 / width)
    down = _determinant(xy, xx, yt, xt) * (2 / height)
    step = torch.stack([across, down], 1) / _determinant(xx, xy, xy, yy)[:, None]
    return step if flow is None else resized(flow, shape) + step


def _halved(clips: Tensor, resampler: Resampler) -> Tensor:
    shape = [max(2, side) for side in grid_shape(clips.shape, 2)]
    return resampler.resized(clips.flatten(0, 1), shape).unflatten(0, clips.shape[:2])


def log_images(responses: Tensor, resampler: Resampler = PLAIN) -> Tensor:
    """What the motion is estimated on, from ``(B, T, 1, h, w)`` achromatic responses."""
    return _halved(responses.clamp_min(_DARKEST).log(), resampler)


def optical_flow(images: Tensor, resampler: Resampler = PLAIN) -> Tensor:
    """The flows of all but the first frame of such clips of log images."""
    pyramid = [images]
    for _ in range(_LEVELS - 1):
        pyramid.append(_halved(pyramid[-1], resampler))
    flow = None
    for clips in reversed(pyramid):
        flow = _refined(flow, clips[:, 1:].flatten(0, 1), clips[:, :-1].flatten(0, 1), resampler)
    assert flow is not None
    return flow.unflatten(0, (images.shape[0], -1))
