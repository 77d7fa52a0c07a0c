"""``ptf-3`` and ``ptf-4``: one function for the metric, the loss and the codecs' weights.

``pyramid.py`` takes both images from code values to light, to the cones' opponent responses, and to
small cells of octave bands. In a cell the error has the squared contrast ``E``, and the reference
causes a masker ``M``. There are two scores, both in JND.

**Can it be seen?** With the CSF ``S``, and ``E`` taken behind the eye's optics, the squared error
over the squared threshold is ``V = Σ channels S² E / (1 + M)^p``. The map is
``(Σ bands mean of V^(β/2) over 2°)^(1/β)``, and the peak is its maximum.

**How bad is it?** Above threshold, weights ``W`` take the CSF's place. With ``L`` the part of ``E``
that cancels the reference's pattern, a cell's weighted error and a band's distortion are::

    Q = Σ channels  W² (E + g L) / (1 + M)^p  +  floor² E
    d = (mean of Q^b)^(1/2b) · (geometric mean of 1 + M)^-a

The distortion is the Minkowski sum of the bands' ``d``, plus that of the base. Every weight comes
from the reference, so it is convex in the error of the responses, and no error is free.

The values here are ``ptf-3``'s. The default model's are in ``ptf4.py``, and docs/default-model.md
says how they were found.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf.models.base import Context
from ptorch_ptf.models.pyramid import (
    LEAST_REMAINING,
    PyramidModel,
    Table,
    by_channel,
    colour_tables,
)
from ptorch_ptf.models.registry import register
from ptorch_ptf.transforms.pyramid import Level
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision import optics
from ptorch_ptf.vision.cells import ErrorCells, ReferenceCells
from ptorch_ptf.vision.masking import power
from ptorch_ptf.vision.pooling import VANISHING, root
from ptorch_ptf.vision.sensitivity import band_pass_sensitivity, low_pass_sensitivity

CODEC_CORNER = 7.0  # In cycles per degree. Above it, the factors of the codec weights fall.


class BandError(NamedTuple):
    """The error in one band, as ``(B, 1, h, w)`` cells."""

    visibility: Tensor  # V.
    weighted_error: Tensor  # Q to the power b.
    activity: Tensor  # The log of one plus the distortion's achromatic masker.


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class PTF3(PyramidModel[BandError]):
    """The default model's equations and options, with the values of ``ptf-3``.

    Frequencies are in cycles per degree, and luminances in cd/m². A parameter that has a slope
    takes its value at 1 cycle per degree, and grows as that power of frequency.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> reference, other = torch.rand(2, 3, 32, 32, dtype=torch.float64)
        >>> loss = ptf.PerceptualLoss(model=ptf.models.PTF3(local_exponent=0.3))
        >>> test = reference.lerp(other, 0.1).requires_grad_()
        >>> torch.autograd.gradcheck(lambda x: loss(x, reference), test, fast_mode=True)
        True
    """

    name = "ptf-3"
    kernel = "ptf-3"
    # These were chosen on CID22, against SSIMULACRA 2, Butteraugli and ColorVideoVDP. The gains are
    # each channel's factor in codec_weights, and also put a codec's first guess near its target.
    codec_spreads = (0.85, 0.45, 0.45)
    codec_gains: ClassVar[tuple[float, ...]] = (130.0, 17.0, 31.0)
    codec_base_gains: ClassVar[tuple[float, ...]] = (1.0, 6.0, 5.0)  # Further factors in the base.
    codec_slopes: ClassVar[tuple[float, ...]] = (2.3, 1.3, 1.3)  # The powers with which they fall.
    may_be_zero = ("masking_of_chroma", "loss_gain", "saturation", "violet_saturation")
    minima: ClassVar[Mapping[str, float]] = {"beta": 2, "cell_exponent": 1, "band_exponent": 1}
    signed = ("masking_slope", "chroma_weight_slope", "picture_exponent")

    dark_light: float = 0.4  # The luminance of black: the screen's own, reflections and glare.
    acuity: float = 24.0  # The frequency at which the eye's optics pass 1/e of a contrast.

    # The CSF, which is band-pass for luminance and low-pass for colour.
    sensitivity: float = 460.3  # The achromatic peak, in bright light.
    peak_frequency: float = 6.0  # Where that peak lies.
    octaves_below: float = 2.348  # Its standard deviation towards low frequencies.
    octaves_above: float = 1.422  # Its standard deviation towards high frequencies.
    red_green_sensitivity: float = 1634.0  # To L - M cone contrast at low frequencies.
    violet_sensitivity: float = 268.0  # To S cone contrast at low frequencies.
    chroma_corner: float = 3.409  # The frequency at which both start to fall.
    chroma_slope: float = 1.2  # The power of frequency with which they fall.
    base_gain: float = 0.1806  # A factor on all three in the base band, which holds the mean.

    # Luminance masking follows Weber's law above a transition, and De Vries and Rose's below it.
    transition: float = 0.2664  # The achromatic one, whose slope is 2.
    chroma_transition: float = 46.09  # That of colour, and of a uniform shift.

    # Contrast masking at threshold.
    masking_gain: float = 5.067  # The weight of the cell's and its surround's energy.
    masking_slope: float = -2.155  # It levels off below 1 cycle per degree.
    chroma_masking_gain: float = 0.008068  # A factor on that weight in the colour channels.
    masking_of_coarser: float = 0.7044  # The weight of the next finer band, beside theirs.
    masking_of_chroma: float = 0.08441  # The share of the achromatic masker that masks colour.
    masking_exponent: float = 0.8048  # p: thresholds grow as this power of a masker's contrast.
    chroma_masking_exponent: float = 1.0  # p in the colour channels.
    unmasking: float = 0.208  # An erased pattern stops masking, as this power of what is left.
    gross_contrast: float = 1.15  # Nothing masks an error far above this, as in a changed letter.

    # Probability summation, and the chance that a person notices the peak in a whole picture.
    beta: float = 4.0  # The Minkowski exponent.
    noticed_peak: float = 2.192  # The peak that is noticed half of the time.
    psychometric_slope: float = 2.5  # The exponent of the Weibull function around it.

    # The distortion's weights on contrast.
    scale: float = 115.5  # JND for a unit of achromatic RMS contrast in the heaviest band.
    weight_frequency: float = 3.6  # The frequency of that band.
    weight_octaves: float = 1.747  # The standard deviation of the bands' weights around it.
    red_green_weight: float = 3.0  # The weight of L - M contrast.
    violet_weight: float = 0.75  # The weight of S contrast.
    chroma_weight_slope: float = -0.7
    base_weight: float = 0.025  # The weight of a uniform shift of luminance.
    chroma_base_weight: float = 4.365  # A factor on that for colour, times the channel's weight.
    floor: float = 0.08  # The weight of unmasked achromatic and S contrast, at any frequency.
    red_green_floor: float = 4.5  # A factor on that for L - M contrast.
    loss_gain: float = 3.0  # g, the extra weight of lost achromatic contrast. Its slope is -1.

    # Adaptation and masking in the distortion.
    shadow_luminance: float = 63.73  # Below this luminance, contrast looks weaker.
    saturation: float = 68.02  # Colour errors count less by this times the mean L - M contrast².
    violet_saturation: float = 0.7515  # The same for the mean S contrast.
    knee: float = 0.03031  # The contrast at which masking sets in, and a pattern's loss is missed.
    local_exponent: float = 0.5  # p.
    chroma_local_exponent: float = 0.95  # p in the colour channels.
    picture_exponent: float = 0.1952  # a: a busy picture hides more, also in its smooth parts.

    # Pooling.
    cell_exponent: float = 1.662  # b.
    band_exponent: float = 1.6  # The exponent of the Minkowski sum over the bands.

    def tables(self, viewing: Viewing) -> Table:
        """The colour matrices, the optics, and ``(bands, channels, 1, 1)`` values."""
        frequency, is_base = self.frequencies(viewing)
        channels = partial(by_channel, frequency)
        spread = optics.spreads(viewing.ppd, len(frequency) - 2, acuity=self.acuity)

        achromatic = band_pass_sensitivity(
            frequency,
            peak=self.sensitivity,
            at=self.peak_frequency,
            octaves_below=self.octaves_below,
            octaves_above=self.octaves_above,
        )
        chroma = low_pass_sensitivity(
            frequency, peak=1.0, corner=self.chroma_corner, slope=self.chroma_slope
        )
        csf = channels(achromatic, chroma) * channels(
            1, self.red_green_sensitivity, self.violet_sensitivity
        )
        transition = self.transition * frequency**2 + self.chroma_transition * is_base
        masking_gain = self.masking_gain * (1 + frequency**2) ** (self.masking_slope / 2)
        masking_gain = (1 - is_base) * masking_gain  # A uniform colour is no masker.

        octaves = (frequency / self.weight_frequency).log2() / self.weight_octaves
        colours = self.scale * channels(1, self.red_green_weight, self.violet_weight)
        weight = colours * channels(
            torch.exp(-0.5 * octaves**2), frequency**self.chroma_weight_slope
        )
        floor = self.scale * self.floor * channels(1, self.red_green_floor, 1)
        shift = colours * self.base_weight * channels(1, self.chroma_base_weight)
        return {
            **colour_tables(viewing),
            "spread": spread,
            "kept_power": F.pad(optics.kept_power(spread), (0, 2), value=1).view(-1, 1, 1, 1),
            "csf": csf * self.base_gain**is_base,
            "transition": channels(transition, self.chroma_transition),
            "masking_gain": masking_gain * channels(1, self.chroma_masking_gain),
            "masking_of_chroma": channels(0, self.masking_of_chroma),
            "masking_exponent": channels(self.masking_exponent, self.chroma_masking_exponent),
            "weight": (1 - is_base) * weight,
            "floor": (1 - is_base) * floor + is_base * shift,  # Nothing masks a uniform shift.
            "loss_gain": channels(self.loss_gain / frequency, 0),
            "is_colour": channels(0, 1),
            "saturation": channels(0, self.saturation, self.violet_saturation),
            "local_exponent": channels(self.local_exponent, self.chroma_local_exponent),
        }

    def retinal(self, error: Tensor, levels: list[Level], context: Context) -> list[Tensor]:
        """Each level of the error, with the image that it splits blurred by the eye's optics."""
        images = [error, *(level.low_pass for level in levels[:-1])]
        return [
            level.band_pass + (optics.blurred(image, spread) - image)
            for level, image, spread in zip(levels, images, context.tables["spread"], strict=True)
        ]

    def _sensitivity(self, cells: ReferenceCells, table: Table) -> Tensor:
        """One over the squared threshold on a blank field: the CSF and luminance masking."""
        return table["csf"] ** 2 * 4 / (self.luminance(cells) + table["transition"])

    def _masking(
        self, cells: ReferenceCells, table: Table, sensitivity: Tensor, remaining: Tensor | float
    ) -> Tensor:
        """The factor by which contrast masking lowers that, if so much of the masker remains."""
        energy = cells.energy + cells.surround + self.masking_of_coarser * cells.finer
        masker = table["masking_gain"] * sensitivity * energy * remaining
        masker = masker + table["masking_of_chroma"] * masker[:, :1]
        return power(1 + masker, -table["masking_exponent"])

    def visibility_weight(self, cells: ReferenceCells, table: Table) -> Tensor:
        sensitivity = self._sensitivity(cells, table)
        return table["kept_power"] * sensitivity * self._masking(cells, table, sensitivity, 1.0)

    def visibility(self, cells: ReferenceCells, error: ErrorCells, table: Table) -> Tensor:
        """``V``. An error escapes masking if it erases the masker, or if it is gross."""
        sensitivity = self._sensitivity(cells, table)
        erased = (-2 * error.overlap - error.energy).clamp_min(0)
        remaining = 1 - sensitivity * erased / (1 + sensitivity * cells.energy)
        remaining = power(remaining.clamp_min(LEAST_REMAINING), self.unmasking)
        contrast = 4 * error.energy.sum(1, True)
        contrast = contrast / (self.luminance(cells) + self.chroma_transition)
        unmasked = (contrast / (contrast + self.gross_contrast**2)) ** 2
        masking = self._masking(cells, table, sensitivity, remaining) + unmasked
        return (sensitivity * masking * error.retinal).sum(1, True)

    def _appearance(self, cells: ReferenceCells, table: Table) -> tuple[Tensor, Tensor, Tensor]:
        """The factor from a squared response to ``E``, the masked ``W²``, and log(1 + M)."""
        luminance = self.luminance(cells)
        saturation = (table["saturation"] * cells.mean**2).sum(1, True) * 4 / luminance
        to_contrast = 4 / (luminance + self.shadow_luminance)
        to_contrast = to_contrast / (1 + table["is_colour"] * saturation)
        masking = (to_contrast * (cells.energy + cells.surround) / self.knee**2).log1p()
        weight = table["weight"] ** 2 * torch.exp(-table["local_exponent"] * masking)
        return to_contrast, weight, masking

    def weighted_error(
        self, cells: ReferenceCells, error: ErrorCells, table: Table
    ) -> tuple[Tensor, Tensor]:
        """``Q`` to the power ``b``, and the activity."""
        to_contrast, weight, masking = self._appearance(cells, table)
        contrast, against = to_contrast * error.energy, to_contrast * error.overlap.clamp_max(0)
        lost = against**2 / (to_contrast * cells.energy + self.knee**2)
        masked = weight * (contrast + table["loss_gain"] * lost)
        summed = (masked + table["floor"] ** 2 * contrast).sum(1, True)
        raised = summed * power(F.threshold(summed, VANISHING, VANISHING), self.cell_exponent - 1)
        return raised, masking[:, :1].expand_as(raised)

    def error_weight(self, cells: ReferenceCells, table: Table) -> Tensor:
        """``Q``'s factor on an error that is unrelated to the pattern."""
        to_contrast, weight, _ = self._appearance(cells, table)
        return to_contrast * (weight + table["floor"] ** 2)

    def weigh(self, cells: ReferenceCells, error: ErrorCells, table: Table) -> BandError:
        return BandError(
            self.visibility(cells, error, table), *self.weighted_error(cells, error, table)
        )

    def weigh_for_distortion(
        self, cells: ReferenceCells, error: ErrorCells, table: Table
    ) -> BandError:
        weighted_error, activity = self.weighted_error(cells, error, table)
        return BandError(torch.zeros_like(activity), weighted_error, activity)

    def pool(self, means: BandError) -> Tensor:
        """The base is added as it is, so that even a slight drift of the mean has a gradient."""
        bands = root(means.weighted_error, 2 * self.cell_exponent)
        bands = bands * torch.exp(-self.picture_exponent * means.activity)
        return root((bands[:-1] ** self.band_exponent).sum(0), self.band_exponent) + bands[-1]

    def codec_weights(self, reference: Tensor, context: Context, stride: int) -> Tensor:
        """A quantizer minimises a plain sum of weighted squares, which the distortion is not.

        At the margin the finest band counts for less, because it holds most of a codec's error,
        and the base counts for more.
        """
        weights = super().codec_weights(reference, context, stride)
        frequency = self.frequencies(context.viewing)[0][:-1].flatten().flip(0).to(weights)
        constants = weights.new_tensor([self.codec_gains, self.codec_base_gains, self.codec_slopes])
        gains, base_gains, slopes = constants[..., None]
        factors = gains * torch.pow(1 + (frequency / CODEC_CORNER) ** 2, -slopes / 2)
        factors[:, :1] *= base_gains
        return weights * factors[: weights.shape[1], :, None, None]
