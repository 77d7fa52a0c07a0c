"""``ptf-1``: band-pass contrast against thresholds that were calibrated on people."""

import math
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf._grids import block_means, crop_to, resample, scale_blocks
from ptorch_ptf.color import mix_channels, rgb_to_opponent
from ptorch_ptf.models.base import Context, Model
from ptorch_ptf.models.cells import (
    Cells,
    Shapes,
    aligned,
    cell_shapes,
    cell_size,
    joined,
    measure_error,
    measure_reference,
    parted,
    per_cell,
)
from ptorch_ptf.transforms import LaplacianPyramid
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.brightness import squared_contrast_step
from ptorch_ptf.vision.pooling import root
from ptorch_ptf.vision.sensitivity import band_pass_sensitivity, low_pass_sensitivity


def _parameters(name: str) -> dict[str, float]:
    return tomllib.loads(files("ptorch_ptf.models").joinpath(f"{name}.toml").read_text("utf-8"))


_FITTED, _FOR_CODECS = _parameters("ptf-1"), _parameters("ptf-1-codec")
_PIVOT = 3.0  # Cycles per degree at which the frequency-dependent parameters take their values.
# Added to each primary before its gain is found. The gain is a slope at the reference, and without
# this a large error in a primary that is switched off would be nearly free.
_GAIN_FLOOR = 0.2
_LEAST_WEIGHT = 1e-6  # The floor is divided by the weights.
# The masker at which a field is half way from blank to a picture. Rounding to 8 bits exceeds it.
_BLANK = 0.002
# The share of the base band's squared visibility that a uniform error keeps, so that one code value
# stays invisible; and the factor on the coarsest level's, which restores it from 0.2 cycles/degree.
_UNIFORM, _VARYING = 0.01, 100.0
# Masking near Weber's law would let a map erase any texture at one price. Part of the charge for
# lost detail prevents that; all of it would prefer noise to a dead zone, which no peer does.
_LOST_IN_MAP = 0.2
_MOST_COLOUR_MASKING = 8.0  # In the map, or a strong colour edge would hide any blotch beside it.
# For a quantizer, factors on each coarser level and on colour, tuned on CID22. The distortion adds
# the levels' roots, and a root is steepest where the error is least.
_COARSER, _COLOUR = 1.7, 1.8
_DETAIL_FLOOR = 0.01  # Mean square, in code values, below which a cell has no detail to lose.


class Weights(NamedTuple):
    """Factors for each of the joined cells.

    Attributes:
        detail: On the error's overlap with the reference, giving the amplitude of lost detail.
        activity: No factor, but the log of one plus the achromatic masker.
        errors: On the squared error. The distortion's has the local share of masking alone. The
            map's, if one is wanted, is the inverse squared threshold.
    """

    detail: Tensor
    activity: Tensor
    errors: list[Tensor]


@cache
def _pyramid(levels: int) -> LaplacianPyramid:
    return LaplacianPyramid(levels=levels)


@dataclass(frozen=True, kw_only=True, repr=False)
class PTF1(Model):
    """The default model. ``ptf-1.toml`` holds each parameter's value and meaning.

    Its lists run from the finest level to the base band. The planes of each grid of evidence are a
    charge for erased detail, the activity, and the squared error times each of its weights.
    """

    name = "ptf-1"
    channels = ("achromatic", "red-green", "yellow-violet")
    may_be_zero = ("picture_exponent",)
    signed = ("transition_slope", "masking_slope", "detail_slope")

    beta: float = _FITTED["beta"]
    sensitivity: float = _FITTED["sensitivity"]
    peak_frequency: float = _FITTED["peak_frequency"]
    octaves_below: float = _FITTED["octaves_below"]
    octaves_above: float = _FITTED["octaves_above"]
    base_gain: float = _FITTED["base_gain"]
    transition: float = _FITTED["transition"]
    transition_slope: float = _FITTED["transition_slope"]
    dark_offset: float = _FITTED["dark_offset"]
    red_green_sensitivity: float = _FITTED["red_green_sensitivity"]
    red_green_corner: float = _FITTED["red_green_corner"]
    red_green_slope: float = _FITTED["red_green_slope"]
    red_green_transition: float = _FITTED["red_green_transition"]
    violet_sensitivity: float = _FITTED["violet_sensitivity"]
    violet_corner: float = _FITTED["violet_corner"]
    violet_slope: float = _FITTED["violet_slope"]
    violet_transition: float = _FITTED["violet_transition"]
    chroma_base_gain: float = _FITTED["chroma_base_gain"]
    masking_exponent: float = _FITTED["masking_exponent"]
    chroma_masking_exponent: float = _FITTED["chroma_masking_exponent"]
    masking_gain: float = _FITTED["masking_gain"]
    masking_slope: float = _FITTED["masking_slope"]
    masking_of_chroma: float = _FITTED["masking_of_chroma"]
    masking_of_coarser: float = _FITTED["masking_of_coarser"]
    base_masking_exponent: float = _FITTED["base_masking_exponent"]
    search_corner: float = _FITTED["search_corner"]
    local_share: float = _FITTED["local_share"]
    picture_exponent: float = _FITTED["picture_exponent"]
    chroma_weight: float = _FITTED["chroma_weight"]
    scale: float = _FITTED["scale"]
    weight_frequency: float = _FITTED["weight_frequency"]
    weight_octaves: float = _FITTED["weight_octaves"]
    base_weight: float = _FITTED["base_weight"]
    detail_gain: float = _FITTED["detail_gain"]
    detail_slope: float = _FITTED["detail_slope"]
    detail_exponent: float = _FITTED["detail_exponent"]
    floor: float = _FITTED["floor"]

    def decomposition(self, viewing: Viewing) -> LaplacianPyramid:
        """As many levels as put the base band below about half a cycle per degree."""
        return _pyramid(max(2, round(math.log2(viewing.ppd))))

    def tables(self, viewing: Viewing) -> dict[str, Tensor]:
        levels = torch.arange(self.decomposition(viewing).levels + 1, dtype=torch.float64)
        frequency = 0.35 * viewing.ppd / 2**levels
        relative, ones = frequency / _PIVOT, torch.ones_like(frequency)
        is_base = (levels == levels[-1]).double()
        achromatic = band_pass_sensitivity(
            frequency,
            peak=self.sensitivity,
            at=self.peak_frequency,
            octaves_below=self.octaves_below,
            octaves_above=self.octaves_above,
        )
        red_green = low_pass_sensitivity(
            frequency,
            peak=self.red_green_sensitivity,
            corner=self.red_green_corner,
            slope=self.red_green_slope,
        )
        violet = low_pass_sensitivity(
            frequency,
            peak=self.violet_sensitivity,
            corner=self.violet_corner,
            slope=self.violet_slope,
        )
        chroma_gain = self.chroma_base_gain**is_base
        gains = [
            achromatic * self.base_gain**is_base,
            red_green * chroma_gain,
            violet * chroma_gain,
        ]
        transitions = [self.transition * relative**self.transition_slope]
        transitions += [self.red_green_transition * ones, self.violet_transition * ones]
        exponents = [
            exponent * (1 - is_base) + self.base_masking_exponent * is_base
            for exponent in (self.masking_exponent, *[self.chroma_masking_exponent] * 2)
        ]
        onto_chroma = torch.tensor([[0, 0, 0], [1, 0, 0], [1, 0, 0]], dtype=torch.float64)
        weights = band_pass_sensitivity(
            frequency,
            peak=1.0,
            at=self.weight_frequency,
            octaves_below=self.weight_octaves,
            octaves_above=self.weight_octaves,
        )
        weights = weights * self.base_weight**is_base + _LEAST_WEIGHT
        # The mean square in RGB of a unit in each channel.
        in_rgb = rgb_to_opponent().inverse().square().mean(0)
        rows = [
            # The least value keeps float32 from underflowing far beyond the limit of acuity.
            *(gain.square().clamp_min(1e-6) for gain in gains),
            *transitions,
            *exponents,
            *(weight * ones for weight in (1.0, self.chroma_weight, self.chroma_weight)),
            *(in_rgb[:, None] * (self.floor / weights) ** 2),
            self.masking_gain * relative**self.masking_slope,
            self.detail_gain * relative**self.detail_slope,
        ]
        return {
            "colour": rgb_to_opponent() * 255,
            "luma": rgb_to_opponent()[:1],
            "levels": torch.stack(rows, 1)[..., None],
            "coupling": torch.eye(3, dtype=torch.float64) + self.masking_of_chroma * onto_chroma,
            "weights": self.scale * weights,
            "picture": self.picture_exponent * exponents[0] / self.masking_exponent,
            "most masking": 2
            * ones.new_tensor([[math.inf], [_MOST_COLOUR_MASKING], [_MOST_COLOUR_MASKING]]).log(),
            "search": (frequency / self.search_corner) ** 2,
        }

    def channel_gains(self, reference: Tensor, context: Context) -> Tensor:
        """A primary's code value moves less light where that primary is darker than the rest."""
        if reference.shape[1] == 1:
            return super().channel_gains(reference, context)
        lifted = (reference + _GAIN_FLOOR).clamp_min_(_GAIN_FLOOR)
        return lifted.div_(mix_channels(lifted, context.tables["luma"]))

    def weigh(self, cells: Cells, context: Context) -> Weights:
        """Brightness and contrast masking."""
        channels = cells.energy.shape[1]
        rows = per_cell(context.tables["levels"], cells.shapes).split([3, 3, 3, 3, 3, 1, 1])
        sensitivity, transition, exponent, weight, floor, gain, detail = (
            row[:channels] for row in rows
        )
        unmasked = sensitivity / squared_contrast_step(
            cells.mean,
            transition,
            peak_luminance=context.viewing.peak_luminance,
            dark_offset=self.dark_offset,
        )
        coupling = context.tables["coupling"][:channels, :channels]
        maskers = parted(mix_channels(cells.energy * unmasked * gain, coupling), cells.shapes)
        for index in range(1, len(maskers) - 1):
            finer = block_means(maskers[index - 1], min(index, 2))
            maskers[index] = maskers[index] + self.masking_of_coarser * finer
        # One logarithm serves all three of the energy masking's powers.
        activity = joined([*maskers[:-1], maskers[-2]]).add_(1).log()
        masking = activity * exponent
        erased = (detail * unmasked[:, :1] / (cells.energy[:, :1] + _DETAIL_FLOOR)).sqrt()
        errors = [torch.addcmul(floor, unmasked * weight, (masking * -self.local_share).exp())]
        if context.mapped:
            capped = masking.minimum(context.tables["most masking"][:channels])
            errors.append(unmasked * (-capped).exp())
        activity = activity[:, :1]
        return Weights(-erased * (activity * (-self.detail_exponent / 2)).exp(), activity, errors)

    def combine(
        self, energy: Tensor, lost: Tensor, activity: Tensor, errors: list[Tensor], shapes: Shapes
    ) -> list[Tensor]:
        """The evidence, from an error's cells and two of :class:`Weights`.

        ``lost`` is the overlap with the reference, times the third.
        """
        planes = [(energy * weight).sum(1, keepdim=True) for weight in errors]
        return parted(
            torch.cat([lost.relu().square(), activity.expand_as(lost), *planes], 1), shapes
        )

    def inside(self, grids: list[Tensor], size: tuple[int, ...], context: Context) -> list[Tensor]:
        """Without the cells that lie wholly in the mirrored margin of an image of this size."""
        return [
            crop_to(grid, *((side + stride - 1) // stride for side in size))
            for grid, stride in zip(grids, self.strides(context), strict=True)
        ]

    def thresholds(self, reference: Tensor, context: Context) -> list[Tensor]:
        cells, details = measure_reference(aligned(reference, context), context)
        weights = self.weigh(cells, context)
        activity = parted(weights.activity, cells.shapes)[-1]
        seen = self._in_picture(parted(weights.errors[1], cells.shapes), activity, context)
        *levels, base = (grid.rsqrt() for grid in seen)
        grids = [resample(x, cell_size(i), 1, details[i].shape) for i, x in enumerate(levels)]
        return [grid[:, :, None] for grid in (base, *reversed(grids))]

    def error_weights(self, reference: Tensor, context: Context, stride: int) -> Tensor:
        cells, _ = measure_reference(aligned(reference, context), context)
        shape = tuple(-(-side // stride) for side in reference.shape[2:])
        damage = self.weigh(cells, context).errors[0]
        damage[:, 1:] *= _COLOUR
        weights = context.tables["weights"] / self.scale
        each = zip(parted(damage, cells.shapes), self.strides(context), strict=True)
        grids = [
            resample(grid * (weights[index] * _COARSER**index), own, stride, shape)
            for index, (grid, own) in enumerate(each)
        ]
        return torch.stack(grids[::-1], 2)

    def prepare(self, reference: Tensor, context: Context) -> list[Tensor]:
        reference = aligned(reference, context)
        cells, details = measure_reference(reference, context)
        weights = self.weigh(cells, context)
        # Scaling the coefficients here leaves one tensor fewer to keep for the backward pass.
        pairs = enumerate(zip(details, parted(weights.detail, cells.shapes), strict=False))
        scaled = [
            scale_blocks(detail, factor, cell_size(index)) for index, (detail, factor) in pairs
        ]
        gains, activity = self.channel_gains(reference, context), weights.activity.clone()
        return [gains, activity, *weights.errors, *scaled]

    def evidence(self, error: Tensor, prepared: list[Tensor], context: Context) -> list[Tensor]:
        gains, activity, *rest = prepared
        errors, details = rest[: 1 + context.mapped], rest[1 + context.mapped :]
        energy, lost = measure_error(aligned(error, context).mul_(gains), details, context)
        grids = self.combine(energy, lost, activity, errors, cell_shapes(details))
        return self.inside(grids, error.shape[2:], context)

    def strides(self, context: Context) -> list[int]:
        levels = len(context.transform.layout) - 1
        return [*(2**level * cell_size(level) for level in range(levels)), 2**levels]

    def distortion(self, evidence: list[Tensor], context: Context) -> Tensor:
        means = torch.stack([grid.mean((2, 3)) for grid in evidence], 2)
        lost, activity, damage, *_ = means.unbind(1)
        totals = torch.addcmul(lost, damage, (-context.tables["picture"] * activity).exp())
        return (root(totals, 2.0) * context.tables["weights"]).sum(1)

    def _in_picture(self, grids: list[Tensor], activity: Tensor, context: Context) -> list[Tensor]:
        """Each level's squared visibility, lowered where the coarsest level shows a picture.

        On a blank field an observer looks straight at the error. In a picture it has to be found,
        away from the point of gaze, where fine detail is seen worst.
        """
        picture, strides = activity / (activity + _BLANK), self.strides(context)
        return [
            grid / resample(1 + picture * search, strides[-1], stride, grid.shape)
            for grid, stride, search in zip(grids, strides, context.tables["search"], strict=True)
        ]

    def densities(self, evidence: list[Tensor], context: Context) -> list[Tensor]:
        grids = [grid[:, 3:] + _LOST_IN_MAP * grid[:, :1] for grid in evidence]
        # A uniform shift has no contrast. The coarsest level tells it from an error that varies.
        grids[-1] = grids[-1].minimum(_UNIFORM * grids[-1] + _VARYING * grids[-2])
        seen = self._in_picture(grids, evidence[-1][:, 1:2], context)
        return [grid ** (self.beta / 2) for grid in seen]

    def steering(self) -> Model:
        return PTF1Codec() if self == PTF1() else self


@dataclass(frozen=True, kw_only=True, repr=False)
class PTF1Codec(PTF1):
    """``ptf-1`` set up for a codec to minimise. It places errors better, and ranks pictures worse.

    It weighs fine detail more, charges little for erasing faint texture, and lets no picture's
    activity excuse its errors.
    """

    name = "ptf-1-codec"

    masking_gain: float = _FOR_CODECS["masking_gain"]
    masking_slope: float = _FOR_CODECS["masking_slope"]
    masking_of_coarser: float = _FOR_CODECS["masking_of_coarser"]
    search_corner: float = _FOR_CODECS["search_corner"]
    local_share: float = _FOR_CODECS["local_share"]
    picture_exponent: float = _FOR_CODECS["picture_exponent"]
    chroma_weight: float = _FOR_CODECS["chroma_weight"]
    scale: float = _FOR_CODECS["scale"]
    weight_frequency: float = _FOR_CODECS["weight_frequency"]
    weight_octaves: float = _FOR_CODECS["weight_octaves"]
    base_weight: float = _FOR_CODECS["base_weight"]
    detail_gain: float = _FOR_CODECS["detail_gain"]
    floor: float = _FOR_CODECS["floor"]
