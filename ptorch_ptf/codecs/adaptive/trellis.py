"""Trellis-coded quantization: two interleaved quantizers, and the best path between them.

The even quantizer has the multiples of the step. The odd one has zero and the points halfway
between. The parity of each level moves a state, whose lowest bit picks the next quantizer.
"""

import numpy as np
from numpy.typing import NDArray

from ptorch_ptf._compiled import compiled, compiled_step
from ptorch_ptf.codecs.adaptive.levels import bits_of, classify
from ptorch_ptf.codecs.arithmetic import Contexts

Integers = NDArray[np.int64]
Floats = NDArray[np.float32]
_STATES = 8


@compiled_step
def next_state(state: int, magnitude: int) -> int:
    """Ungerboeck's code of eight states."""
    return state >> 1 ^ (5 if state & 1 else 0) ^ (magnitude & 1) << 1


@compiled
def choose_row(
    exact: Floats,
    weights: Floats,
    steps: Integers,
    ratios: Integers,
    contexts: Contexts,
    out: Integers,
) -> None:
    """The magnitudes of least bits plus weighted squared error, by Viterbi's algorithm.

    Args:
        exact: A row of coefficients.
        weights: Bits that a unit of squared error is worth.
        steps: Each coefficient's step.
        ratios: The log of its expected magnitude in steps.
        contexts: The entropy coder's state.
        out: Receives the magnitudes.
    """
    width = len(exact)
    # For each position, and each quantizer and parity: the best magnitude, and its cost.
    magnitudes, costs = np.zeros((width, 4), np.int64), np.zeros(4)
    parities = np.zeros((width, _STATES), np.uint8)
    totals, before = np.full(_STATES, np.inf), np.zeros(_STATES)
    totals[0] = 0
    for x in range(width):
        value, scale = abs(exact[x]) / steps[x], weights[x] * steps[x] * steps[x]
        index, raw = classify(ratios[x])
        for odd in range(2):
            below = int(value + odd / 2)
            for magnitude in (below, below + 1):
                error = value - max(magnitude - odd / 2, 0)
                slot = 2 * odd + (magnitude & 1)
                magnitudes[x, slot] = magnitude
                costs[slot] = scale * error * error + bits_of(contexts, index, raw, odd, magnitude)
            if 0 < below < 3:
                cost = scale * value * value + bits_of(contexts, index, raw, odd, 0)
                if cost < costs[2 * odd]:
                    magnitudes[x, 2 * odd], costs[2 * odd] = 0, cost
        for state in range(_STATES):
            before[state] = totals[state]
        for state in range(_STATES):
            odd = state >> 2
            even_way = before[_previous(state, 0)] + costs[2 * odd]
            odd_way = before[_previous(state, 1)] + costs[2 * odd + 1]
            totals[state], parities[x, state] = min(even_way, odd_way), odd_way < even_way
    state = 0
    for other in range(_STATES):
        state = other if totals[other] < totals[state] else state
    for x in range(width - 1, -1, -1):
        parity = 1 if parities[x, state] else 0
        out[x] = magnitudes[x, 2 * (state >> 2) + parity]
        state = _previous(state, parity)


@compiled_step
def _previous(state: int, parity: int) -> int:
    """The inverse of :func:`next_state`."""
    odd = state >> 2
    return (state ^ 5 * odd ^ parity << 1) << 1 | odd
