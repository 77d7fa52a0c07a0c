"""Said and Pearlman's SPIHT, stopped for each coefficient once it is within its limit.

The decoder has no limits. A coefficient that starts within its own counts as zero, and never turns
significant. Any other has one flag before each refinement that says whether it is done. Neighbours
have similar limits and stop in the same plane, so that in their context the flag costs little.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptorch_ptf._core.compiled import compiled, compiled_step
from ptorch_ptf.codecs.arithmetic import (
    EVEN_CONTEXT,
    READING,
    Contexts,
    Stream,
    code_bit,
    code_raw,
    exhausted,
)
from ptorch_ptf.codecs.embedded.trees import (
    CHILD,
    DEPTH,
    HEIGHT,
    PLANE,
    START,
    WIDTH,
    Bands,
    Floats,
    beyond,
    find_largest_below,
    parent_count,
)

THRESHOLD_RATIO = 2
_INSIGNIFICANT, _REFINING, _DONE = range(3)
# Each band's contexts, for one bit plane: where those of each kind of decision start.
_OLD_PIXEL, _NEW_PIXEL, _DESCENDANTS, _TYPE_B, _STOP, _REFINEMENT, _CONTEXTS = (
    0,
    5,
    20,
    30,
    35,
    60,
    61,
)
Entries = NDArray[np.int64]
"""A list of coefficients: each is its index times 256, plus twice its band, plus a flag."""


class _State(NamedTuple):
    stream: Stream
    bands: Bands
    contexts: Contexts
    exact: Floats  # Empty in reading, as the limits are.
    limits: Floats
    values: Floats
    states: NDArray[np.uint8]


@compiled
def reconstruct(
    exact: Floats, limits: Floats, threshold: float, passes: int, values: Floats
) -> None:
    """Fill in the ``values`` that :func:`code` arrives at, with no coding."""
    for index in range(len(exact)):
        value, current = np.float32(0), threshold
        for _ in range(passes):
            residual = exact[index] - value
            if abs(residual) <= limits[index]:
                break
            if value:
                value += np.float32(current / 2 if residual >= 0 else -current / 2)
            elif abs(residual) > current:
                value = np.float32(1.5 * current * np.sign(residual))
            current /= THRESHOLD_RATIO
        values[index] = value


@compiled_step
def _neighbour_counts(state: _State, index: int, band: int) -> tuple[int, int]:
    """How many of the four nearest neighbours are being refined, and how many are done."""
    start, width = state.bands[band, START], state.bands[band, WIDTH]
    y, x = divmod(index - start, width)
    refining = done = 0
    for offset, exists in (
        (-1, x > 0),
        (1, x + 1 < width),
        (-width, y > 0),
        (width, y + 1 < state.bands[band, HEIGHT]),
    ):
        if exists:
            refining += state.states[index + offset] == _REFINING
            done += state.states[index + offset] == _DONE
    return refining, done


@compiled_step
def _decide(state: _State, band: int, context: int, bit: bool) -> bool:
    return bool(code_bit(state.stream, state.contexts, band * _CONTEXTS + context, int(bit)))


@compiled_step
def _sort_pixel(state: _State, index: int, band: int, context: int, threshold: float) -> bool:
    """Whether a coefficient turns significant, and if so its sign."""
    wanted = beyond(state.exact[index], state.limits[index]) if len(state.exact) else 0
    refining, done = _neighbour_counts(state, index, band)
    if not _decide(state, band, context + refining + done, abs(wanted) > threshold):
        return False
    sign = 1 - 2 * code_raw(state.stream, 1, int(wanted < 0))
    if not exhausted(state.stream):
        state.values[index], state.states[index] = 1.5 * threshold * sign, _REFINING
    return True


@compiled_step
def _children(bands: Bands, index: int, band: int, out: Entries) -> int:
    """Put a coefficient's children in ``out``, and return their number."""
    y, x = divmod(index - bands[band, START], bands[band, WIDTH])
    child, count = bands[band, CHILD], 0
    if bands[band, DEPTH] == 0:
        for count in range(3):
            other = child + count * (bands[-1, PLANE] + 1)
            out[count] = (bands[other, START] + index - bands[band, START]) << 8 | other << 1
        return 3
    for row in range(2 * y, min(2 * y + 2, bands[child, HEIGHT])):
        for column in range(2 * x, min(2 * x + 2, bands[child, WIDTH])):
            out[count] = (
                bands[child, START] + row * bands[child, WIDTH] + column
            ) << 8 | child << 1
            count += 1
    return count


@compiled_step
def _refine(state: _State, entry: int, threshold: float) -> bool:
    """Stop a significant coefficient, or halve its interval. Returns whether it goes on."""
    index, band, limits = entry >> 8, entry >> 1 & 127, state.limits
    residual = state.exact[index] - state.values[index] if len(limits) else np.float32(0)
    refining, done = _neighbour_counts(state, index, band)
    if _decide(
        state, band, _STOP + 5 * refining + done, len(limits) > 0 and abs(residual) <= limits[index]
    ):
        state.states[index] = _DONE
        return False
    sign = 1 if state.values[index] > 0 else -1
    if not _decide(state, band, _REFINEMENT, (residual >= 0) == (sign > 0)):
        sign = -sign
    if not exhausted(state.stream):
        state.values[index] += np.float32(sign * threshold / 2)
    return True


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
    """Code every bit plane, or as much as the stream holds, into ``values``."""
    writing, total = not stream.state[READING], len(values)
    below = np.zeros(parent_count(bands) if writing else 0, np.float32)
    if writing:
        find_largest_below(exact, values, limits, bands, below)
    contexts = np.empty(len(bands) * _CONTEXTS, np.int32)
    state = _State(stream, bands, contexts, exact, limits, values, np.zeros(total, np.uint8))
    # These are the paper's LIP, LSP and LIS. A flagged set is of type B: it leaves out the
    # children. Only the used part of each list takes memory.
    pixels, significant = np.empty(total, np.int64), np.empty(total, np.int64)
    sets, children = np.empty(2 * total, np.int64), np.empty(4, np.int64)
    pixel_count = significant_count = 0
    for band in range(bands[-1, PLANE] + 1):
        for index in range(bands[band, START], bands[band + 1, START]):
            pixels[pixel_count] = sets[pixel_count] = index << 8 | band << 1
            pixel_count += 1
    set_count = pixel_count
    for _ in range(passes):
        contexts[:] = EVEN_CONTEXT
        older, kept = significant_count, 0
        for entry in pixels[:pixel_count]:
            if _sort_pixel(state, entry >> 8, entry >> 1 & 127, _OLD_PIXEL, threshold):
                significant[significant_count] = entry
                significant_count += 1
            else:
                pixels[kept] = entry
                kept += 1
        pixel_count, kept, position = kept, 0, 0
        while position < set_count and not exhausted(stream):
            entry, position = sets[position], position + 1
            index, band, type_b = entry >> 8, entry >> 1 & 127, entry & 1
            count = _children(bands, index, band, children)
            largest, context = below[index] if writing else 0, _DESCENDANTS
            if type_b:
                largest, context = 0, _TYPE_B
                for child in children[:count]:
                    largest = max(largest, below[child >> 8] if writing else 0)
                    context += state.states[child >> 8] != _INSIGNIFICANT
            else:
                refining, done = _neighbour_counts(state, index, band)
                context += 5 * (state.states[index] != _INSIGNIFICANT) + refining + done
            if not _decide(state, band, context, largest > threshold):
                sets[kept] = entry
                kept += 1
            elif type_b:
                for child in children[:count]:
                    sets[set_count] = child
                    set_count += 1
            else:
                found = 0
                for order in range(count):
                    child = children[order]
                    context = _NEW_PIXEL + (5 if found else 10 if order == count - 1 else 0)
                    if _sort_pixel(state, child >> 8, child >> 1 & 127, context, threshold):
                        significant[significant_count], found = child, 1
                        significant_count += 1
                    else:
                        pixels[pixel_count] = child
                        pixel_count += 1
                if bands[bands[band, CHILD], CHILD] >= 0:
                    sets[set_count] = entry | 1
                    set_count += 1
        set_count, kept = kept, 0
        for position in range(significant_count):
            if position >= older or _refine(state, significant[position], threshold):
                significant[kept] = significant[position]
                kept += 1
        significant_count = kept
        if exhausted(stream):
            return
        threshold /= THRESHOLD_RATIO
