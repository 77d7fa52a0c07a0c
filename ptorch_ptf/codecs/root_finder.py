"""A root finder for the search over a coder's step scale."""

import math
from typing import NamedTuple

_TOLERANCE = 1e-3  # A bracket this narrow ends the search.
_MAX_STEP = 3
# An interpolated point stays within these fractions of the bracket, so the bracket always shrinks.
_MIN_FRACTION, _MAX_FRACTION = 0.2, 0.8
# In one step, the estimated slope may fall or rise by at most these factors.
_MAX_SLOPE_FALL, _MAX_SLOPE_RISE = 2.5, 2


class _Sample(NamedTuple):
    x: float
    value: float


def _clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


class RootFinder:
    """Finds the zero of an increasing, slightly noisy function that the caller evaluates.

    It takes secant steps until it has bracketed the root, and then uses regula falsi.

    Args:
        start: The first point to evaluate.
        slope: A first estimate of the function's slope.
        bounds: The lowest and the highest point that may be evaluated.
        spacing: If this is not 0, only points that are so far apart, from the lowest on, may be.

    Attributes:
        x: The point to evaluate next.
    """

    def __init__(
        self, start: float, slope: float, bounds: tuple[float, float], spacing: float = 0.0
    ) -> None:
        self._slope, self._bounds, self._spacing = slope, bounds, spacing
        self.x = self._allowed(start, *bounds)
        self._below: _Sample | None = None
        self._above: _Sample | None = None
        self._last: _Sample | None = None

    def _allowed(self, x: float, low: float, high: float) -> float:
        x, origin = _clamp(x, low, high), self._bounds[0]
        return origin + self._spacing * round((x - origin) / self._spacing) if self._spacing else x

    def step(self, value: float) -> bool:
        """Take the function's value at ``x`` and move on. Returns False if no move is left."""
        here, last = _Sample(self.x, value), self._last
        self._last = here
        if value > 0:
            self._above = here
        else:
            self._below = here
        if self._below and self._above:
            width = self._above.x - self._below.x
            fraction = self._below.value / (self._below.value - self._above.value)
            x = self._below.x + width * _clamp(fraction, _MIN_FRACTION, _MAX_FRACTION)
            self.x = self._allowed(x, self._below.x + self._spacing, self._above.x - self._spacing)
            return width > max(_TOLERANCE, 1.5 * self._spacing)
        if last:  # On a plateau the slope falls, so the steps grow.
            secant = (value - last.value) / (self.x - last.x)
            lowest, highest = self._slope / _MAX_SLOPE_FALL, self._slope * _MAX_SLOPE_RISE
            self._slope = _clamp(secant, lowest, highest)
        length = _clamp(abs(value) / self._slope, self._spacing, _MAX_STEP)
        self.x = self._allowed(self.x - math.copysign(length, value), *self._bounds)
        return self.x != here.x

    def reset(self) -> None:
        """Discard the samples so far, because the function has changed."""
        self._below = self._above = self._last = None
