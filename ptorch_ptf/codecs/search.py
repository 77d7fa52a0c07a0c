"""Rate control: encode, decode, measure the visibility, and adjust the coarseness."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from torch import Tensor

from ptorch_ptf._observer import Observer
from ptorch_ptf._operator import readings, takes_operator
from ptorch_ptf.codecs.root_finder import RootFinder
from ptorch_ptf.codecs.weights import Emphasis
from ptorch_ptf.metric import Reference

_FINEST, _COARSEST = math.log(1e-3), math.log(1e4)  # The range of the log coarseness.
_INITIAL_SLOPE = 0.7  # Of the log peak, or of minus the log size, against the log coarseness.
_ROUNDS = 14
_KEPT_PIXELS = 4_000_000  # The reference's analysis is cached for images up to this size.
_PEAK_TOLERANCE = 0.04  # A peak within this fraction below the target ends the search.
_SIZE_TOLERANCE = 0.01  # A size within this fraction below the limit ends it too.
_MARGIN = 1 - 1e-4  # This leaves room for another machine's rounding in the model.
# In the first rounds, the error weights rise wherever the visibility map exceeds this quantile,
# by this power of the excess. A lower quantile saves a few bytes at the same peak, but loses as
# much by other metrics.
_REWEIGHTED_ROUNDS, _REWEIGHTING_POWER, _REWEIGHTING_QUANTILE = 2, 3.0, 0.8


class OutOfReach(ValueError):
    """No file of this codec meets the target or the size."""


class Trial(NamedTuple):
    """A file, and the ``(1, C, H, W)`` uint8 image that it decodes to."""

    data: bytes
    pixels: Tensor


class Encoded(NamedTuple):
    """A finished file, and its peak in JND."""

    data: bytes
    peak: float


class Coder(ABC):
    """The encoder of one image. Its one parameter, the coarseness, trades size for visibility.

    Attributes:
        emphasis: Local factors on the error weights, or None if the coder cannot move bits from
            one region to another.
    """

    emphasis: Emphasis | None = None

    @abstractmethod
    def attempt(self, coarseness: float) -> Trial:
        """Encode the image. The coarseness is scaled to be roughly the resulting peak in JND."""

    def finish(self, data: bytes) -> bytes:
        """Apply any slow, lossless packing to the file of a trial."""
        return data


Measure = Callable[[Tensor], tuple[Tensor, int]]
"""Maps decoded pixels to their ``(1, 1, h, w)`` visibility map and its stride in pixels."""


def visibility_measure(image: Tensor, observer: Observer) -> Measure:
    """Make the measure against ``image``. Only a small image's thresholds are cached in memory."""
    is_fused = takes_operator(observer, image, image, with_terms=True)
    if is_fused or image[0, 0].numel() > _KEPT_PIXELS:
        read = partial(readings, observer, reference=image)
    else:
        read = partial(Reference(image, model=observer.model, viewing=observer.viewing)._readings)
    return lambda pixels: observer.visibility(read(pixels, with_terms=True).terms, image.shape[2:])


def encode_once(coder: Coder, measure: Measure, coarseness: float) -> Encoded:
    """Encode at one coarseness, and measure the peak of the result."""
    data, pixels = coder.attempt(coarseness)
    return Encoded(data, float(measure(pixels)[0].max()))


def _search(
    coder: Coder,
    measure: Measure,
    start: float,
    assess: Callable[[bytes, float], float | None],
) -> None:
    """Search for the log coarseness at which ``assess`` is zero, beginning at ``start``.

    ``assess`` takes a file and its peak. It returns a value that is positive if the file is too
    coarse and negative if it is too fine, or None if the file is close enough.
    """
    finder = RootFinder(start, _INITIAL_SLOPE, (_FINEST, _COARSEST))
    for iteration in range(_ROUNDS):
        data, pixels = coder.attempt(math.exp(finder.x))
        grid, step = measure(pixels)
        peak = float(grid.max())
        excess = assess(data, peak)
        if coder.emphasis is not None and iteration < _REWEIGHTED_ROUNDS and peak > 0:
            level = float(
                grid.flatten().kthvalue(math.ceil(_REWEIGHTING_QUANTILE * grid.numel()))[0]
            )
            coder.emphasis.add(
                (grid[0, 0] / max(level, peak / 2)).clamp_min(1) ** _REWEIGHTING_POWER, step
            )
            finder.step(excess or 0.0)
            finder.reset()
        elif excess is None or not finder.step(excess):
            return


def to_peak(coder: Coder, measure: Measure, peak_target: float) -> Encoded:
    """Return the smallest file found whose peak is at most ``peak_target`` JND."""
    met: list[Encoded] = []
    missed: list[float] = []

    def assess(data: bytes, peak: float) -> float | None:
        if peak > peak_target * _MARGIN:
            missed.append(peak)
        else:
            met.append(Encoded(data, peak))
            if peak >= peak_target * (1 - _PEAK_TOLERANCE):
                return None
        return math.log(max(peak / peak_target, 1e-3) / (1 - _PEAK_TOLERANCE / 2))

    _search(coder, measure, math.log(peak_target), assess)
    if not met:
        assess(*encode_once(coder, measure, math.exp(_FINEST)))
    if not met:
        least = math.ceil(min(missed) * 100) / 100
        raise OutOfReach(
            f"A peak of {peak_target:g} JND is out of reach: the finest setting gives {least:.2f}. "
            "Raise the target to that, or keep the image in a lossless format."
        )
    data, peak = min(met, key=lambda each: len(each.data))
    return Encoded(coder.finish(data), peak)


def to_size(coder: Coder, measure: Measure, max_bytes: int, area: int) -> Encoded:
    """Return the file with the lowest peak found that has at most ``max_bytes``."""
    fitting: list[Encoded] = []
    sizes: list[int] = []

    def assess(data: bytes, peak: float) -> float | None:
        data = coder.finish(data)
        sizes.append(len(data))
        if len(data) <= max_bytes:
            fitting.append(Encoded(data, peak))
            if len(data) >= max_bytes * (1 - _SIZE_TOLERANCE) or peak == 0:
                return None
        return math.log(max_bytes * (1 - _SIZE_TOLERANCE / 2) / len(data))

    rate = 8 * max_bytes / area
    _search(coder, measure, math.log(2 / rate), assess)
    if not fitting:
        assess(*encode_once(coder, measure, math.exp(_COARSEST)))
    if not fitting:
        raise OutOfReach(
            f"A size of {max_bytes} bytes is out of reach: the coarsest setting takes "
            f"{min(sizes)}. Allow that many, or scale the image down."
        )
    return min(fitting, key=lambda each: (each.peak, len(each.data)))
