"""Entropy coding of one quantized magnitude, conditioned on its expected size."""

import numpy as np
from numpy.typing import NDArray

from ptorch_ptf._core.compiled import compiled_step
from ptorch_ptf.codecs.adaptive.logs import OCTAVE, exp
from ptorch_ptf.codecs.arithmetic import (
    CERTAIN,
    NUMBER_CONTEXTS,
    Contexts,
    Stream,
    code_bit,
    code_number,
    code_raw,
    new_contexts,
)

Prices = NDArray[np.float32]

_UNARY = 16  # Magnitudes up to this are coded in unary, and the excess in Elias's gamma code.
_CLASSES = 40  # Quarter octaves of the expected magnitude, from 1/128 of a step up.
_BITS = -np.log2((np.arange(4096) + 0.5) / 4096).astype(np.float32)


def initial_contexts() -> Contexts:
    """Start the contexts of each class and quantizer at a geometric distribution."""
    means = np.array([exp(8 * min(index, 32 + index % 4) + 4 + 9 * OCTAVE) for index in range(40)])
    contexts = (CERTAIN * means // (means + 2**16)) << 8 | 7
    return np.concatenate(
        [contexts.repeat(2 * _UNARY).astype(np.int32), new_contexts(NUMBER_CONTEXTS)]
    )


@compiled_step
def classify(ratio: int) -> tuple[int, int]:
    """Map the log of the expected level to a context class and a count of raw low bits."""
    raw = min(max((ratio >> 5) - 1, 0), 24)
    index = min(max((ratio - OCTAVE * raw + 7 * OCTAVE) >> 3, 0), 35)
    return index + (4 if raw else 0), raw


@compiled_step
def code_magnitude(stream: Stream, contexts: Contexts, ratio: int, odd: int, magnitude: int) -> int:
    """Code a magnitude of the ``odd`` quantizer or the even one."""
    index, raw = classify(ratio)
    first, upper, count = (2 * index + odd) * _UNARY, magnitude >> raw, 0
    while count < _UNARY and code_bit(stream, contexts, first + count, int(upper > count)):
        count += 1
    if count == _UNARY:
        count += code_number(stream, contexts, 2 * _CLASSES * _UNARY, upper - _UNARY)
    return min(count << raw | code_raw(stream, raw, magnitude), 1 << 30)


def new_prices() -> Prices:
    """Room for :func:`update_prices`."""
    return np.empty((2 * _CLASSES, _UNARY + 1), np.float32)


@compiled_step
def update_prices(contexts: Contexts, prices: Prices) -> None:
    """Tabulate the bits of each unary count, in each class and quantizer. This is the encoder's."""
    for row in range(len(prices)):
        passed = np.float32(0)
        for count in range(_UNARY):
            chance = contexts[row * _UNARY + count] >> 18
            prices[row, count] = passed + _BITS[4095 - chance]
            passed += _BITS[chance]
        prices[row, _UNARY] = passed


@compiled_step
def bits_of(prices: Prices, index: int, raw: int, odd: int, magnitude: int) -> np.float32:
    """Estimate the bits of :func:`code_magnitude` and a sign."""
    upper = magnitude >> raw
    bits = prices[2 * index + odd, min(upper, _UNARY)] + np.float32(raw + (magnitude > 0))
    if upper >= _UNARY:
        return bits + np.float32(2 * np.log2(upper - _UNARY + 1) + 1)
    return bits
