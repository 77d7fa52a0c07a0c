"""The peak signal-to-noise ratio, which must cost little beside the model."""

import math

import numpy as np
import torch

from ptorch_ptf._core.compiled import compiled
from ptorch_ptf.alignment.display import DisplayedPair, mean_square
from ptorch_ptf.io.stored import Samples

_RUN = 2**15  # So many squares of bytes fit into 32 bits, which a CPU sums in vectors.


@compiled
def _squared_differences(first: Samples, second: Samples) -> int:
    total = 0
    for start in range(0, len(first), _RUN):
        part, ours, theirs = np.int32(0), first[start : start + _RUN], second[start : start + _RUN]
        for index in range(len(ours)):
            difference = np.int32(ours[index]) - np.int32(theirs[index])
            part = np.int32(part + difference * difference)
        total += int(part)
    return total


def squared_error(shown: DisplayedPair) -> float:
    """The mean squared difference in [0, 1] units. That of bytes is summed in integers."""
    if shown.test.dtype == shown.reference.dtype == torch.uint8:
        first, second = (image.contiguous().numpy().ravel() for image in shown)
        return _squared_differences(first, second) / (255**2 * len(first))
    return mean_square(*shown)


def psnr(square: float) -> float:
    """A mean squared difference in dB."""
    return -10 * math.log10(square) if square else math.inf
