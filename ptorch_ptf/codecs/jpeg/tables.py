"""Fitting a quantization table to a sample of blocks, for the least rate plus weighted error."""

from typing import NamedTuple

import numpy as np
import torch

from ptorch_ptf._core.compiled import compiled
from ptorch_ptf.codecs.jpeg.frame import Levels
from ptorch_ptf.codecs.jpeg.symbols import SIZES
from ptorch_ptf.codecs.jpeg.trellis import (
    LARGEST,
    Counts,
    Floats,
    choose_ac,
    first_counts,
    run_costs,
)
from ptorch_ptf.codecs.weights import ideal_step
from ptorch_ptf.kernels.cpu.simd import LANES, load, maximum, minimum, splat, store, where

_SPACING = 1.06  # The ratio between the steps that are compared, one in each lane of a vector.
_PRESENT = LANES // 2  # The lane of the step that is in use.
_ROUNDER = 1.5 * 2**23  # Adding and subtracting this rounds a float32 to a whole number.


class Table(NamedTuple):
    """A component's quantization table, with the statistics of its fit.

    Attributes:
        exact_steps: In zigzag order, before they are rounded and limited.
        ideal: The steps that would be best at high rates.
        counts: How often each run-length symbol occurs.
    """

    exact_steps: Floats
    ideal: Floats
    counts: Counts

    @property
    def steps(self) -> Floats:
        """The steps as a file can hold them."""
        return self.exact_steps.round().clip(1, 255)

    def scaled(self, factor: float | Floats) -> "Table":
        """The table for weights that are the square of this factor smaller."""
        return self._replace(exact_steps=self.exact_steps * factor, ideal=self.ideal * factor)


def fit_table(values: Floats, weights: Floats, last: Table | None, passes: int) -> Table:
    """Alternate between the best levels and the best steps, starting from any earlier fit."""
    ideal = ideal_step(torch.from_numpy(weights).mean(0)).numpy()
    table = Table(ideal, ideal, first_counts()) if last is None else last.scaled(ideal / last.ideal)
    levels, every = np.empty(values.shape, np.int16), np.arange(64)
    for _ in range(passes):
        counts = choose_ac(values, weights, table.steps, run_costs(table.counts), levels)
        choices, gains = _nearby(table.steps), np.zeros((64, LANES), np.float32)
        _add_gains(values, weights, run_costs(counts), levels, choices, gains)
        gains -= gains[:, _PRESENT, None]
        best = np.where(gains.max(1) > 0, gains.argmax(1), _PRESENT)
        steps = choices[every, best]
        steps[0] = ideal[0]
        table = Table(steps, ideal, counts)
    return table


def _nearby(steps: Floats) -> Floats:
    """``(64, LANES)`` whole steps around each, in ascending order."""
    offsets = np.arange(LANES) - _PRESENT
    spread = np.maximum(abs(steps[:, None] * (_SPACING**offsets - 1)), abs(offsets))
    return np.rint(steps[:, None] + np.sign(offsets) * spread).clip(1, 255).astype(np.float32)


@compiled
def _add_gains(
    values: Floats, weights: Floats, costs: Floats, levels: Levels, choices: Floats, gains: Floats
) -> None:
    """Sum what each coefficient's best level saves over zero, for each choice of its step.

    All the other levels of its block stay.
    """
    inverses, following = 1 / choices, np.zeros(64, np.int64)
    for block in range(len(values)):
        for k in range(62, 0, -1):
            following[k] = k + 1 if levels[block, k + 1] else following[k + 1]
        last = 0
        for k in range(1, 64):
            value, after, run = abs(values[block, k]), following[k], k - last - 1
            if 2 * value < choices[k, 0]:
                continue
            # This is how a level here changes the cost of the symbol after it.
            shift = -costs[0, 0] if k == 63 else np.float32(0)
            if after:
                size = SIZES[abs(levels[block, after])]
                shift = costs[after - k - 1, size] - costs[after - last - 1, size]
            steps, exact = load(choices, k * LANES), value * load(inverses, k * LANES)
            nearest, best = exact + _ROUNDER - _ROUNDER, splat(0)
            scale = weights[block, k] * steps * steps
            for size in range(1, SIZES[min(int(value * inverses[k, 0] + 0.5), LARGEST)] + 1):
                level = minimum(nearest, (1 << size) - 1)
                gain = scale * level * (2 * exact - level) - (costs[run, size] + shift)
                best = maximum(best, where(level < (1 << size - 1), 0, gain))
            store(gains, k * LANES, load(gains, k * LANES) + best)
            if levels[block, k]:
                last = k
