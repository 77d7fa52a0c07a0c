"""Noticing that two clips are a frame out of step."""

import torch
from torch import Tensor

from ptorch_ptf._core.inputs import as_float
from ptorch_ptf.alignment.display import DisplayedPair, mean_square

_SAMPLES = 200  # About so many of a frame's columns are looked at.
_BETTER = 0.7  # A neighbouring frame fits better if its squared error is below this share.
_OFTEN, _LEAST = 0.25, 3  # The share and the number of frames for which it has to.


class OffsetCheck:
    """Compares each frame of the test with the reference's before it and after it."""

    def __init__(self) -> None:
        self._before: list[Tensor] = []
        self._count, self._late, self._early = 0, 0, 0

    def add(self, shown: DisplayedPair) -> None:
        """Take the next pair of frames."""
        step = max(1, shown.test.shape[2] // _SAMPLES)
        test, reference = (as_float(x[:, ::step, ::step], torch.float32).mean(0) for x in shown)
        if self._before:
            last_test, last_reference = self._before
            own = min(mean_square(test, reference), mean_square(last_test, last_reference))
            self._late += mean_square(test, last_reference) < _BETTER * own
            self._early += mean_square(last_test, reference) < _BETTER * own
            self._count += 1
        self._before = [test, reference]

    def notes(self) -> list[str]:
        """A sentence, if they seem to be."""
        most = max(self._late, self._early)
        if most < max(_OFTEN * self._count, min(_LEAST, self._count), 1):
            return []
        side = "behind" if self._late > self._early else "ahead of"
        return [
            f"The clips seem to be out of step: in {most} frames the test is one {side} the "
            "reference. Check for a dropped or repeated frame."
        ]
