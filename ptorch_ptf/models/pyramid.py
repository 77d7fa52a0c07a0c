"""The frame of ``ptf-2`` to ``ptf-4``: from light to the cells of a Laplacian pyramid.

The display turns both images into light, and the cones compress it. The pyramid splits the opponent
responses into octave bands, and each band into small cells (``vision/cells.py``). A model then
weighs each cell's error, and pools the results.

Our lists run from the finest band to the base, and a transform's groups the other way.
"""

import math
from abc import abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._core.grids import (
    block_means,
    crop_to_image,
    grid_shape,
    mirror_to_multiple,
    resample,
)
from ptorch_ptf.display import PRIMARIES, to_light_quickly
from ptorch_ptf.models.base import Context, Error, Model, Sampling
from ptorch_ptf.transforms import LaplacianPyramid
from ptorch_ptf.transforms.pyramid import Level, band_frequencies, laplacian_levels
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.cells import (
    ErrorCells,
    ReferenceCells,
    cell_strides,
    error_cells,
    joined,
    patterns_of,
    reference_cells,
)
from ptorch_ptf.vision.cones import cones_to_opponent, opponent_response, rgb_to_cones

Table = dict[str, Tensor]
LEAST_REMAINING = 1e-7  # Of an erased pattern. It is the rounding of float32 beside 1.


class AnalysedReference(NamedTuple):
    """The reference's opponent responses, and each band's coefficients and cells."""

    response: Tensor
    patterns: list[Tensor]
    cells: list[ReferenceCells]


class _CellTables(Table):
    """The bands' tables with a value for each cell of a joined row. Each is made on first use."""

    def __init__(self, tables: Table, counts: list[int], *, channels: int) -> None:
        super().__init__()
        self._tables, self._counts, self._channels = tables, counts, channels

    def __missing__(self, name: str) -> Tensor:
        bands = zip(self._tables[name][:, : self._channels], self._counts, strict=True)
        self[name] = torch.cat([values.expand(-1, -1, count) for values, count in bands], 2)
        return self[name]


def by_channel(like: Tensor, achromatic: Tensor | float, *chroma: Tensor | float) -> Tensor:
    """A ``(bands, 3, 1, 1)`` table. One value for colour serves both of its channels."""
    values = (achromatic, chroma[0], chroma[-1])
    return torch.cat([value * torch.ones_like(like) for value in values], 1)


def colour_tables(viewing: Viewing) -> Table:
    """The matrices from the display's primaries to the cones, and on to the opponent channels."""
    to_cones = rgb_to_cones(PRIMARIES[viewing.color_space])
    return {
        "to_cones": to_cones,
        "to_opponent": cones_to_opponent(),
        "colour": 255 * cones_to_opponent() @ to_cones,
    }


class PyramidModel(Model[AnalysedReference, Error]):
    """A model on absolute light. A band error's first field is its squared visibility."""

    channels = ("achromatic", "red-green", "yellow-violet")
    any_color_space = True

    dark_light: float
    noticed_peak: float
    psychometric_slope: float

    @abstractmethod
    def visibility_weight(self, cells: ReferenceCells, table: Table) -> Tensor:
        """One over the squared threshold of a small error."""

    @abstractmethod
    def error_weight(self, cells: ReferenceCells, table: Table) -> Tensor:
        """The factor on a small error's energy, for a codec to minimise."""

    @abstractmethod
    def weigh(self, cells: ReferenceCells, error: ErrorCells, table: Table) -> Error:
        """Turn cells into ``(B, 1, h, w)`` grids of its visibility and its weighted errors."""

    def weigh_for_distortion(self, cells: ReferenceCells, error: ErrorCells, table: Table) -> Error:
        """The same, but the visibility may be left at zero."""
        return self.weigh(cells, error, table)

    @abstractmethod
    def pool(self, means: Error) -> Tensor:
        """The distortion, from each band's means over the picture, with the bands on axis 0."""

    def frequencies(self, viewing: Viewing) -> tuple[Tensor, Tensor]:
        """Each band's cycles per degree, and a 1 for the base, which shares its gradient's."""
        frequency = viewing.ppd * band_frequencies(self.decomposition(viewing).levels)
        is_base = torch.cat([torch.zeros_like(frequency), torch.ones_like(frequency[:1])])
        return torch.cat([frequency, frequency[-1:]]), is_base

    def decomposition(self, viewing: Viewing) -> LaplacianPyramid:
        """As many levels as put the base band below about half a cycle per degree."""
        return LaplacianPyramid(levels=max(2, round(math.log2(viewing.ppd))))

    def sampling(self, context: Context) -> Sampling:
        """One sample for each cell. The gradient and the surround each reach one cell further."""
        strides = cell_strides(len(context.transform.layout) - 1)
        return Sampling(strides, context.transform.reach, strides[-1]).widened(2 * strides[-1])

    def response(self, image: Tensor, context: Context) -> Tensor:
        """Code values to light, and light to the cones' opponent responses."""
        if context.from_responses:
            return image
        matrices = context.tables["to_cones"], context.tables["to_opponent"]
        light = to_light_quickly(image, context.viewing)
        return opponent_response(light, *matrices, dark_light=self.dark_light)

    def analyse(self, reference: Tensor, context: Context) -> AnalysedReference:
        """Decompose the reference, and measure its cells."""
        count = len(context.transform.layout) - 1
        response = self.response(reference, context)
        levels = laplacian_levels(mirror_to_multiple(response, 2**count), count)
        patterns = patterns_of(levels)
        return AnalysedReference(response, patterns, reference_cells(levels, patterns))

    def measure(
        self, test: Tensor, reference: AnalysedReference, context: Context
    ) -> list[ErrorCells]:
        """Decompose the difference of the responses, and measure its cells."""
        count = len(context.transform.layout) - 1
        error = mirror_to_multiple(self.response(test, context) - reference.response, 2**count)
        levels = laplacian_levels(error, count)
        retinal = self.retinal(error, levels, context) if context.with_terms else []
        return error_cells(levels, reference.patterns, retinal)

    def retinal(self, error: Tensor, levels: list[Level], context: Context) -> list[Tensor]:
        """The error's levels behind the eye's optics, if the model has any."""
        return []

    def luminance(self, cells: ReferenceCells) -> Tensor:
        """The local luminance ``L``. A response's square times ``4 / L`` is a squared contrast."""
        return cells.mean[:, :1].clamp_min(self.dark_light**0.5) ** 2

    def band_errors(
        self, test: Tensor, reference: AnalysedReference, context: Context
    ) -> list[Error]:
        """Measure and weigh each band, and drop the cells that lie beyond the image."""
        shapes = [cells.energy.shape[2:] for cells in reference.cells]
        counts = [rows * columns for rows, columns in shapes]
        table = _CellTables(context.tables, counts, channels=test.shape[1])
        weigh = self.weigh if context.with_terms else self.weigh_for_distortion
        row = weigh(joined(reference.cells), joined(self.measure(test, reference, context)), table)
        bands = zip(*(field[:, :, 0].split(counts, 2) for field in row), strict=True)
        return [
            type(row)(*(crop_to_image(x.unflatten(2, shape), stride, test.shape) for x in band))
            for band, shape, stride in zip(
                bands, shapes, self.sampling(context).strides, strict=True
            )
        ]

    def distortion(self, errors: list[Error], context: Context) -> Tensor:
        means = torch.stack([torch.cat(band, 1).mean((2, 3)) for band in errors])
        return self.pool(type(errors[0])(*means.unbind(2)))

    def minkowski_terms(self, errors: list[Error], context: Context) -> list[Tensor]:
        return [band[0] ** (self.beta / 2) for band in errors]

    def probability(self, peak: Tensor) -> Tensor:
        """The chance that a person who looks at the whole picture notices the difference."""
        return -torch.expm1(-math.log(2) * (peak / self.noticed_peak) ** self.psychometric_slope)

    def _response_step(self, error: Tensor | float, reference: Tensor, context: Context) -> Tensor:
        """The change of the responses that a small error in code values makes."""
        above, below = (self.response(reference + side * error, context) for side in (0.5, -0.5))
        return above - below

    def error_in_channels(self, error: Tensor, reference: Tensor, context: Context) -> Tensor:
        """The error's responses, in units of the response to one code value of grey."""
        unit = self._response_step(1 / 255, reference, context)[:, :1]
        return self._response_step(error, reference, context) / unit

    def in_code_values(
        self, weights: list[Tensor], reference: Tensor, context: Context
    ) -> list[Tensor]:
        """Turn the bands' weights on responses into the pyramid's weights on code values.

        White noise in the base has a gradient of the same power, so those two weights add.
        """
        *levels, gradient, base = weights
        strides = self.sampling(context).strides[:-1]
        unit = self._response_step(1 / 255, block_means(reference, strides[0]), context)[:, :1]
        pairs = zip([*levels, gradient + base], strides, strict=True)
        return [
            grid * resample(unit, strides[0], stride, grid.shape) ** 2 for grid, stride in pairs
        ]

    def thresholds(self, reference: Tensor, context: Context) -> list[Tensor]:
        """The RMS error that is just visible if it fills the fovea in one band alone."""
        analysed, strides = self.analyse(reference, context), self.sampling(context).strides
        weights = [
            self.visibility_weight(cells, context.band_tables(index, channels=reference.shape[1]))
            for index, cells in enumerate(analysed.cells)
        ]
        groups = []
        for index, grid in enumerate(self.in_code_values(weights, reference, context)):
            limits = grid.clamp_min(torch.finfo(grid.dtype).tiny).rsqrt()
            shape = analysed.patterns[index].shape
            groups.append(resample(limits, strides[index], 2**index, shape)[:, :, None])
        return groups[::-1]

    def codec_weights(self, reference: Tensor, context: Context, stride: int) -> Tensor:
        weights = [
            self.error_weight(cells, context.band_tables(index, channels=reference.shape[1]))
            for index, cells in enumerate(self.analyse(reference, context).cells)
        ]
        weights = self.in_code_values(weights, reference, context)
        pairs = zip(weights, self.sampling(context).strides[:-1], strict=True)
        shape = grid_shape(reference.shape, stride)
        return torch.stack([resample(grid, own, stride, shape) for grid, own in pairs][::-1], 2)
