"""Said and Pearlman's SPIHT, stopped for each coefficient once it is within its limit.

The decoder has no limits. A coefficient that starts within its own counts as zero, and never turns
significant. Any other has one flag before each refinement that says whether it is done. Neighbours
have similar limits and stop in the same plane, so that in their context the flag costs little.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptorch_ptf.codecs.arithmetic import (
    EVEN_CONTEXT,
    READING,
    Odds,
    Stream,
    code_bit,
    code_raw,
    exhausted,
)
from ptorch_ptf.codecs.compiled import compiled, compiled_step
from ptorch_ptf.codecs.embedded.trees import (
    CHILD,
    DEPTH,
    HEIGHT,
    PLANE,
    START,
    WIDTH,
    Bands,
    Floats,
    find_largest_below,
)

FALL = 2
_INSIGNIFICANT, _REFINING, _DONE = range(3)
# Each band's contexts, for one bit plane: where those of each kind of decision start.
_OLD_PIXEL, _NEW_PIXEL, _DESCENDANTS, _REMOTE, _STOP, _REFINEMENT, _CONTEXTS = (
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


class _Work(NamedTuple):
    stream: Stream
    bands: Bands
    odds: Odds
    wanted: Floats  # The coefficients, zero where they start within their limit. Empty in reading.
    values: Floats
    states: NDArray[np.uint8]


@compiled
def settle(exact: Floats, limits: Floats, threshold: float, passes: int, values: Floats) -> None:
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
            current /= FALL
        values[index] = value


@compiled_step
def _around(work: _Work, index: int, band: int) -> tuple[int, int]:
    """How many of the four nearest neighbours are being refined, and how many are done."""
    start, width = work.bands[band, START], work.bands[band, WIDTH]
    y, x = divmod(index - start, width)
    refining = done = 0
    for offset, exists in (
        (-1, x > 0),
        (1, x + 1 < width),
        (-width, y > 0),
        (width, y + 1 < work.bands[band, HEIGHT]),
    ):
        if exists:
            refining += work.states[index + offset] == _REFINING
            done += work.states[index + offset] == _DONE
    return refining, done


@compiled_step
def _decide(work: _Work, band: int, context: int, bit: bool) -> bool:
    return bool(code_bit(work.stream, work.odds, band * _CONTEXTS + context, int(bit)))


@compiled_step
def _sort_pixel(work: _Work, index: int, band: int, context: int, threshold: float) -> bool:
    """Whether a coefficient turns significant, and if so its sign."""
    wanted = work.wanted[index] if len(work.wanted) else 0
    refining, done = _around(work, index, band)
    if not _decide(work, band, context + refining + done, abs(wanted) > threshold):
        return False
    sign = 1 - 2 * code_raw(work.stream, 1, int(wanted < 0))
    if not exhausted(work.stream):
        work.values[index], work.states[index] = 1.5 * threshold * sign, _REFINING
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
def _refine(work: _Work, entry: int, limits: Floats, threshold: float) -> bool:
    """Stop a significant coefficient, or halve its interval. Returns whether it goes on."""
    index, band = entry >> 8, entry >> 1 & 127
    residual = work.wanted[index] - work.values[index] if len(limits) else np.float32(0)
    refining, done = _around(work, index, band)
    if _decide(
        work, band, _STOP + 5 * refining + done, len(limits) > 0 and abs(residual) <= limits[index]
    ):
        work.states[index] = _DONE
        return False
    sign = 1 if work.values[index] > 0 else -1
    if not _decide(work, band, _REFINEMENT, (residual >= 0) == (sign > 0)):
        sign = -sign
    if not exhausted(work.stream):
        work.values[index] += np.float32(sign * threshold / 2)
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
    wanted, below = np.zeros(len(exact), np.float32), np.zeros(len(exact), np.float32)
    for index in range(len(exact)):
        wanted[index] = exact[index] if abs(exact[index]) > limits[index] else 0
    if writing:
        find_largest_below(wanted, bands, below)
    odds = np.empty(len(bands) * _CONTEXTS, np.int32)
    work = _Work(stream, bands, odds, wanted, values, np.zeros(total, np.uint8))
    # The paper's three lists. A flagged set leaves out the children. Only used parts take memory.
    pixels, significant = np.empty(total, np.int64), np.empty(total, np.int64)
    sets, children = np.empty(2 * total, np.int64), np.empty(4, np.int64)
    pixel_count = significant_count = 0
    for band in range(bands[-1, PLANE] + 1):
        for index in range(bands[band, START], bands[band + 1, START]):
            pixels[pixel_count] = sets[pixel_count] = index << 8 | band << 1
            pixel_count += 1
    set_count = pixel_count
    for _ in range(passes):
        odds[:] = EVEN_CONTEXT
        older, kept = significant_count, 0
        for entry in pixels[:pixel_count]:
            if _sort_pixel(work, entry >> 8, entry >> 1 & 127, _OLD_PIXEL, threshold):
                significant[significant_count] = entry
                significant_count += 1
            else:
                pixels[kept] = entry
                kept += 1
        pixel_count, kept, place = kept, 0, 0
        while place < set_count and not exhausted(stream):
            entry, place = sets[place], place + 1
            index, band, remote = entry >> 8, entry >> 1 & 127, entry & 1
            count = _children(bands, index, band, children)
            largest, context = below[index] if writing else 0, _DESCENDANTS
            if remote:
                largest, context = 0, _REMOTE
                for child in children[:count]:
                    largest = max(largest, below[child >> 8] if writing else 0)
                    context += work.states[child >> 8] != _INSIGNIFICANT
            else:
                refining, done = _around(work, index, band)
                context += 5 * (work.states[index] != _INSIGNIFICANT) + refining + done
            if not _decide(work, band, context, largest > threshold):
                sets[kept] = entry
                kept += 1
            elif remote:
                for child in children[:count]:
                    sets[set_count] = child
                    set_count += 1
            else:
                found = 0
                for order in range(count):
                    child = children[order]
                    context = _NEW_PIXEL + (5 if found else 10 if order == count - 1 else 0)
                    if _sort_pixel(work, child >> 8, child >> 1 & 127, context, threshold):
                        significant[significant_count], found = child, 1
                        significant_count += 1
                    else:
                        pixels[pixel_count] = child
                        pixel_count += 1
                if bands[bands[band, CHILD], CHILD] >= 0:
                    sets[set_count] = entry | 1
                    set_count += 1
        set_count, kept = kept, 0
        for place in range(significant_count):
            if place >= older or _refine(work, significant[place], limits, threshold):
                significant[kept] = significant[place]
                kept += 1
        significant_count = kept
        if exhausted(stream):
            return
        threshold /= FALL
