"""``vision.resampling`` on a CPU, for contiguous batches of float32.

torch's own operators for this take several passes each, and are slow on so few channels.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf._core.compiled import compiled, compiled_step
from ptorch_ptf._core.threads import share

Planes = Any  # One ``(C, h, w)`` array of float32.
_LEAST_SHARE = 2**15  # Fewer values than this do not pay for waking a thread.
_TAPS = 4  # Of bilinear interpolation.
_ZERO, _HALF, _ONE = map(np.float32, (0, 0.5, 1))  # Python's numbers would bring in float64.


@compiled
def _resized_down(planes: Planes, count: int) -> Planes:
    """So many rows, each the mean of the given ones under a triangular window."""
    channels, height, width = planes.shape
    result, scale = np.zeros((channels, count, width), np.float32), height / count
    reach = max(scale, 1.0)
    for row in range(count):
        centre, total = (row + 0.5) * scale - 0.5, 0.0
        first, stop = max(int(centre - reach + 1), 0), min(int(centre + reach + 1), height)
        for source in range(first, stop):
            total += reach - abs(source - centre)
        for source in range(first, stop):
            weight = np.float32((reach - abs(source - centre)) / total)
            for channel in range(channels):
                for x in range(width):
                    result[channel, row, x] += weight * planes[channel, source, x]
    return result


@compiled
def _transposed(planes: Planes) -> Planes:
    channels, height, width = planes.shape
    result = np.empty((channels, width, height), np.float32)
    for channel in range(channels):
        for x in range(width):
            for y in range(height):
                result[channel, x, y] = planes[channel, y, x]
    return result


@compiled
def _resized(planes: Planes, height: int, width: int) -> Planes:
    """The pass across is the slower one, so it gets the fewer rows."""
    if height < planes.shape[1]:
        return _transposed(_resized_down(_transposed(_resized_down(planes, height)), width))
    return _resized_down(_transposed(_resized_down(_transposed(planes), width)), height)


@compiled
def _resize(planes: Planes, result: Planes) -> None:
    found, flat = _resized(planes, result.shape[1], result.shape[2]).ravel(), result.ravel()
    for index in range(len(flat)):
        flat[index] = found[index]


@compiled_step
def _neighbours(index: int, flow: Any, size: int) -> tuple[Any, Any, Any, Any]:
    """The two samples along one axis between which a flow leads, and their weights.

    One beyond the frame has no weight.
    """
    end = np.float32(size)
    place = np.float32(np.int32(index + 1)) + flow * (_HALF * end)
    place = place if (place > 0) & (place < end + _ONE) else -_ONE  # NaN lies outside too.
    after = np.floor(place)
    of_before = _ONE - (place - after) if after > 0 else _ZERO
    of_after = place - after if (after >= 0) & (after < end) else _ZERO
    before, after = max(after - _ONE, _ZERO), min(max(after, _ZERO), end - _ONE)
    return np.int32(before), np.int32(after), of_before, of_after


@compiled_step
def _find_taps(flow: Planes, y: int, indices: Any, weights: Any) -> None:
    """Write the samples that each place in a row takes from a flat plane, and their weights."""
    _, height, width = flow.shape
    for x in range(width):
        left, right, of_left, of_right = _neighbours(x, flow[0, y, x], width)
        top, bottom, of_top, of_bottom = _neighbours(y, flow[1, y, x], height)
        indices[x, 0], weights[x, 0] = top * width + left, of_top * of_left
        indices[x, 1], weights[x, 1] = top * width + right, of_top * of_right
        indices[x, 2], weights[x, 2] = bottom * width + left, of_bottom * of_left
        indices[x, 3], weights[x, 3] = bottom * width + right, of_bottom * of_right


@compiled
def _change(flow: Planes, earlier: Planes, planes: Planes, change: Planes) -> None:
    channels, height, width = planes.shape
    flow, flat = _resized(flow, height, width), earlier.reshape(channels, -1)
    indices, weights = np.empty((width, _TAPS), np.uint32), np.empty((width, _TAPS), np.float32)
    for y in range(height):
        _find_taps(flow, y, indices, weights)
        for channel in range(channels):
            for x in range(width):
                present, total = planes[channel, y, x], _ZERO
                for tap in range(_TAPS):
                    total += weights[x, tap] * (flat[channel, indices[x, tap]] - present)
                change[channel, y, x] = total


@compiled
def _change_gradient(flow: Planes, slopes: Planes, by_earlier: Planes, by_planes: Planes) -> None:
    """The transpose of :func:`_change`. ``by_earlier`` starts at zero."""
    channels, height, width = slopes.shape
    flow, flat = _resized(flow, height, width), by_earlier.reshape(channels, -1)
    indices, weights = np.empty((width, _TAPS), np.uint32), np.empty((width, _TAPS), np.float32)
    for y in range(height):
        _find_taps(flow, y, indices, weights)
        for channel in range(channels):
            for x in range(width):
                slope, total = slopes[channel, y, x], _ZERO
                for tap in range(_TAPS):
                    flat[channel, indices[x, tap]] += weights[x, tap] * slope
                    total += weights[x, tap] * slope
                by_planes[channel, y, x] = -total


def _for_each(loop: Callable[..., None], *batches: Tensor) -> None:
    arrays = [batch.detach().contiguous().numpy() for batch in batches]
    threads = min(torch.get_num_threads(), max(each.size for each in arrays) // _LEAST_SHARE)
    share(lambda index, _: loop(*[each[index] for each in arrays]), len(arrays[0]), max(threads, 1))


def resized(planes: Tensor, shape: Sequence[int]) -> Tensor:
    """The planes on another grid, without a gradient."""
    _for_each(_resize, planes, result := planes.new_empty(*planes.shape[:2], *shape))
    return result


def change_along(flow: Tensor, earlier: Tensor, planes: Tensor) -> Tensor:
    """The change, without a gradient."""
    _for_each(_change, flow, earlier, planes, change := planes.new_empty(planes.shape))
    return change


def change_gradient(flow: Tensor, slopes: Tensor) -> tuple[Tensor, Tensor]:
    """From the change's gradient to those of the earlier planes and of the present ones."""
    gradients = slopes.new_zeros(slopes.shape), slopes.new_empty(slopes.shape)
    _for_each(_change_gradient, flow, slopes, *gradients)
    return gradients
