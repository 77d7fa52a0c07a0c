"""Hahn and Mathews 1997: zerotrees in one pass a threshold, and thresholds that fall by three."""

import numpy as np

from ptorch_ptf._core.compiled import compiled, compiled_step
from ptorch_ptf.codecs.arithmetic import (
    EVEN_CONTEXT,
    READING,
    Stream,
    code_bit,
    code_raw,
    exhausted,
)
from ptorch_ptf.codecs.embedded.trees import (
    CHILD,
    DEPTH,
    HEIGHT,
    START,
    WIDTH,
    Bands,
    Floats,
    beyond,
    find_largest_below,
    parent_count,
    parent_of,
)

THRESHOLD_RATIO = 3
_CONTEXTS = 2 * 3 * 2 * 2  # For each band and pass.


@compiled_step
def _ternary_level(residual: float, threshold: float) -> int:
    """Quantize a residual to -1, 0 or 1, in units of twice the threshold."""
    return int(residual > threshold) - int(residual < -threshold)


@compiled
def reconstruct(
    exact: Floats, limits: Floats, threshold: float, passes: int, values: Floats
) -> None:
    """Fill in the ``values`` that :func:`code` arrives at, with no coding."""
    for index in range(len(exact)):
        value, current = np.float32(0), threshold
        for _ in range(passes):
            if abs(exact[index] - value) <= limits[index]:
                break
            value += np.float32(2 * current * _ternary_level(exact[index] - value, current))
            current /= THRESHOLD_RATIO
        values[index] = value


@compiled
def code(
    stream: Stream,
    bands: Bands,
    exact: Floats,
    limits: Floats,
    threshold: float,
    passes: int,
    values: Floats,
) -> None:
    """Code every pass, or as much as the stream holds, adding to ``values``.

    A residual within its limit counts as zero (steps 4 and 8), so the decoder needs no limit.
    """
    writing = not stream.state[READING]
    below = np.zeros(parent_count(bands) if writing else 0, np.float32)
    # In this pass: 0 within a zerotree, 1 for an isolated zero, 2 for a significant residual.
    symbols = np.zeros(len(values), np.uint8)
    for _ in range(passes):
        if writing:
            find_largest_below(exact, values, limits, bands, below)
        for band in range(len(bands)):
            contexts, width = np.full(_CONTEXTS, EVEN_CONTEXT, np.int32), bands[band, WIDTH]
            for y in range(bands[band, HEIGHT]):
                for x in range(width):
                    index = bands[band, START] + y * width + x
                    parent = symbols[parent_of(bands, band, y, x)] if bands[band, DEPTH] else 1
                    symbols[index] = 0
                    if parent == 0:
                        continue
                    west, north = symbols[index - 1] if x else 0, symbols[index - width] if y else 0
                    context = 6 * int(values[index] != 0) + 3 * int(parent == 2)
                    level = 0
                    if writing:
                        residual = beyond(exact[index] - values[index], limits[index])
                        level = _ternary_level(residual, threshold)
                    if code_bit(
                        stream, contexts, context + int(west == 2) + int(north == 2), abs(level)
                    ):
                        level = 1 - 2 * code_raw(stream, 1, int(level < 0))
                        symbols[index] = 2
                    elif bands[band, CHILD] >= 0:
                        context += 12 + int(west > 0) + int(north > 0)
                        has_significant = int(writing and below[index] > threshold)
                        symbols[index] = code_bit(stream, contexts, context, has_significant)
                    if exhausted(stream):
                        return
                    values[index] += np.float32(2 * threshold * level)
        threshold /= THRESHOLD_RATIO
