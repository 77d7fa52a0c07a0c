"""Choosing JPEG's levels for the least sum of bits and weighted squared error.

Blocks are rows of 64 values in zigzag order, and weights are in bits per squared code value.
Bits are those of the sequential run-length code, with code lengths taken from symbol counts. The
progressive code that is written in the end is a little shorter, and ranks choices alike.
"""

import numpy as np
from numpy.typing import NDArray

from ptorch_ptf._core.compiled import compiled
from ptorch_ptf.codecs.jpeg.frame import Levels
from ptorch_ptf.codecs.jpeg.symbols import SIZES
from ptorch_ptf.codecs.planes import MID_GREY

Floats = NDArray[np.float32]
Counts = NDArray[np.int64]

LARGEST = 1023  # Of an AC level in an 8-bit JPEG.
DC_GAIN = 8  # A DC coefficient is this many times its block's mean.
_DC_CANDIDATES = 4  # So many of the levels nearest to each DC are compared.
_END = (0, 0)  # The run and size that stand for the end of a block.
_SIXTEEN_ZEROS = (15, 0)


def first_counts() -> Counts:
    """Return initial ``(16, 11)`` counts by run and size, which favour short runs and low sizes."""
    counts = 4096 * 0.5 ** np.add.outer(np.arange(16), np.arange(11))
    counts[1:, 0] = 0
    counts[_END] = 2048
    return counts.astype(np.int64)


def run_costs(counts: Counts) -> Floats:
    """``(64, 11)`` bits for a level of each size after each run. Size 0 ends the block."""
    lengths = np.minimum(np.log2((counts.sum() + 1) / (counts + 0.1)), 16)
    runs = np.arange(64)
    costs = lengths[runs % 16] + np.arange(11) + (runs // 16 * lengths[_SIXTEEN_ZEROS])[:, None]
    costs[:, 0] = lengths[_END]
    return costs.astype(np.float32)


@compiled
def choose_ac(values: Floats, weights: Floats, steps: Floats, costs: Floats, out: Levels) -> Counts:
    """The best levels of each block, by dynamic programming. Returns their symbols' counts.

    A level is zero, the nearest, or the largest of the next smaller size.
    """
    counts = np.zeros((16, 11), np.int64)
    position, level, parent = np.zeros((3, 64), np.int64)
    # Of the best path that ends in each node, relative to an empty block; and the least so far.
    total, least = np.zeros((2, 64), np.float32)
    for block in range(len(values)):
        nodes = 1
        for k in range(1, 64):
            out[block, k] = 0
            exact = abs(values[block, k]) / steps[k]
            if exact < 0.5:
                continue
            scale = weights[block, k] * steps[k] * steps[k]
            candidate, best = min(int(exact + 0.5), LARGEST), np.inf
            for _ in range(2):
                size = SIZES[candidate]
                change = scale * candidate * (candidate - 2 * exact)
                if change > -1:  # It does not even pay for its sign.
                    break
                for node in range(nodes - 1, -1, -1):
                    if least[node] + change + size >= best:
                        break
                    cost = total[node] + change + costs[k - position[node] - 1, size]
                    if cost < best:
                        best, level[nodes], parent[nodes] = cost, candidate, node
                candidate = (1 << (size - 1)) - 1
            if best < np.inf:
                position[nodes], total[nodes] = k, best
                least[nodes] = min(least[nodes - 1], best)
                nodes += 1
        node, best = 0, np.inf
        for other in range(nodes):
            cost = total[other] + (costs[0, 0] if position[other] < 63 else 0)
            if cost < best:
                node, best = other, cost
        counts[_END] += position[node] < 63
        while node:
            k = position[node]
            out[block, k] = level[node] if values[block, k] > 0 else -level[node]
            run = k - position[parent[node]] - 1
            counts[run % 16, SIZES[level[node]]] += 1
            counts[_SIXTEEN_ZEROS] += run // 16
            node = parent[node]
    return counts


@compiled
def _cheapest_path(candidates: Levels, errors: Floats, costs: Floats) -> tuple[Levels, float]:
    """One of each block's candidates, by Viterbi's algorithm, and the cost of them all."""
    came_from = np.zeros(candidates.shape, np.int8)
    totals, before, previous = np.zeros((3, _DC_CANDIDATES))
    for block in range(len(candidates)):
        for index in range(_DC_CANDIDATES):
            best = np.inf
            for other in range(_DC_CANDIDATES):
                cost = (
                    before[other]
                    + costs[SIZES[int(abs(candidates[block, index] - previous[other]))]]
                )
                if cost < best:
                    best, came_from[block, index] = cost, other
            totals[index] = best + errors[block, index]
        for index in range(_DC_CANDIDATES):
            before[index], previous[index] = totals[index], candidates[block, index]
    levels, choice = np.empty(len(candidates), np.int16), int(totals.argmin())
    for block in range(len(candidates) - 1, -1, -1):
        levels[block], choice = candidates[block, choice], came_from[block, choice]
    return levels, totals.min()


def choose_dc(
    values: Floats, weights: Floats, step: float, is_flat: NDArray[np.bool_]
) -> tuple[Levels, float]:
    """The DC levels on the cheapest path of differences, and that path's cost.

    A decoder rounds a block without AC levels to one whole code value. Several levels then give
    the same pixels, and the path takes the cheapest of them.
    """
    exact = (values / np.float32(step)).clip(-1024, 1023)
    sizes = SIZES[np.abs(np.diff(exact.round().astype(np.int64), prepend=0))]
    counts = np.bincount(sizes, minlength=13) + 0.1
    costs = (np.log2(counts.sum() / counts) + np.arange(13)).astype(np.float32)
    offsets = np.arange(_DC_CANDIDATES, dtype=np.int16) + 1 - _DC_CANDIDATES // 2
    candidates = (np.floor(exact).astype(np.int16)[:, None] + offsets).clip(-1024, 1023)
    decoded = candidates * np.float32(step)
    whole = np.floor(decoded / DC_GAIN + 0.5).clip(-MID_GREY, 255 - MID_GREY)
    decoded = np.where(is_flat[:, None], DC_GAIN * whole, decoded)
    return _cheapest_path(candidates, weights[:, None] * (decoded - values[:, None]) ** 2, costs)
