"""The default JPEG encoder, which minimises rate plus weighted squared error.

That cost decides the quantization tables and every level.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf._core.grids import grid_shape
from ptorch_ptf._core.modes import exact_matmul
from ptorch_ptf._core.threads import in_parallel
from ptorch_ptf.codecs.coder import Scale
from ptorch_ptf.codecs.jpeg import trellis
from ptorch_ptf.codecs.jpeg.blocks import ZIGZAG, as_plane, as_rows, dct, inverse_dct
from ptorch_ptf.codecs.jpeg.coder import JpegCoder
from ptorch_ptf.codecs.jpeg.frame import PADDING, Blocks, Frame, Levels, in_units, joined, sparse
from ptorch_ptf.codecs.jpeg.strips import Strip, Strips
from ptorch_ptf.codecs.jpeg.tables import Table, fit_table
from ptorch_ptf.codecs.planes import ycbcr_colours
from ptorch_ptf.codecs.search import Measure
from ptorch_ptf.codecs.weights import Emphasis, Weights
from ptorch_ptf.engine.evaluator import Evaluator
from ptorch_ptf.models.published import DCT

# These were tuned on CID22, against SSIMULACRA 2 and Butteraugli. Triples are for Y, Cb and Cr.
_LAGRANGIAN = 0.05  # The bits that a unit of weighted squared error is worth, at a step scale of 1.
# Errors weigh this much more in choosing levels than in fitting tables, which keeps faint texture.
_TEXTURE_BIAS = (1.15, 1.3, 1.3)
_WEIGHTS = (1.0, 0.7, 0.7)  # Factors on the model's weights.
_DC_WEIGHTS = (1.15, 2.2, 1.7)  # Further factors for DC, whose errors show as blocks.
_SPREADS = (1.2, 0.5, 0.5)  # See Weights.
# Subsampling alone may take this share of the peak. Beyond it, the rest would have to be too fine.
_SUBSAMPLING_SHARE = 0.8
# Above this share, full chroma gets a candidate too if the step scale ends so far below its guess.
_DOUBTFUL_SHARE, _SURPRISE = 0.5, 0.6
_STEP_SCALE_AT_ONE = 0.64  # What a usual photograph needs for a peak of 1.

_SAMPLE = 3000  # A table is fitted to about this many blocks.
_FIRST_PASSES = 2
_RESTART = 2.0  # If the step scale moves by this factor, the tables are fitted afresh.
_TASK = 1024  # Threads take this many blocks at a time.


class _Component(NamedTuple):
    """Y, Cb or Cr by its number, and its pixels per sample along each axis."""

    number: int
    factor: int

    def grid(self, size: tuple[int, int]) -> tuple[int, int]:
        """Its rows and columns of blocks, in an image or a strip of this size."""
        return grid_shape(size, 8 * self.factor)

    def first_block(self, strip: Strip) -> int:
        """The number of its blocks above a strip."""
        return math.prod(self.grid((strip.top, strip.size[1])))


class _Draft(NamedTuple):
    """A component's blocks in one strip, before their DC levels are chosen.

    Attributes:
        levels: Their AC levels.
        dc: Their exact DC coefficients.
        dc_weights: The weights of errors in those.
        plane: What they decode to.
    """

    levels: Levels
    dc: Tensor
    dc_weights: Tensor
    plane: Tensor


class _Sample(NamedTuple):
    """Some of a component's blocks, and their ``(n, 64)`` coefficients."""

    blocks: Tensor
    values: Tensor


def _choose_ac(values: Tensor, weights: Tensor, table: Table, bias: float) -> Levels:
    arrays, steps = (values.numpy(), weights.numpy()), table.steps
    levels, costs = np.empty(values.shape, np.int16), trellis.run_costs(table.counts) / bias

    def choose(first: int) -> None:
        part = slice(first, first + _TASK)
        trellis.choose_ac(arrays[0][part], arrays[1][part], steps, costs, levels[part])

    in_parallel(choose, range(0, len(levels), _TASK))
    return levels


def _decoded(levels: Levels, table: Table, values: Tensor) -> Tensor:
    """The pixels of blocks whose AC is quantized, and whose DC is still that of ``values``."""
    blocks = torch.from_numpy(levels) * torch.from_numpy(table.steps)
    blocks[:, 0] = values[:, 0]
    return inverse_dct(blocks)


class OptimisedCoder(JpegCoder):
    """Quantizes in stages, each of which cancels some error of those before.

    Chroma comes first. Luma is then offset by the luminance error of chroma. The DCs come last, and
    restore each block's mean colour.
    """

    emphasis: Emphasis
    scale = Scale(slope=0.5, spacing=0.02, tolerance=0.08, relief=0.25)

    def __init__(self, image: Tensor, evaluator: Evaluator, measure: Measure) -> None:
        super().__init__(image)
        self.emphasis = Emphasis()
        self._weights = Weights(
            evaluator, image, ycbcr_colours(image.shape[1]), stride=8, spreads=_SPREADS
        )
        self._strips = Strips(image, evaluator)
        self._chroma = range(1, image.shape[1])
        self._measure, self._subsampling_peak = measure, 0.0
        self._use(factor=1)

    def _use(self, factor: int) -> None:
        self._components = [_Component(0, 1), *(_Component(n, factor) for n in self._chroma)]
        self._samples: list[_Sample] = []
        self._tables: list[Table] = []
        self._fitted_at, self._scaled_to, self._emphases = math.inf, 1.0, 0

    def plan(self, target: float) -> float:
        if self._chroma:
            pixels = torch.cat([strip.subsampled_pixels() for strip in self._strips], 2)
            self._subsampling_peak = float(self._measure(pixels).grid.max())
            if self._subsampling_peak <= _SUBSAMPLING_SHARE * target:
                self._use(factor=2)
        return self._guess(target)

    def _guess(self, target: float) -> float:
        return _STEP_SCALE_AT_ONE * target ** (1 / self.scale.slope)

    def alternatives(self, target: float, step_scale: float, size: int) -> Iterator[float]:
        is_close = _DOUBTFUL_SHARE * target < self._subsampling_peak <= _SUBSAMPLING_SHARE * target
        if is_close and step_scale < _SURPRISE * self._guess(target):
            self.emphasis = Emphasis()
            self._weights.forget()
            self._use(factor=1)
            yield step_scale / _SURPRISE

    def _take_samples(self) -> list[_Sample]:
        """Blocks of each component, spread at random over the image."""
        generator, by_strip = torch.Generator().manual_seed(0), []

        def sample(strip: Strip, component: _Component) -> _Sample:
            values, (rows, columns) = strip.blocks(*component), component.grid(self.size)
            count = math.ceil(len(values) * _SAMPLE / (rows * columns))
            chosen = torch.randperm(len(values), generator=generator)[:count].sort()[0]
            return _Sample(chosen + component.first_block(strip), values[chosen])

        for strip in self._strips:
            by_strip.append([sample(strip, component) for component in self._components])
        by_component = zip(*by_strip, strict=True)
        return [_Sample(*map(torch.cat, zip(*parts, strict=True))) for parts in by_component]

    def _weigh(self, component: _Component, blocks: Tensor | slice, step_scale: float) -> Tensor:
        """``(n, 64)`` bits that a unit of squared error is worth in these blocks."""
        number, factor = component
        grid = self._weights.by_model_band(number, 8 * factor, self.emphasis).flatten(1)
        shares = self._weights.shares(DCT, halved=factor == 2)[ZIGZAG] * _WEIGHTS[number]
        shares[0] *= _DC_WEIGHTS[number]
        return exact_matmul(grid[:, blocks].T, shares.T * (_LAGRANGIAN / step_scale**2))

    def _fit(self, step_scale: float, earlier: Sequence[Table | None], passes: int) -> None:
        self._samples = self._samples or self._take_samples()
        jobs = [
            (values.numpy(), self._weigh(component, blocks, step_scale).numpy(), table, passes)
            for component, (blocks, values), table in zip(
                self._components, self._samples, earlier, strict=True
            )
        ]
        self._tables, self._fitted_at = in_parallel(lambda job: fit_table(*job), jobs), step_scale

    def _update_tables(self, step_scale: float) -> None:
        """The tables only follow the step scale between fits, so that the peak varies smoothly."""
        if not 1 / _RESTART < step_scale / self._fitted_at < _RESTART:
            self._fit(step_scale, [None] * len(self._components), _FIRST_PASSES)
        elif self._emphases != self.emphasis.count:
            self._fit(step_scale, self._tables, passes=1)
        else:
            self._tables = [table.scaled(step_scale / self._scaled_to) for table in self._tables]
        self._scaled_to, self._emphases = step_scale, self.emphasis.count

    def _draft(
        self, strip: Strip, component: _Component, values: Tensor, step_scale: float
    ) -> _Draft:
        table, first = self._tables[component.number], component.first_block(strip)
        weights = self._weigh(component, slice(first, first + len(values)), step_scale)
        bias = _TEXTURE_BIAS[component.number]
        levels = _choose_ac(values, weights, table, bias)
        if component.number == 0 and len(strip.clipped[0]):
            # Where the decoder clips, any overshoot is free. So it is accepted, and coded again.
            blocks, direction = strip.clipped
            chosen = values[blocks]
            wanted, decoded = inverse_dct(chosen), _decoded(levels[blocks.numpy()], table, chosen)
            chosen = dct(decoded.where((decoded - wanted) * direction > 0, wanted))
            levels[blocks.numpy()] = _choose_ac(chosen, weights[blocks], table, bias)
        size = grid_shape(strip.size, component.factor)
        plane = as_plane(_decoded(levels, table, values), size)
        plane = plane if component.factor == 1 else strip.enlarged(plane)
        return _Draft(levels, values[:, 0], weights[:, 0], plane)

    def _finish(self, strip: Strip, component: _Component, draft: _Draft, drift: Tensor) -> Blocks:
        """Choose the DCs. They are coded as differences, in the order of the coded units."""
        levels, side = draft.levels, self._components[-1].factor // component.factor
        order = in_units(np.arange(len(levels)).reshape(component.grid(strip.size)), side).ravel()
        order = order[order != PADDING]
        blocks, wanted = sparse(levels), draft.dc - trellis.DC_GAIN * drift
        blocks.dc[order], _ = trellis.choose_dc(
            wanted.numpy()[order],
            draft.dc_weights.numpy()[order],
            self._tables[component.number].steps[0],
            np.diff(blocks.starts)[order] == 0,
        )
        return blocks

    def _quantize_strip(self, strip: Strip, step_scale: float) -> list[Blocks]:
        luma, *chroma = self._components
        drafts = [self._draft(strip, each, strip.blocks(*each), step_scale) for each in chroma]
        if chroma:
            values = dct(as_rows(strip.offset_luma(*(draft.plane for draft in drafts))))
        else:
            values = strip.blocks(*luma)
        drafts.insert(0, self._draft(strip, luma, values, step_scale))
        decoded = torch.cat([draft.plane for draft in drafts], 1)
        drifts = strip.drifts(decoded, self._components[-1].factor)
        jobs = list(zip(self._components, drafts, drifts, strict=True))
        return in_parallel(lambda job: self._finish(strip, *job), jobs)

    def quantize(self, step_scale: float) -> Frame:
        self._update_tables(step_scale)
        by_strip = [self._quantize_strip(strip, step_scale) for strip in self._strips]
        blocks = joined([part for parts in zip(*by_strip, strict=True) for part in parts])
        steps = np.stack([table.steps for table in self._tables]).astype(np.uint8)
        return Frame(self.size, self._components[-1].factor, steps, blocks)
