"""Choosing JPEG's levels and steps for the least sum of bits and weighted squared error.

Blocks are rows of 64 values in zigzag order, and weights are in bits per squared code value.
Bits are those of the sequential run-length code, with code lengths taken from symbol counts. The
progressive code that is written in the end is a little shorter, and ranks choices alike.
"""

import numpy as np
from numpy.typing import NDArray

from ptorch_ptf._compiled import compiled, compiled_step

Floats = NDArray[np.float32]
Levels = NDArray[np.int16]
Counts = NDArray[np.int64]

_LARGEST = 1023  # Of an AC level in an 8-bit JPEG.
_SIZES = np.array([n.bit_length() for n in range(4096)], dtype=np.uint8)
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
            candidate, best = min(int(exact + 0.5), _LARGEST), np.inf
            for _ in range(2):
                size = _SIZES[candidate]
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
            counts[run % 16, _SIZES[level[node]]] += 1
            counts[_SIXTEEN_ZEROS] += run // 16
            node = parent[node]
    return counts


@compiled_step
def _cheapest_path(
    excess: Floats, scales: Floats, costs: Floats, levels: Levels, came_from: Levels
) -> float:
    """Add 1 to those of the rounded-down ``levels`` for which it pays. Returns the cost."""
    down, up, previous = 0.0, np.inf, 0
    for block in range(len(levels)):
        change, previous = levels[block] - previous, levels[block]
        same, rise, fall = (
            costs[_SIZES[abs(change)]],
            costs[_SIZES[abs(change + 1)]],
            costs[_SIZES[abs(change - 1)]],
        )
        came_from[block] = int(up + fall < down + same) + 2 * int(up + same < down + rise)
        down, up = (
            min(down + same, up + fall) + scales[block] * excess[block] ** 2,
            min(down + rise, up + same) + scales[block] * (1 - excess[block]) ** 2,
        )
    choice = 1 if up < down else 0
    for block in range(len(levels) - 1, -1, -1):
        levels[block] += choice
        choice = came_from[block] >> choice & 1
    return min(down, up)


def choose_dc(values: Floats, weights: Floats, step: float) -> tuple[Levels, float]:
    """Each DC rounded up or down, on the cheapest path of differences; and that path's cost."""
    exact = (values / np.float32(step)).clip(-1024, 1022.99)
    sizes = _SIZES[np.abs(np.diff(exact.round().astype(np.int64), prepend=0))]
    counts = np.bincount(sizes, minlength=13) + 0.1
    costs = (np.log2(counts.sum() / counts) + np.arange(13)).astype(np.float32)
    levels, scales = np.floor(exact).astype(np.int16), weights * np.float32(step**2)
    return levels, _cheapest_path(exact - levels, scales, costs, levels, np.empty_like(levels))


@compiled_step
def _gain(exact: float, scale: float, costs: Floats, shift: float) -> tuple[float, int]:
    """What the best level saves over zero, and that level. ``costs`` are by size."""
    best, chosen, candidate = 0.0, 0, min(int(exact + 0.5), _LARGEST)
    for _ in range(2):
        if candidate == 0:
            break
        size = _SIZES[candidate]
        gain = scale * candidate * (2 * exact - candidate) - costs[size] - shift
        if gain > best:
            best, chosen = gain, candidate
        candidate = (1 << (size - 1)) - 1
    return best, chosen


def improve_steps(
    values: Floats, weights: Floats, steps: Floats, costs: Floats, levels: Levels
) -> None:
    """Move each AC step in turn to the best nearby, with its levels, while all others stay."""
    nearby = np.rint(steps[:, None] * 1.07 ** np.arange(-6, 7))
    nearby[:, 5], nearby[:, 7] = steps - 1, steps + 1
    nearby = np.sort(nearby.clip(1, 255)).astype(np.float32)
    _sweep(values, weights, steps, costs, levels, nearby)


@compiled
def _sweep(
    values: Floats, weights: Floats, steps: Floats, costs: Floats, levels: Levels, choices: Floats
) -> None:
    blocks = len(values)
    following = np.zeros((blocks, 64), np.int64)  # The next level that is not zero, or 0.
    for block in range(blocks):
        for k in range(62, 0, -1):
            following[block, k] = k + 1 if levels[block, k + 1] else following[block, k + 1]
    last, shifts = np.zeros(blocks, np.int64), np.zeros(blocks, np.float32)
    for k in range(1, 64):
        nearby, gains = choices[k], np.zeros(choices.shape[1], np.float32)
        for block in range(blocks):
            value, after = abs(values[block, k]), following[block, k]
            if 2 * value < nearby[0]:
                continue
            # How a level here changes the cost of the symbol after it.
            shifts[block] = -costs[0, 0] if k == 63 else 0
            if after:
                size = _SIZES[abs(levels[block, after])]
                shifts[block] = costs[after - k - 1, size] - costs[after - last[block] - 1, size]
            by_size = costs[k - last[block] - 1]
            for index, step in enumerate(nearby):
                scale = weights[block, k] * step * step
                gains[index] += _gain(value / step, scale, by_size, shifts[block])[0]
        best = 0.0
        for index, step in enumerate(nearby):
            if gains[index] > best:
                best, steps[k] = gains[index], step
        for block in range(blocks):
            exact, scale = abs(values[block, k]) / steps[k], weights[block, k] * steps[k] ** 2
            if _gain(exact, scale, costs[k - last[block] - 1], shifts[block])[1]:
                last[block] = k
