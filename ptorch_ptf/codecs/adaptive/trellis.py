"""Trellis-coded quantization: two interleaved quantizers, and the best path between them.

The even quantizer has the multiples of the step. The odd one has zero and the points halfway
between. The parity of each level moves a state, whose lowest bit picks the next quantizer.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ptorch_ptf._core.compiled import compiled, compiled_step
from ptorch_ptf.codecs.adaptive.levels import Prices, bits_of, classify

Integers = NDArray[np.int64]
Floats = NDArray[np.float32]
Totals = tuple[np.float32, ...]
_STATES = 8


@compiled_step
def next_state(state: int, magnitude: int) -> int:
    """Ungerboeck's code of eight states."""
    return state >> 1 ^ (5 if state & 1 else 0) ^ (magnitude & 1) << 1


@compiled_step
def _candidates(
    value: np.float32, scale: np.float32, prices: Prices, ratio: int, odd: int
) -> tuple[np.float32, np.float32, np.integer[Any], int]:
    """One quantizer's least cost with an even magnitude and with an odd one, and those two."""
    (index, raw), shift, zero = classify(ratio), np.float32(0.5 * odd), np.float32(0)
    below = int(value + shift)
    even, uneven = below + 1 & ~1, below | 1
    errors = value - max(np.float32(even) - shift, zero), value - np.float32(uneven) + shift
    even_cost = scale * errors[0] * errors[0] + bits_of(prices, index, raw, odd, even)
    uneven_cost = scale * errors[1] * errors[1] + bits_of(prices, index, raw, odd, uneven)
    dropped = scale * value * value + bits_of(prices, index, raw, odd, 0)
    return min(even_cost, dropped), uneven_cost, even * (even_cost < dropped), uneven


@compiled_step
def _advance(
    before: Totals, costs: tuple[np.float32, ...], state: int
) -> tuple[np.float32, np.integer[Any]]:
    """The cheaper way into a state, and that way's parity in the state's own bit."""
    by_even = before[_previous(state, 0)] + costs[2 * (state >> 2)]
    by_odd = before[_previous(state, 1)] + costs[2 * (state >> 2) + 1]
    return min(by_even, by_odd), np.int64(by_odd < by_even) << state


@compiled
def choose_row(
    values: Floats, scales: Floats, ratios: Integers, prices: Prices, out: Integers
) -> None:
    """The magnitudes of least bits plus weighted squared error, by Viterbi's algorithm.

    Args:
        values: A row of magnitudes, in steps.
        scales: Bits that an error of one step is worth.
        ratios: The log of each expected magnitude in steps.
        prices: The entropy coder's.
        out: Receives the magnitudes.
    """
    # For each position: the best magnitude of each quantizer and parity, and the states' parities.
    found, never = np.empty((len(values), 5), np.int64), np.float32(np.inf)
    totals: Totals = np.float32(0), never, never, never, never, never, never, never
    for x in range(len(values)):
        even = _candidates(values[x], scales[x], prices, ratios[x], 0)
        odd = _candidates(values[x], scales[x], prices, ratios[x], 1)
        found[x, 0], found[x, 1], found[x, 2], found[x, 3] = even[2], even[3], odd[2], odd[3]
        least = min(even[0], even[1])  # Taking this off keeps the totals small, and so precise.
        costs = even[0] - least, even[1] - least, odd[0] - least, odd[1] - least
        # The states are spelled out, so that their totals stay in registers.
        a, b = _advance(totals, costs, 0), _advance(totals, costs, 1)
        c, d = _advance(totals, costs, 2), _advance(totals, costs, 3)
        e, f = _advance(totals, costs, 4), _advance(totals, costs, 5)
        g, h = _advance(totals, costs, 6), _advance(totals, costs, 7)
        totals = a[0], b[0], c[0], d[0], e[0], f[0], g[0], h[0]
        found[x, 4] = a[1] | b[1] | c[1] | d[1] | e[1] | f[1] | g[1] | h[1]
    state = 0
    for other in range(_STATES):
        state = other if totals[other] < totals[state] else state
    for x in range(len(values) - 1, -1, -1):
        parity = found[x, 4] >> state & 1
        out[x] = found[x, 2 * (state >> 2) + parity]
        state = _previous(state, parity)


@compiled_step
def _previous(state: int, parity: int) -> int:
    """The inverse of :func:`next_state`."""
    odd = state >> 2
    return (state ^ 5 * odd ^ parity << 1) << 1 | odd
