"""The closed loop: code, decode, look at the map, and try again."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor

from ptorch_ptf._observer import Observer
from ptorch_ptf.codecs.weights import Emphasis
from ptorch_ptf.metric import Reference

_FINEST, _COARSEST = math.log(1e-3), math.log(1e4)
_ROUNDS = 14
_KEPT_PIXELS = 4_000_000
_CLOSE = 0.04  # A peak this near below the target ends the search.
_CLOSE_IN_SIZE = 0.01
_MARGIN = 1 - 1e-4  # For another machine's rounding in the model.
# In the first rounds, weights rise where the map is in its top fifth, by this power of the excess.
# Levelling more of the map saves a little at the same peak, and loses as much by other metrics.
_STEERED_ROUNDS, _STEERING, _LEVEL = 2, 3.0, 0.8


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
    """One image's encoder, with one dial.

    Attributes:
        emphasis: None, unless the coder can spend more in some places than in others.
    """

    emphasis: Emphasis | None = None

    @abstractmethod
    def attempt(self, coarseness: float) -> Trial:
        """Code the image so that its peak is about ``coarseness``."""

    def finish(self, data: bytes) -> bytes:
        """A trial's file in its last form, with the same pixels."""
        return data


Look = Callable[[Tensor], tuple[Tensor, int]]
"""From decoded pixels to the ``(1, 1, h, w)`` map, and the pixels between its samples."""


def looking_at(image: Tensor, observer: Observer) -> Look:
    """A large image's thresholds would fill the memory, so only a small one's are kept."""
    if image[0, 0].numel() > _KEPT_PIXELS:
        return lambda pixels: observer.visibility(observer.evidence(pixels, image), image.shape[2:])
    reference = Reference(image, model=observer.model, viewing=observer.viewing)
    return lambda pixels: observer.visibility(reference._evidence(pixels), image.shape[2:])


class _Dial:
    """Finds where a rising, slightly ragged function of the log coarseness is zero."""

    def __init__(self, start: float, slope: float) -> None:
        self.at, self._slope = min(max(start, _FINEST), _COARSEST), slope
        self._below: tuple[float, float] | None = None
        self._above: tuple[float, float] | None = None
        self._last: tuple[float, float] | None = None

    def move(self, excess: float) -> bool:
        """Go on from the function's value here. False if there is nowhere left to go."""
        here, last = (self.at, excess), self._last
        self._last = here
        self._below, self._above = (self._below, here) if excess > 0 else (here, self._above)
        if self._below and self._above:
            (low, under), (high, over) = self._below, self._above
            self.at = low + (high - low) * min(max(under / (under - over), 0.2), 0.8)
            return high - low > 1e-3
        if last:  # On a plateau, the strides grow.
            measured = (excess - last[1]) / (self.at - last[0])
            self._slope = min(max(measured, self._slope / 2.5), 2 * self._slope)
        self.at = min(max(self.at - min(max(excess / self._slope, -3), 3), _FINEST), _COARSEST)
        return self.at != here[0]

    def forget(self) -> None:
        """The function has changed."""
        self._below = self._above = self._last = None


def measured(coder: Coder, look: Look, coarseness: float) -> Encoded:
    """One attempt, with its peak."""
    data, pixels = coder.attempt(coarseness)
    return Encoded(data, float(look(pixels)[0].max()))


def _search(
    coder: Coder,
    look: Look,
    dial: _Dial,
    assess: Callable[[bytes, float], float | None],
) -> None:
    """Try until ``assess`` of a file and its peak, the dial's excess, is None."""
    for turn in range(_ROUNDS):
        data, pixels = coder.attempt(math.exp(dial.at))
        grid, step = look(pixels)
        peak = float(grid.max())
        excess = assess(data, peak)
        if coder.emphasis is not None and turn < _STEERED_ROUNDS and peak > 0:
            level = float(grid.flatten().kthvalue(math.ceil(_LEVEL * grid.numel()))[0])
            coder.emphasis.add((grid[0, 0] / max(level, peak / 2)).clamp_min(1) ** _STEERING, step)
            dial.move(excess or 0.0)
            dial.forget()
        elif excess is None or not dial.move(excess):
            return


def to_target(coder: Coder, look: Look, target: float) -> Encoded:
    """The smallest file found whose peak is at most ``target``."""
    met: list[Encoded] = []
    missed: list[float] = []

    def assess(data: bytes, peak: float) -> float | None:
        if peak > target * _MARGIN:
            missed.append(peak)
        else:
            met.append(Encoded(data, peak))
            if peak >= target * (1 - _CLOSE):
                return None
        return math.log(max(peak / target, 1e-3) / (1 - _CLOSE / 2))

    _search(coder, look, _Dial(math.log(target), 0.7), assess)
    if not met:
        assess(*measured(coder, look, math.exp(_FINEST)))
    if not met:
        least = math.ceil(min(missed) * 100) / 100
        raise OutOfReach(
            f"A peak of {target:g} JND is out of reach: the finest setting gives {least:.2f}. "
            "Raise the target to that, or keep the image in a lossless format."
        )
    data, peak = min(met, key=lambda each: len(each.data))
    return Encoded(coder.finish(data), peak)


def to_size(coder: Coder, look: Look, max_bytes: int, area: int) -> Encoded:
    """The file of the lowest peak found that has at most ``max_bytes``."""
    fitting: list[Encoded] = []
    sizes: list[int] = []

    def assess(data: bytes, peak: float) -> float | None:
        data = coder.finish(data)
        sizes.append(len(data))
        if len(data) <= max_bytes:
            fitting.append(Encoded(data, peak))
            if len(data) >= max_bytes * (1 - _CLOSE_IN_SIZE) or peak == 0:
                return None
        return math.log(max_bytes * (1 - _CLOSE_IN_SIZE / 2) / len(data))

    rate = 8 * max_bytes / area
    _search(coder, look, _Dial(math.log(2 / rate), 0.7), assess)
    if not fitting:
        assess(*measured(coder, look, math.exp(_COARSEST)))
    if not fitting:
        raise OutOfReach(
            f"A size of {max_bytes} bytes is out of reach: the coarsest setting takes "
            f"{min(sizes)}. Allow that many, or scale the image down."
        )
    return min(fitting, key=lambda each: (each.peak, len(each.data)))
