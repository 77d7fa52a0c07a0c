"""Motion between frames: estimating it by Lucas and Kanade's method, and following it.

A flow is ``(N, 2, h, w)``, on a grid of any size that spans the frame. It points from a place in a
frame to where that place was in the frame before, across and then down. As in ``grid_sample``, the
frame is 2 units wide and 2 units high.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.constants import remembered
from ptorch_ptf._core.grids import grid_shape
from ptorch_ptf._core.modes import is_differentiated

_LEVELS = 3  # The estimate is refined from coarse to fine, over so many octaves.
_WINDOW = 6  # Each estimate comes from the samples that lie within this distance.
# The least squares are damped by a slope that counts as flat, in log units from sample to sample,
# and by a share of the derivatives' power, which keeps each step to about a sample.
_FLAT_SLOPE, _DAMPING = 0.002, 0.03
_DARKEST = 0.1  # A response is this low only for negative light.


def resized(planes: Tensor, shape: Sequence[int]) -> Tensor:
    """Planes on another grid that spans the frame, through a triangular window."""
    is_reduced = shape[0] < planes.shape[2] or shape[1] < planes.shape[3]
    return F.interpolate(planes, tuple(shape), mode="bilinear", antialias=is_reduced)


@remembered
def _places(like: Tensor, height: int, width: int) -> Tensor:
    """The ``(1, 2, h, w)`` positions of a grid's samples."""
    down, across = (
        torch.linspace(1 / side - 1, 1 - 1 / side, side, dtype=like.dtype, device=like.device)
        for side in (height, width)
    )
    return torch.stack(torch.meshgrid(across, down, indexing="xy"))[None]


def _gathered(planes: Tensor, places: Tensor) -> Tensor:
    """Bilinear sampling by ``gather``, whose derivatives are complete and deterministic."""
    height, width = planes.shape[2:]
    taps = []
    for position, side in zip(places.flatten(2).unbind(1), (width, height), strict=True):
        position = (position * (side / 2) + (side + 1) / 2).clamp(0, side + 0.999)
        whole, share = position.long(), position.frac()
        taps.append((torch.stack([whole, whole + 1], 1), torch.stack([1 - share, share], 1)))
    (columns, across), (rows, down) = taps
    index = (rows[:, :, None] * (width + 2) + columns[:, None]).flatten(1)[:, None]
    values = F.pad(planes, (1, 1, 1, 1)).flatten(2).gather(2, index.expand(-1, planes.shape[1], -1))
    weights = (down[:, :, None] * across[:, None]).flatten(1, 2)[:, None]
    return (values.unflatten(2, (4, -1)) * weights).sum(2).view(planes.shape)


def change_along(flow: Tensor, earlier: Tensor, planes: Tensor) -> Tensor:
    """Earlier planes where a flow leads, less these. What just entered the frame has no change."""
    places = _places(flow, *planes.shape[2:]) + resized(flow, planes.shape[2:])
    earlier = F.pad(earlier, (0, 0, 0, 0, 0, 1), value=1.0)
    if is_differentiated(earlier):
        found = _gathered(earlier, places)
    else:
        found = F.grid_sample(earlier, places.movedim(1, 3), align_corners=False)
    return torch.addcmul(found[:, :-1], found[:, -1:].detach(), planes, value=-1)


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


def _refined(flow: Tensor | None, image: Tensor, before: Tensor) -> Tensor:
    """One step of least squares on the change that a flow leaves unexplained, in each window."""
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


def _halved(clips: Tensor) -> Tensor:
    shape = [max(2, side) for side in grid_shape(clips.shape, 2)]
    return resized(clips.flatten(0, 1), shape).unflatten(0, clips.shape[:2])


def log_images(responses: Tensor) -> Tensor:
    """What the motion is estimated on, from ``(B, T, 1, h, w)`` achromatic responses."""
    return _halved(responses.clamp_min(_DARKEST).log())


def optical_flow(images: Tensor) -> Tensor:
    """The flows of all but the first frame of such clips of log images."""
    pyramid = [images]
    for _ in range(_LEVELS - 1):
        pyramid.append(_halved(pyramid[-1]))
    flow = None
    for clips in reversed(pyramid):
        flow = _refined(flow, clips[:, 1:].flatten(0, 1), clips[:, :-1].flatten(0, 1))
    assert flow is not None
    return flow.unflatten(0, (images.shape[0], -1))
