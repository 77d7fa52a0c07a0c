"""The default JPEG encoder, which minimises rate plus weighted squared error.

That cost decides the chroma subsampling, the quantization tables and every level.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf._grids import crop_to
from ptorch_ptf._observer import Observer
from ptorch_ptf.codecs.jpeg import trellis
from ptorch_ptf.codecs.jpeg.blocks import UNZIGZAG, as_rows, from_blocks, halved, to_blocks
from ptorch_ptf.codecs.jpeg.library import JpegCoder, Quantized
from ptorch_ptf.codecs.jpeg.trellis import Counts, Floats, Levels
from ptorch_ptf.codecs.planes import MID_GREY, to_pixels, to_planes, ycbcr_colours
from ptorch_ptf.codecs.search import visibility_measure
from ptorch_ptf.codecs.weights import Emphasis, Weights, ideal_step
from ptorch_ptf.models.published import DCT
from ptorch_ptf.transforms.pyramid import expand

# These three were tuned on CID22.
_LAGRANGIAN = 0.05  # The bits that a unit of weighted squared error is worth, at a peak near 1.
# Errors weigh this much more in choosing levels than in fitting tables, which keeps faint texture.
_TEXTURE_BIAS = 1.4
_LOST_CHROMA = 0.5  # The weight of what subsampling removes, part of which luma makes up for.
# Subsampling alone may take this share of the peak. Beyond it, the rest would have to be too fine.
_SUBSAMPLING_SHARE = 0.85

_SAMPLE = 4096  # A table is fitted to this many blocks.
_FIRST_PASSES = 3  # A first fit takes this many passes. A later one refines it in a single pass.
# The tables are kept while the coarseness stays within this factor, so the peak varies smoothly.
_REFIT = 1.12
_RESTART = 1.5  # Beyond this factor, the fit starts afresh and the subsampling is chosen again.


class _Table(NamedTuple):
    """A component's quantization table, with the statistics of its fit.

    Attributes:
        ideal: The steps that would be best at high rates.
        counts: How often each run-length symbol occurs.
        cost: Bits plus weighted error.
    """

    steps: Floats
    ideal: Floats
    counts: Counts
    cost: float


def _fit_table(blocks: Tensor, weights: Tensor, last: _Table | None) -> _Table:
    everything, all_weights = (x.flatten(0, 1).numpy() for x in (blocks, weights))
    chosen = np.sort(np.random.default_rng(0).permutation(len(everything))[:_SAMPLE])
    values, factors = everything[chosen], all_weights[chosen]
    ideal = ideal_step(weights.mean((0, 1))).numpy()
    steps, counts, passes = ideal, trellis.first_counts(), _FIRST_PASSES
    if last is not None and _near(ideal[1], last.ideal[1], _RESTART):
        steps, counts, passes = last.steps * ideal / last.ideal, last.counts, 1
        steps[0] = ideal[0]
    steps, levels = steps.round().clip(1, 255), np.zeros(values.shape, np.int16)
    for iteration in range(passes + 1):
        if iteration:
            trellis.improve_steps(values, factors, steps, trellis.run_costs(counts), levels)
        counts = trellis.choose_ac(values, factors, steps, trellis.run_costs(counts), levels)
    error = (factors * (values - levels * steps) ** 2)[:, 1:].sum()
    cost = (error + (counts * trellis.run_costs(counts)[:16]).sum()) * len(everything) / len(values)
    _, dc_cost = trellis.choose_dc(everything[:, 0], all_weights[:, 0], steps[0])
    return _Table(steps, ideal, counts, float(cost) + dc_cost)


def _near(first: float, second: float, factor: float) -> bool:
    return 1 / factor < first / second < factor


def _choose_levels(blocks: Tensor, weights: Tensor, table: _Table) -> Levels:
    values, factors = (x.flatten(0, 1).numpy() for x in (blocks, weights))
    levels, costs = np.empty(values.shape, np.int16), trellis.run_costs(table.counts)
    trellis.choose_ac(values, factors, table.steps, costs / np.float32(_TEXTURE_BIAS), levels)
    levels[:, 0] = trellis.choose_dc(values[:, 0], factors[:, 0], table.steps[0])[0]
    return levels.reshape(blocks.shape)


class OptimisedCoder(JpegCoder):
    """Codes chroma first, and then offsets luma to cancel the luminance error of chroma."""

    emphasis: Emphasis

    def __init__(self, image: Tensor, observer: Observer) -> None:
        super().__init__(image)
        colours = ycbcr_colours(image.shape[1])
        self.emphasis = Emphasis()
        self._weights = Weights(observer, image, colours)
        self._planes = to_planes(image, colours).split(1, 1)
        self._halves = [halved(plane) for plane in self._planes[1:]]
        # Where the decoder clips, any overshoot is free. The sign gives the direction.
        margin = MID_GREY - 1.5
        self._clipped = (self._planes[0] > margin).char() - (self._planes[0] < -1 - margin).char()
        self._factor, self._chosen_at, self._fitted_at = 1, math.inf, (math.inf, 0)
        self._tables: dict[tuple[int, int], _Table] = {}  # By plane and factor.
        self._subsampling_peak = self._peak_of_halves(image, observer, colours)
        self._coarsest = 0.0

    def _peak_of_halves(self, image: Tensor, observer: Observer, colours: Tensor) -> float:
        """The peak that 4:2:0 causes with no quantization. No finer setting can get below it."""
        if not self._halves:
            return 0.0
        luma, *chroma = self._planes
        enlarged = [crop_to(expand(half), *self.size) for half in self._halves]
        for index, (plane, kept) in enumerate(zip(chroma, enlarged, strict=True), 1):
            luma = luma + self._weights.offset(index, kept - plane)
        pixels = to_pixels(torch.cat([luma, *enlarged], 1), colours)
        return float(visibility_measure(image, observer)(pixels)[0].max())

    def _weigh(self, index: int, factor: int, coarseness: float) -> Tensor:
        shape = tuple(-(-side // (8 * factor)) for side in self.size)
        bands = self._weights.of(DCT, index, slice(64), shape, self.emphasis, halved=factor == 2)
        return as_rows(bands).mul_(_LAGRANGIAN / coarseness**2)

    def _chroma(self, index: int, factor: int) -> Tensor:
        return to_blocks(self._planes[index] if factor == 1 else self._halves[index - 1])

    def _fit(self, key: tuple[int, int], blocks: Tensor, weights: Tensor) -> float:
        self._tables[key] = _fit_table(blocks, weights, self._tables.get(key))
        return self._tables[key].cost

    def _decoded(self, levels: Levels, index: int, factor: int) -> Tensor:
        height, width = (-(-side // factor) for side in self.size)
        blocks = torch.from_numpy(levels * self._tables[index, factor].steps)
        plane = from_blocks(blocks, (height, width))
        return crop_to(expand(plane), *self.size) if factor == 2 else plane

    def _choose_factor(self, coarseness: float) -> None:
        # The search starts at its target, so the coarsest setting so far stands for that.
        self._coarsest, self._chosen_at = max(self._coarsest, coarseness), coarseness
        if self._subsampling_peak > _SUBSAMPLING_SHARE * self._coarsest:
            self._factor = 1
            return
        costs = {1: 0.0, 2: 0.0}
        for index in (1, 2):
            for factor in (2, 1):
                weights = self._weigh(index, factor, coarseness)
                costs[factor] += self._fit((index, factor), self._chroma(index, factor), weights)
            lost = self._planes[index] - crop_to(expand(self._halves[index - 1]), *self.size)
            costs[2] += _LOST_CHROMA * float(to_blocks(lost).square_().mul_(weights).sum())
        self._factor = min(costs, key=costs.__getitem__)

    def _luma(self, plane: Tensor, coarseness: float, refit: bool) -> Levels:
        blocks, weights = to_blocks(plane), self._weigh(0, 1, coarseness)
        if refit:
            self._fit((0, 1), blocks, weights)
        levels = _choose_levels(blocks, weights, self._tables[0, 1])
        if not self._clipped.any():
            return levels
        decoded = self._decoded(levels, 0, 1)
        plane = decoded.where((decoded - plane) * self._clipped > 0, plane)
        return _choose_levels(to_blocks(plane), weights, self._tables[0, 1])

    def quantize(self, coarseness: float) -> Quantized:
        fitted, emphases = self._fitted_at
        refit = emphases != self.emphasis.count or not _near(coarseness, fitted, _REFIT)
        if refit:
            self._fitted_at = coarseness, self.emphasis.count
        if self._halves and not _near(coarseness, self._chosen_at, _RESTART):
            self._choose_factor(coarseness)
        luma, levels = self._planes[0], []
        keys = [(index, self._factor) for index in range(1, len(self._planes))]
        for key in keys:
            blocks, weights = self._chroma(*key), self._weigh(*key, coarseness)
            if refit or key not in self._tables:
                self._fit(key, blocks, weights)
            levels.append(_choose_levels(blocks, weights, self._tables[key]))
            error = self._decoded(levels[-1], *key) - self._planes[key[0]]
            luma = luma + self._weights.offset(key[0], error)
        levels.insert(0, self._luma(luma, coarseness, refit))
        steps = np.stack([self._tables[key].steps[UNZIGZAG] for key in ((0, 1), *keys)])
        levels = [np.take(each, UNZIGZAG, 2) for each in levels]
        return Quantized(self._factor, levels, steps.astype(np.uint16))
