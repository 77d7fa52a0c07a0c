"""Flags for the blocks of a subband that hold nothing, whose coefficients are then skipped."""

import numpy as np

from ptorch_ptf._core.compiled import compiled
from ptorch_ptf.codecs.adaptive.band import BLOCK, Neighbourhood, Plane, sample_at
from ptorch_ptf.codecs.adaptive.logs import OCTAVE, log
from ptorch_ptf.codecs.adaptive.trellis import Floats
from ptorch_ptf.codecs.arithmetic import Contexts, Stream, code_bit, exhausted

_CLASSES = 8  # Octaves of the earlier subbands' activity in a block.
FLAG_CONTEXTS = 3 * _CLASSES


@compiled
def worth_coding(
    exact: Floats, weights: Floats, scale: float, level_bits: float, block_bits: float
) -> Plane:
    """1 for each block whose coefficients would save more than ``block_bits`` if they were coded.

    Each saves its weighted square times ``scale``, less ``level_bits``, or nothing.
    """
    height, width = exact.shape
    flags = np.zeros((-(-height // BLOCK), -(-width // BLOCK)), np.int32)
    saved = np.zeros(flags.shape[1] * BLOCK, np.float32)
    factor, cost, nothing = np.float32(scale), np.float32(level_bits), np.float32(0)
    for row in range(len(flags)):
        saved[:] = 0
        for y in range(row * BLOCK, min(row * BLOCK + BLOCK, height)):
            for x in range(width):
                saved[x] += max(factor * weights[y, x] * exact[y, x] * exact[y, x] - cost, nothing)
        for column in range(flags.shape[1]):
            flags[row, column] = saved[column * BLOCK : column * BLOCK + BLOCK].sum() > block_bits
    return flags


@compiled
def code_flags(
    stream: Stream, contexts: Contexts, neighbourhood: Neighbourhood, step: int, flags: Plane
) -> None:
    """Code the flags, each given two neighbouring ones and the activity over the log ``step``."""
    parent, first, second, luma, chroma = neighbourhood.activity
    shift = neighbourhood.parent_shift
    for row in range(flags.shape[0]):
        if exhausted(stream):
            return
        for column in range(flags.shape[1]):
            activity = 0
            for y in range(row * BLOCK + 1, row * BLOCK + BLOCK, 3):
                for x in range(column * BLOCK + 1, column * BLOCK + BLOCK, 3):
                    activity += sample_at(parent, y >> shift, x >> shift)
                    activity += 2 * (sample_at(first, y, x) + sample_at(second, y, x))
                    activity += sample_at(luma, y, x) + 2 * sample_at(chroma, y, x)
            size = min(max((log(activity) - step) // OCTAVE + 3, 0), _CLASSES - 1)
            near = (flags[row, column - 1] if column else 0) + (
                flags[row - 1, column] if row else 0
            )
            flags[row, column] = code_bit(stream, contexts, 3 * size + near, flags[row, column])
