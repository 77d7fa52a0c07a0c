"""``ptf-1``: band-pass contrast against thresholds that were calibrated on people."""

import math
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import torch
from torch import Tensor

from ptorch_ptf._grids import block_means, resample, scale_blocks
from ptorch_ptf.color import mix_channels, rgb_to_opponent
from ptorch_ptf.models.base import Context, Model
from ptorch_ptf.models.cells import Level, cell_size, measure_error, measure_reference
from ptorch_ptf.transforms import LaplacianPyramid
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.brightness import squared_contrast_step
from ptorch_ptf.vision.masking import energy_masking
from ptorch_ptf.vision.pooling import root
from ptorch_ptf.vision.sensitivity import band_pass_sensitivity, low_pass_sensitivity

_FITTED: dict[str, float] = tomllib.loads(
    files("ptorch_ptf.models").joinpath("ptf-1.toml").read_text("utf-8")
)
_PIVOT = 3.0  # Cycles per degree at which the frequency-dependent parameters take their values.
# Added to each primary before its gain is found. The gain is a slope at the reference, and without
# this a large error in a primary that is switched off would be nearly free.
_GAIN_FLOOR = 0.2
_LEAST_WEIGHT = 1e-6  # The floor is divided by the weights.
_DETAIL_FLOOR = 0.01  # Mean square, in code values, below which a cell has no detail to lose.


@cache
def _pyramid(levels: int) -> LaplacianPyramid:
    return LaplacianPyramid(levels=levels)


@dataclass(frozen=True, kw_only=True, repr=False)
class PTF1(Model):
    """The default model. ``ptf-1.toml`` holds each parameter's value and meaning.

    Its lists run from the finest level to the base band. Each grid of evidence has two planes:
    the squared error in threshold units, for the map; and for the distortion, the same plus a
    charge for erased detail, and a small one for any error however well it is masked.
    """

    name = "ptf-1"
    channels = ("achromatic", "red-green", "yellow-violet")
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
        transitions = [
            self.transition * relative**self.transition_slope,
            self.red_green_transition * ones,
            self.violet_transition * ones,
        ]
        onto_chroma = torch.tensor([[0, 0, 0], [1, 0, 0], [1, 0, 0]], dtype=torch.float64)
        coupling = torch.eye(3, dtype=torch.float64) + self.masking_of_chroma * onto_chroma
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
        is_chroma = torch.tensor([0, 1, 1], dtype=torch.float64)
        exponents = (
            self.masking_exponent * (1 - is_chroma) + self.chroma_masking_exponent * is_chroma
        )
        return {
            # Doubled, to give the square of the elevation.
            "exponents": 2 * exponents[:, None, None],
            "colour": rgb_to_opponent() * 255,
            "luma": rgb_to_opponent()[:1],
            # The floor keeps float32 from underflowing far beyond the limit of acuity.
            "sensitivity": torch.stack(gains, 1).square().clamp_min(1e-6)[..., None, None],
            "transition": torch.stack(transitions, 1)[..., None, None],
            "coupling": (self.masking_gain * relative**self.masking_slope)[:, None, None]
            * coupling,
            "detail": self.detail_gain * relative**self.detail_slope,
            "floor": (self.floor / weights)[:, None, None] ** 2 * in_rgb,
            "weights": self.scale * weights,
        }

    def channel_gains(self, reference: Tensor, context: Context) -> Tensor:
        """A primary's code value moves less light where that primary is darker than the rest."""
        if reference.shape[1] == 1:
            return super().channel_gains(reference, context)
        lifted = reference.clamp_min(0).add_(_GAIN_FLOOR)
        return lifted.div_(mix_channels(lifted, context.tables["luma"]))

    def weigh(self, levels: list[Level], context: Context) -> tuple[list[Tensor], list[Tensor]]:
        """Per cell, the inverse squared thresholds, and the factors that scale lost detail."""
        tables, channels = context.tables, levels[0].energy.shape[1]

        def unmasked(index: int, mean: Tensor) -> Tensor:
            return tables["sensitivity"][index, :channels] / squared_contrast_step(
                mean,
                tables["transition"][index, :channels],
                peak_luminance=context.viewing.peak_luminance,
                dark_offset=self.dark_offset,
            )

        weights, factors = [], []
        finer: Tensor | None = None
        for index, (energy, mean) in enumerate(levels):
            weight = unmasked(index, mean)
            masker = mix_channels(energy * weight, tables["coupling"][index, :channels, :channels])
            if finer is not None:
                masker = masker + self.masking_of_coarser * block_means(finer, min(index, 2))
            finer = masker
            weights.append(weight / energy_masking(masker, exponent=tables["exponents"][:channels]))
            detail = tables["detail"][index] * weight[:, :1] / (energy[:, :1] + _DETAIL_FLOOR)
            factors.append(
                -detail.sqrt() / energy_masking(masker[:, :1], exponent=self.detail_exponent)
            )
        elevation = energy_masking(masker, exponent=2 * self.base_masking_exponent)
        return [*weights, unmasked(len(levels), levels[-1].mean) / elevation], factors

    def combine(
        self,
        energies: list[Tensor],
        weights: list[Tensor],
        overlaps: list[Tensor],
        context: Context,
    ) -> list[Tensor]:
        """The evidence, from an error's cells; the overlaps include :meth:`weigh`'s factors."""
        tables, channels = context.tables, energies[0].shape[1]
        evidence = []
        for index, (energy, weight) in enumerate(zip(energies, weights, strict=True)):
            visible = (energy * weight).sum(1, keepdim=True)
            overall = visible + mix_channels(energy, tables["floor"][index, :, :channels])
            if index < len(overlaps):
                lost = overlaps[index].relu()
                overall = overall.addcmul(lost, lost)
            evidence.append(torch.cat([visible, overall], 1))
        return evidence

    def thresholds(self, reference: Tensor, context: Context) -> list[Tensor]:
        levels, _ = measure_reference(reference, context)
        *weights, base = self.weigh(levels, context)[0]
        grids, shape = [], reference.shape[2:]
        for index, weight in enumerate(weights):
            even = tuple(side + side % 2 for side in shape)
            grids.append(resample(weight, cell_size(index), 1, even))
            shape = torch.Size(side // 2 for side in even)
        return [grid.rsqrt()[:, :, None] for grid in (base, *reversed(grids))]

    def prepare(self, reference: Tensor, context: Context) -> list[Tensor]:
        levels, details = measure_reference(reference, context)
        weights, factors = self.weigh(levels, context)
        scaled = [
            scale_blocks(detail, factor, cell_size(index))
            for index, (detail, factor) in enumerate(zip(details, factors, strict=True))
        ]
        return [self.channel_gains(reference, context), *scaled, *weights]

    def evidence(self, error: Tensor, prepared: list[Tensor], context: Context) -> list[Tensor]:
        count = len(context.transform.layout)
        energies, overlaps = measure_error(error * prepared[0], prepared[1:count], context)
        return self.combine(energies, prepared[count:], overlaps, context)

    def strides(self, context: Context) -> list[int]:
        levels = len(context.transform.layout) - 1
        return [*(2**level * cell_size(level) for level in range(levels)), 2**levels]

    def distortion(self, evidence: list[Tensor], context: Context) -> Tensor:
        totals = torch.stack([grid[:, 1].mean((1, 2)) for grid in evidence], 1)
        return (root(totals, 2.0) * context.tables["weights"]).sum(1)

    def densities(self, evidence: list[Tensor], context: Context) -> list[Tensor]:
        return [grid[:, :1] ** (self.beta / 2) for grid in evidence]
