"""Logarithms in 32nds of an octave, from tables that no processor's rounding can change."""

from functools import reduce
from math import isqrt

import numpy as np

from ptorch_ptf._core.compiled import compiled_step

OCTAVE = 32
_LOGS = np.array([max((n**OCTAVE).bit_length() - 1, 0) for n in range(1024)], np.int64)
_POWERS = np.array(
    [reduce(lambda n, _: isqrt(n), range(5), 2 ** (16 * OCTAVE + part)) for part in range(OCTAVE)],
    np.int64,
)


@compiled_step
def log(value: int) -> int:
    """About ``32 log2(value)``, rounded down; 0 for 0."""
    octaves = 0
    while value >= 1024:
        value, octaves = value >> 4, octaves + 4
    return int(_LOGS[value] + OCTAVE * octaves)


@compiled_step
def exp(logarithm: int) -> int:
    """About ``2 ** (logarithm / 32)``, rounded down."""
    return int(_POWERS[logarithm & 31] << (logarithm >> 5) >> 16)
