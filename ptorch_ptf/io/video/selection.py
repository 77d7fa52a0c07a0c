"""Which parts of a clip are scored."""

import math
from typing import NamedTuple

INSTANT = 1e-5  # Two times that differ by fewer seconds are the same.


class Selection(NamedTuple):
    """From ``start`` until ``stop``, the first ``length`` of ``every`` so many seconds.

    The ``lead`` before each part is decoded too, because a frame's scores depend on it.
    """

    start: float = 0.0
    stop: float = math.inf
    every: float = math.inf
    length: float = math.inf
    lead: float = 0.0

    @property
    def last_needed(self) -> float:
        """A clip's first frames have no past, and depend on the frames after them."""
        return max(self.stop, self.lead)

    def counts(self, time: float) -> bool:
        """Whether a frame that appears at this time is scored."""
        time += INSTANT
        return self.start <= time < self.stop and (time - self.start) % self.every < self.length

    def next_needed(self, time: float) -> float:
        """The first moment from ``time`` on that has to be decoded, or infinity."""
        begin = self.start
        if (passed := time + INSTANT - self.start - self.length) >= 0:
            begin += self.every * (passed // self.every + 1)
        if begin >= self.stop or time + INSTANT >= self.last_needed:
            return math.inf
        return max(time, begin - self.lead)

    def in_clock(self, shift: float, factor: float) -> "Selection":
        """The same parts, by a clock that reads ``(time + shift) * factor``."""
        shifted = self._replace(start=self.start + shift, stop=self.last_needed + shift)
        return Selection._make(each * factor for each in shifted)
