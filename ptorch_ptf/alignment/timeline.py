"""Pairing two clips' frames by time. Each frame is shown until the next one."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ptorch_ptf.io.video.frames import Frame
from ptorch_ptf.io.video.selection import INSTANT, Selection

# Two changes of frame count as one if the slower clip's comes at most so many intervals before the
# other's, or after it. FFmpeg's conversion of a frame rate rounds a tie the same way.
_EARLIER, _LATER = 0.55, 0.45
_CLOSE = 1.02  # Two rates within this factor are shown at the reference's.
_LONGEST_HOLD = 3600.0  # In seconds.


class Shown(NamedTuple):
    """Two frames at one refresh of the display. They are fresh if both have just appeared."""

    test: Frame
    reference: Frame
    time: float
    is_fresh: bool


class Timeline(NamedTuple):
    """The usual frame rates of a test and of its reference, and whether the test has gaps."""

    test_rate: float
    reference_rate: float
    has_gaps: bool = False

    @property
    def rate(self) -> float:
        """The display's, which is the higher one."""
        is_higher = self.test_rate > _CLOSE * self.reference_rate
        return self.test_rate if is_higher else self.reference_rate

    @property
    def slack(self) -> float:
        """The seconds by which the durations of two copies may differ: nearly one frame.

        FFmpeg may add another as it converts a frame rate, and a test with gaps may lack its last.
        """
        slower, faster = sorted((self.test_rate, self.reference_rate))
        return (1.9 if self.has_gaps or faster > _CLOSE * slower else 0.9) / slower

    def _order(self, test: Frame, reference: Frame) -> int:
        """-1 if the test's frame ends first, 1 if the reference's does, and 0 if both end."""
        interval = min(1 / self.rate, max(each.end - each.time for each in (test, reference)))
        sign = 1 if self.test_rate < self.reference_rate else -1
        lateness = sign * (test.end - reference.end) / max(interval, INSTANT)  # Of the slower clip.
        return -sign if lateness < -_EARLIER else sign if lateness >= _LATER else 0

    def _refreshes(self, start: float, end: float, selection: Selection) -> Iterator[float]:
        """The times at which a pair is shown, as far as the selection needs them."""
        if min(end, selection.stop) - max(start, selection.start) > _LONGEST_HOLD:
            raise ValueError(
                f"The frame at {start:.3f} s is shown for more than an hour, which is the limit. "
                "Correct the time stamps, or choose a part with --start and --duration."
            )
        count, index = max(1, round((end - start) * self.rate)), 0
        step = (end - start) / count
        while index < count:
            time = start + index * step
            if (needed := selection.next_needed(time)) >= end:
                return
            if needed < time + step:
                yield time
            index = max(index + 1, math.floor((needed - start) / step))

    def pairs(
        self, tests: Iterator[Frame], references: Iterator[Frame], selection: Selection
    ) -> Iterator[Shown]:
        """What the display shows, until either clip or the selection ends."""
        test, reference, are_new = next(tests, None), next(references, None), True
        latest_end = None  # A test's last frame is held a little longer if the reference goes on.
        while test is not None and reference is not None:
            if test.is_last:
                latest_end = latest_end or test.end + self.slack
                if test.end < reference.end <= latest_end:
                    test = test._replace(end=reference.end)
            is_fresh = are_new and abs(test.time - reference.time) <= _EARLIER / self.rate
            order = self._order(test, reference)
            leading = reference if self.rate == self.reference_rate else test  # It sets the times.
            start = leading.time if is_fresh else max(test.time, reference.time)
            end = min(test.end, reference.end) if order else leading.end
            if end > start + INSTANT:
                for time in self._refreshes(start, end, selection):
                    yield Shown(test, reference, time, is_fresh and time == start)
            are_new = order == 0 or end <= start + INSTANT
            if end + INSTANT >= selection.last_needed:
                return
            if order < 0 or (order == 0 and not test.is_last):
                test = next(tests, None)
            if order >= 0:
                reference = next(references, None)
