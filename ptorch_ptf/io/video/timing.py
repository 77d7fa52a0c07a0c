"""From a track's time stamps to its usual frame rate, and to the time of each frame."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ptorch_ptf.io.stored import Samples

LONGEST_GAP = 10.0  # Like FFmpeg, we take a longer gap in a broadcast format for a reset clock.
ROUNDING = 0.001  # In seconds. Matroska and FLV round their time stamps to this.
_NEAR, _SAME_RATE = 0.4, 0.02  # By these shares, intervals may differ from the usual one.


def usual_rate(times: Samples, stated: Iterable[Any]) -> float | None:
    """The rate of the shorter intervals between sorted times, or a stated rate that fits those."""
    rates, intervals = [float(each) for each in stated if each], np.diff(times)
    if not len(intervals := intervals[intervals > 0]):
        return next(iter(rates), None)
    short = np.quantile(intervals, 0.25, method="lower")
    usual = intervals[abs(intervals - short) <= _NEAR * short + ROUNDING]
    tolerance = _SAME_RATE + ROUNDING / usual.sum()
    fitting = (rate for rate in rates if abs(rate * usual.mean() - 1) < tolerance)
    return next(fitting, float(f"{1 / usual.mean():.5g}"))


class Clock(NamedTuple):
    """How a track's frames get their times, in seconds from the first.

    Attributes:
        rate: The usual frames a second.
        unit: The seconds in a unit of the time stamps, or 0 if the frames are only counted.
        origin: The first frame's time stamp, in seconds.
        may_reset: Whether the format lets its time stamps jump.
    """

    rate: float
    unit: float
    origin: float = 0.0
    may_reset: bool = False

    def unrounded(self, time: float) -> float:
        """A time that the container has rounded is put back on the grid of the usual rate."""
        on_grid = round(time * self.rate) / self.rate
        return on_grid if abs(time - on_grid) <= ROUNDING else time

    def timed(self, frames: Iterable[Any]) -> Iterator[tuple[float, Any]]:
        """Each frame with its time. One without a usable time stamp follows the one before it."""
        origin, last = self.origin, None
        for frame in frames:
            time = 0.0 if last is None else last + 1 / self.rate
            if self.unit and (stamp := stamp_of(frame)) is not None:
                stated = stamp * self.unit - origin
                if last is None or last < stated <= last + LONGEST_GAP:
                    time = stated
                elif self.may_reset:
                    origin += stated - time
                elif stated > last:
                    time = stated
            yield self.unrounded(last := time), frame

    def length_of_last(self, duration: int | None) -> float:
        """The seconds of a last frame. Some containers state no duration, and some a token one."""
        return max((duration or 0) * self.unit, 1 / self.rate)


def stamp_of(frame: Any) -> int | None:
    """The time stamp by which FFmpeg shows a frame."""
    stamps = getattr(frame, "best_effort_timestamp", None), frame.pts, frame.dts
    return next((each for each in stamps if each is not None), None)
